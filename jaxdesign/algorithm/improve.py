"""The state of Algorithm 1, and its step two: a better design from the latest iterate."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.orders import Orders
from jaxdesign.recovery.completion import complete, patience, regular
from jaxdesign.recovery.polish import Polished, is_crowded, is_large, polish
from jaxdesign.recovery.recover import Recovered, by_program, by_search, crowd_size
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy

# ADMM takes at most this many iterations before the design is looked at again.
LOOK_EVERY = 200
# Nie's program fixes the moments, and finds no extension of inaccurate ones.
_ACCURATE = 1e-8
# A sensitivity this little above 1 does not call for another support point.
_SLACK = 1e-7


@dataclass(frozen=True)
class State:
    """The best design so far, and what has been tried to better it."""

    design: Polished | None = None
    origin: Recovered | None = None
    headroom: float = np.inf  # about what more points could add to log φ, if that is known
    tried_nie: bool = False
    estimates: tuple[float, ...] = ()  # of the orders left behind
    # At the present order:
    recovery_residual: float = np.inf  # the residual at the last recovery
    doubted: bool = False  # the gap did not shrink: sample more finely, and try Nie's program

    @property
    def log_value(self) -> float:
        return -np.inf if self.design is None else self.design.log_value

    @property
    def support(self) -> Support | None:
        """That of the design, if it has a value."""
        return self.design.support if self.design and self.log_value > -np.inf else None

    @property
    def looks_optimal(self) -> bool:
        """Whether the search found no points that are worth adding."""
        return self.headroom < np.inf

    def gap(self, attempt: Attempt) -> float:
        return attempt.estimate - self.log_value

    def falls_short(self, orders: Orders, attempt: Attempt) -> bool:
        """Whether the design is plainly below the relaxation."""
        crowded = self.design and is_crowded(self.design.support, orders.budget)
        least = max(attempt.residual, (0.7 if crowded else 0.25) * orders.options.log_gap)
        unfinished = bool(self.design and self.design.is_unfinished and not self.looks_optimal)
        return unfinished or self.log_value == -np.inf or self.gap(attempt) > least

    def has_stalled(self, attempt: Attempt, back: int = 1) -> bool:
        """Whether the gap is real, and about as it was that many orders ago."""
        gap = self.gap(attempt)
        if len(self.estimates) < back or gap < 10 * attempt.residual:
            return False
        return bool(self.estimates[-back] - attempt.estimate < gap / 10)


def improve(orders: Orders, attempt: Attempt, state: State) -> State:
    """Recover again if the design is short, and the iterate is better than it was last time."""
    if state.falls_short(orders, attempt):
        # Points that could not close a wider gap may close this one.
        if orders.slack + attempt.residual / 2 < state.gap(attempt) < state.headroom < np.inf:
            state = replace(state, headroom=np.inf, recovery_residual=np.inf)
        # Cells find whatever a closer look would.
        if not (state.doubted or orders.divides_early) and state.has_stalled(attempt):
            state = replace(state, headroom=np.inf, doubted=True, recovery_residual=np.inf)
        if attempt.residual < state.recovery_residual / 3:
            state = replace(state, recovery_residual=attempt.residual)
            for method in (_by_atoms, _by_search, _by_completion, _by_nie):
                if state.falls_short(orders, attempt):
                    state = method(orders, attempt, state)
    orders.gap = min(orders.gap, state.gap(attempt) + attempt.residual)
    return state


def divide(orders: Orders, state: State, work: float) -> State:
    """Give subdivision a turn. It proves the design, or finds what it lacks."""
    if work <= 0 or state.design is None or state.support is None:
        return state
    with orders.clock("subdivision"):
        design = orders.ledger.divider.run(state.design, orders.budget, work)
    if (cells := orders.ledger.divider.best) and cells.log_bound - design.log_value <= orders.slack:
        orders.ledger.prove_cells()
    return replace(state, design=design)


def _by_atoms(orders: Orders, attempt: Attempt, state: State) -> State:
    if (atoms := attempt.atoms().support) is None:
        return state
    return _offered(orders, attempt, state, Recovered(atoms, "flat", attempt.relaxation.order))


def _by_search(orders: Orders, attempt: Attempt, state: State) -> State:
    # A crowd owes nothing to the iterate, so a better one is no reason to draw another.
    drawn = state.support and not state.doubted and crowd_size(orders.hierarchy.instance)
    if state.looks_optimal or drawn:
        return state
    with orders.clock("recovery"):
        if state.doubted:
            orders.hierarchy.look_closer()
        found = by_search(orders.hierarchy, attempt.target(), orders.budget)[0]
    state = _offered(orders, attempt, state, found)
    # Where the optimum is nearly singular, rough moments show too few of its points.
    if state.design and not (state.support or state.design.christoffel or orders.budget.expired):
        padded = found._replace(support=regular(orders.hierarchy, found.support))
        return _offered(orders, attempt, state, padded)
    return state


def _by_completion(orders: Orders, attempt: Attempt, state: State) -> State:
    if state.design is None or state.looks_optimal:
        return state
    goal = _goal(orders, attempt, state.design.support)
    with orders.clock("polish"):
        design, headroom = complete(
            orders.hierarchy, state.design, goal, _SLACK, orders.budget, orders.effort
        )
    return replace(state, design=design, headroom=headroom)


def _goal(orders: Orders, attempt: Attempt, support: Support) -> float:
    """The log φ that is good enough for now."""
    # Where each further digit costs thousands of points, the design takes most of the tolerance.
    share = 0.6 if is_crowded(support, orders.budget) else 0.1
    # A small design is cheap to finish. A large one must not chase the estimate's own error.
    doubt = -0.25 if is_large(orders.hierarchy.instance, support) else 1.0
    return attempt.estimate - share * orders.options.log_gap + doubt * attempt.residual


def _by_nie(orders: Orders, attempt: Attempt, state: State) -> State:
    """The last resort, once in a solve."""
    hierarchy, order = orders.hierarchy, attempt.relaxation.order + 1
    wanted = state.doubted and not (state.tried_nie or orders.budget.expired)
    if not (wanted and isinstance(hierarchy, NodeHierarchy) and hierarchy.fits(order)):
        return state
    state = replace(state, tried_nie=True)
    attempt.advance(_ACCURATE, LOOK_EVERY)
    with orders.clock("recovery"):
        found = by_program("nie", hierarchy, attempt.target(), order, orders.budget)
    return _offered(orders, attempt, state, found) if isinstance(found, Recovered) else state


def _offered(orders: Orders, attempt: Attempt, state: State, found: Recovered) -> State:
    """The state with this support, polished, if that is better than its design."""
    instance, guess = orders.hierarchy.instance, attempt.target().christoffel
    with orders.clock("polish"):
        design = polish(
            instance,
            found.support,
            guess,
            orders.budget,
            patience=patience(instance),
            goal=_goal(orders, attempt, found.support),
        )
    # Even a design that misses the means can be completed, if it has a polynomial.
    useless = state.design is None or not (state.support or state.design.christoffel)
    if useless or design.log_value > state.log_value + _SLACK**2:
        return replace(state, design=design, origin=found, headroom=np.inf)
    return state
