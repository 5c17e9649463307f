"""Algorithm 1 as it runs by default: recover a design early, solve only as far as its proof needs.

Step one solves the relaxation, and step two recovers a design from its moments. A rough solve at a
low order usually leads to the optimal design already. Its value then shows at once which orders
are too loose to be worth solving accurately. Once orders become costly or stall, subdivision takes
turns with them, and gets as much work as they do.
"""

from dataclasses import replace

import numpy as np

from jaxdesign.algorithm.attempt import FINEST, Attempt
from jaxdesign.algorithm.improve import LOOK_EVERY, State, divide, improve
from jaxdesign.algorithm.orders import Orders

# The residual at which an order is first looked at, and the factor from one look to the next.
_ROUGH, _REFINEMENT = 1e-3, 0.1
# At the first order a few more iterations go a long way, and sharpen the search.
_SHARPENING = 30
# An order that is not done after this many iterations is left for the next, if there is one.
_PATIENCE, _PATIENCE_IF_TIGHT = 800, 3000
# A solve ends after this many orders that gave no design, or over which the value did not fall.
_FRUITLESS_ORDERS = 2
# Subdivision begins once an order has been left behind, or costs these nominal seconds. In the
# plane, where orders are cheap and their certificates short, so many go first unless they stall.
_COSTLY, _PLANAR_ORDERS = 0.5, 3
_BONUS, _LAST_TURN = 0.5, 10.0  # its nominal seconds for each order left behind, and after the last
# With this share of an order's gap, the cells are the better bet, and get so many times the work.
# With more than all of it, they get so many times less.
_AHEAD, _FAVOUR, _DISFAVOUR = 0.1, 3, 2
_COMING = 100  # A higher order costs about so many iterations of ADMM, whichever method solves it.


def run(orders: Orders, state: State) -> State:
    """The best design found. `orders` is left holding the best bound."""
    for attempt in orders:
        _begin(orders, attempt, state)  # step one, roughly
        while attempt.usable and not orders.ledger.refutes_means(attempt):
            state = improve(orders, attempt, state)  # step two, if the design is short
            loose = _is_loose(orders, attempt, state)
            ripe = _is_ripe(orders, attempt) and not loose
            if ripe and orders.ledger.try_to_certify(attempt, state.log_value):
                return state
            # The cells may take all the time that is left.
            if loose and orders.options.time_limit is not None and not attempt.run.is_first_order:
                orders.ledger.improve_bound(attempt)
            for _ in range(3):  # A good turn earns another.
                state = divide(orders, state, _turn(orders, attempt, state, loose))
                if orders.ledger.proves(state.log_value):
                    return state
            if loose or not _go_on(orders, attempt, state):  # step one, more accurately
                break
        if _is_fruitless(attempt, state):
            return _last_word(orders, state, attempt)
        estimates = (*state.estimates, attempt.estimate)
        state = replace(state, estimates=estimates, recovery_residual=np.inf, doubted=False)
    return _last_word(orders, state)


def _turn(orders: Orders, attempt: Attempt, state: State, leaving: bool) -> float:
    """The work that subdivision is due: what the orders have had and will, less its own."""
    # Where the design needed column generation, ADMM will be slow too.
    generated = state.design.generated if state.design else None
    tight = not (leaving or generated) and attempt.run.iterations < _PATIENCE / 2
    if tight or not orders.divides_early:
        return 0.0
    own = orders.ledger.divider.work
    theirs = max(orders.budget.work - own - (generated.work if generated else 0.0), 0.0)
    coming = orders.next_order(attempt.relaxation.order) if leaving else None
    if coming:
        theirs += orders.hierarchy.nominal_seconds(coming, _COMING)
    left_behind = len(state.estimates) + leaving
    early = left_behind < (_PLANAR_ORDERS if orders.dimension <= 2 else 1)
    if early and theirs < _COSTLY and not state.has_stalled(attempt):
        return 0.0
    cells = orders.ledger.divider.best
    lag = (cells.log_bound - state.log_value) / max(state.gap(attempt), FINEST) if cells else 1.0
    # To be ahead of the first order says little, since the step from there gains most.
    ahead = lag < _AHEAD and bool(state.estimates or not coming)
    share = _FAVOUR if ahead else 1 / _DISFAVOUR if lag > 1 else 1
    return share * theirs + left_behind * _BONUS - own


def _last_word(orders: Orders, state: State, latest: Attempt | None = None) -> State:
    """With no order left to try, the best iterate and then the cells give what they can."""
    orders.ledger.prove_cells()
    orders.settle(state.log_value, latest)
    if orders.options.allows_subdivision and not orders.ledger.proves(state.log_value):
        state = divide(orders, state, _LAST_TURN if orders.options.time_limit is None else np.inf)
        orders.ledger.prove_cells()
    return state


def _begin(orders: Orders, attempt: Attempt, state: State) -> None:
    if attempt.usable:  # An opening comes solved.
        return
    if attempt.approximates and state.support is not None:
        attempt.steer(state.support)
    attempt.advance(_ROUGH, LOOK_EVERY)
    if state.design is None and not attempt.finished and attempt.residual > orders.slack:
        attempt.sharpen(orders.slack / 10, _SHARPENING)


def _is_loose(orders: Orders, attempt: Attempt, state: State) -> bool:
    """Whether the gap is too wide, and a more accurate solve would not better the design."""
    settled = state.looks_optimal or attempt.residual <= 10 * orders.slack
    wide = state.gap(attempt) > attempt.residual / 2 + orders.slack
    return settled and wide and not _is_outdated(attempt, state)


def _is_outdated(attempt: Attempt, state: State) -> bool:
    """Whether the objective is a local model at some other design than the best."""
    return attempt.approximates and attempt.steered_to is not state.support


def _is_ripe(orders: Orders, attempt: Attempt) -> bool:
    """Whether the iterate is accurate enough to be worth a certificate, and there is time."""
    accurate = attempt.residual <= 2 * orders.slack or attempt.finished
    return accurate and orders.budget.seconds_left > 0


def _go_on(orders: Orders, attempt: Attempt, state: State) -> bool:
    """Take more iterations at this order, unless the next one is the better bet."""
    residual = max(attempt.residual * _REFINEMENT, orders.slack)
    if _is_ripe(orders, attempt):
        residual = orders.next_residual(attempt, state.log_value)
    patience = _PATIENCE_IF_TIGHT if state.gap(attempt) <= orders.slack / 2 else _PATIENCE
    slow = attempt.run.iterations >= patience and attempt.residual > orders.slack / 3
    if not residual or attempt.finished or (slow and orders.next_order(attempt.relaxation.order)):
        return False
    # Where other moments are nearly as good, ADMM drifts toward the best ones very slowly.
    if state.support is not None and (
        _is_outdated(attempt, state) or not state.falls_short(orders, attempt)
    ):
        attempt.steer(state.support)
    attempt.advance(residual, LOOK_EVERY)
    return True


def _is_fruitless(attempt: Attempt, state: State) -> bool:
    stuck = state.support is None or state.has_stalled(attempt, _FRUITLESS_ORDERS)
    return stuck and len(state.estimates) >= _FRUITLESS_ORDERS
