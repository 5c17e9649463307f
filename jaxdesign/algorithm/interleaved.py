"""The default: recover and polish a design early, and solve only as far as its proof needs.

A rough solve at a low order usually leads to the optimal design already. Its value then shows at
once which orders are too loose to be worth solving accurately.
"""

from dataclasses import dataclass, field

import numpy as np

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.ladder import AIM, Ladder
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.recover import Recovered, by_program, by_search, complete

_ROUGH, _ACCURATE = 1e-3, 1e-8
_REFINEMENT = 0.1
_HEAD_START = 30
_LOOK_EVERY = 200
# An order that is not done after this many iterations is left for the next, if there is one.
# The second figure is for an order that looks tight.
_PATIENCE = (800, 3000)
_FRUITLESS_ORDERS = 2
# A sensitivity this little above 1 does not call for another support point.
_SLACK = 1e-7


@dataclass
class Interleaved:
    """The best design so far, and where it came from."""

    ladder: Ladder
    design: Polished | None = None
    origin: Recovered | None = None
    _looks_optimal: bool = False
    _tried_nie: bool = False
    _estimates: list[float] = field(default_factory=list)  # of the orders left behind
    # At the present order:
    _recovered_at: float = np.inf  # the residual at the last recovery
    _doubted: bool = False
    _steered_to: Polished | None = None

    @property
    def log_value(self) -> float:
        return -np.inf if self.design is None else self.design.log_value

    def run(self) -> None:
        for attempt in self.ladder:
            if self._try(attempt):
                return
            # Several orders with no design, or with one value: no higher one will do more.
            fruitless = self.log_value == -np.inf or self._has_stalled(attempt, _FRUITLESS_ORDERS)
            if fruitless and len(self._estimates) >= _FRUITLESS_ORDERS:
                self.ladder.settle(self.log_value, attempt)
                return
            self._estimates.append(attempt.estimate)
        self.ladder.settle(self.log_value)

    def _try(self, attempt: Attempt) -> bool:
        """Work on one order, until it proves the design or is seen not to."""
        ladder, allowed = self.ladder, AIM * self.ladder.options.log_gap
        self._recovered_at, self._doubted, self._steered_to = np.inf, False, None
        self._begin(attempt, allowed)
        while attempt.usable:
            if ladder.is_hopeless(attempt.estimate):
                ladder.certify(attempt, -np.inf)
                break
            self._improve(attempt)
            ladder.gap = min(ladder.gap, self._gap(attempt) + attempt.residual)
            outdated = attempt.approximates and self._steered_to is not self.design
            if self._is_loose(attempt, allowed) and not outdated:
                break
            aim = self._aim(attempt, allowed)
            if aim is None:
                return True
            if aim == 0 or attempt.finished or self._is_slow(attempt, allowed):
                break
            # Where other moments are nearly as good, ADMM drifts toward the best ones very slowly.
            if outdated or not self._is_short(attempt):
                self._steer(attempt)
            attempt.advance(aim, _LOOK_EVERY)
        return False

    def _aim(self, attempt: Attempt, allowed: float) -> float | None:
        """The next residual to reach, as in `Ladder.tighten`: None once the design is proved."""
        if attempt.residual <= 2 * allowed or attempt.finished:
            return self.ladder.tighten(attempt, self.log_value)
        return max(attempt.residual * _REFINEMENT, allowed)

    def _begin(self, attempt: Attempt, allowed: float) -> None:
        if attempt.approximates:
            self._steer(attempt)
        attempt.advance(_ROUGH, _LOOK_EVERY)
        # At the first order a few more iterations go a long way, and sharpen the search.
        if self.design is None and not attempt.finished and attempt.residual > allowed:
            attempt.advance(allowed / 10, _HEAD_START)

    def _steer(self, attempt: Attempt) -> None:
        design, fresh = self.design, self.design is not self._steered_to
        if design is not None and fresh and design.log_value > -np.inf:
            attempt.steer(design.support)
        self._steered_to = design

    def _improve(self, attempt: Attempt) -> None:
        """Recover again if the design is short, and the iterate is better than it was last time."""
        if not self._is_short(attempt):
            return
        # A gap that a higher order did not shrink is the design's fault, however good it looked.
        if not self._doubted and self._has_stalled(attempt):
            self._looks_optimal, self._doubted, self._recovered_at = False, True, np.inf
        if attempt.residual < self._recovered_at / 3:
            self._recovered_at = attempt.residual
            self._recover(attempt)

    def _gap(self, attempt: Attempt) -> float:
        return attempt.estimate - self.log_value

    def _is_short(self, attempt: Attempt) -> bool:
        """Whether the design is plainly below the relaxation."""
        least = max(attempt.residual, self.ladder.options.log_gap / 4)
        return self.log_value == -np.inf or self._gap(attempt) > least

    def _has_stalled(self, attempt: Attempt, orders: int = 1) -> bool:
        """Whether the gap is real, and about as it was that many orders ago."""
        gap = self._gap(attempt)
        if len(self._estimates) < orders or gap < 10 * attempt.residual:
            return False
        return bool(self._estimates[-orders] - attempt.estimate < gap / 10)

    def _is_loose(self, attempt: Attempt, allowed: float) -> bool:
        """Whether the gap is too wide, and a more accurate solve would not better the design."""
        settled = self._looks_optimal or attempt.residual <= 10 * allowed
        return settled and self._gap(attempt) > attempt.residual / 2 + allowed

    def _is_slow(self, attempt: Attempt, allowed: float) -> bool:
        """Whether the next order is the better bet."""
        patience = _PATIENCE[int(self._gap(attempt) <= allowed / 2)]
        slow = attempt.run.iterations >= patience and attempt.residual > allowed / 3
        return slow and self.ladder.next_order(attempt.relaxation.order) is not None

    def _recover(self, attempt: Attempt) -> None:
        """Atoms if the moments are flat, else the search, and Nie's program as the last resort."""
        ladder, order = self.ladder, attempt.relaxation.order
        hierarchy, budget, target = ladder.hierarchy, ladder.budget, attempt.target()
        if (atoms := attempt.atoms().support) is not None:
            self._offer(Recovered(atoms, "flat", order), attempt)
        if self._is_short(attempt) and not self._looks_optimal:
            with ladder.clock("recovery"):
                if self._doubted:
                    hierarchy.look_closer()
                found = by_search(hierarchy, target, budget)[0]
            self._offer(found, attempt)
        if self.design is not None and self._is_short(attempt) and not self._looks_optimal:
            goal = attempt.estimate - ladder.options.log_gap / 10 + attempt.residual
            with ladder.clock("polish"):
                self.design, self._looks_optimal = complete(
                    hierarchy, self.design, goal, _SLACK, budget, ladder.effort
                )
        if (
            self._doubted
            and self._is_short(attempt)
            and not self._tried_nie
            and hierarchy.fits(order + 1)
        ):
            self._tried_nie = True
            attempt.advance(_ACCURATE, _LOOK_EVERY)
            with ladder.clock("recovery"):
                result = by_program("nie", hierarchy, attempt.target(), order + 1, budget)
            if isinstance(result, Recovered):
                self._offer(result, attempt)

    def _offer(self, found: Recovered, attempt: Attempt) -> None:
        ladder, guess = self.ladder, attempt.target().christoffel
        with ladder.clock("polish"):
            design = polish(ladder.hierarchy.instance, found.support, guess, ladder.budget)
        if self.design is None or design.log_value > self.log_value + _SLACK**2:
            self.design, self.origin, self._looks_optimal = design, found, False
