"""The orders of a solve: which to try, and at what cost."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.feasibility import check_relaxation
from jaxdesign.algorithm.ledger import Ledger
from jaxdesign.options import Options
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.objective import splits
from jaxdesign.runtime import Stopwatch, scale_up, strength
from jaxdesign.solver.run import Budget

MOST_DELTA = 9
MOST_ITERATIONS = 5000
# Without a time limit, a solve stops after this many nominal seconds.
_EFFORT = 420.0
# It stops sooner once its design is this near to the relaxation.
NEARLY_OPTIMAL = 5e-4
_EFFORT_IF_NEAR = 35.0
_TYPICAL_ITERATIONS = 200
_FEWEST_ITERATIONS = 100
# A solve that `max_iterations` stops above this residual, or near its gap, gains nothing from a
# higher order.
_UNCONVERGED = 1e-3
_SETTLED = 1e-6  # the residual below which an iterate shows whether required means can be met
_HEAD_START = 1.0  # ADMM's at the first order, as a share of the interior method's whole cost
# In the plane this δ is usually tight, and its moments are flat at that residual. If it costs no
# more nominal seconds than the last figure, it is quicker than a search at the lowest order.
_USUALLY_TIGHT, _FLAT, _CHEAP = 2, 1e-5, 0.2
_KEPT = 4  # passed orders, in case the last one proves nothing
_OVERTIME = 1.2  # of the effort, for getting a bound out of them


class Orders:
    """Yields an attempt at each order. The `ledger` keeps the bound."""

    def __init__(self, hierarchy: Hierarchy, options: Options, budget: Budget, clock: Stopwatch):
        self.hierarchy, self.options, self.budget, self.clock = hierarchy, options, budget, clock
        self.ledger = Ledger(hierarchy, options, budget, clock)
        self.latest: Attempt | None = None  # the last that was begun
        self._passed: list[Attempt] = []  # the most promising of the orders left behind
        self.gap = np.inf  # between the relaxation and the best design, as far as is known
        self.worth: Callable[[Orders, int], bool] | None = None  # a stricter test of the next order
        self.patient = False  # whether ADMM must finish, and subdivision wait for all the orders

    @property
    def slack(self) -> float:
        return self.ledger.slack

    @property
    def dimension(self) -> int:
        """How many independent directions the space has."""
        basis = self.hierarchy.instance.regressors.basis
        return int((basis.degrees == 1).sum())

    @property
    def divides_early(self) -> bool:
        """Whether subdivision takes turns with the orders."""
        return (
            self.options.allows_subdivision
            and not self.patient
            and self.ledger.divider.axes is not None
        )

    @property
    def effort(self) -> float:
        """The nominal work at which the solve gives up."""
        if self.options.time_limit is not None:
            return np.inf
        return self.ledger.divider.work + strength() * (
            _EFFORT_IF_NEAR if self.gap <= NEARLY_OPTIMAL else _EFFORT
        )

    def __iter__(self) -> Iterator[Attempt]:
        if self.options.time_limit is not None:
            self.ledger.fall_back()
        attempt = self._opening() or self._attempt(self._first_order(), _HEAD_START)
        while attempt:
            self.latest = attempt
            yield attempt
            if attempt.usable:
                self._passed = sorted([attempt, *self._passed], key=_promise)[:_KEPT]
                if self.options.time_limit is not None and self.budget.seconds_left > 0:
                    self.ledger.improve_bound(attempt)
            stopped = self.options.max_iterations and attempt.run.exhausted
            if stopped and attempt.residual > min(_UNCONVERGED, self.gap / 3):
                return
            order = self.next_order(attempt.relaxation.order)
            attempt = self._attempt(order) if order else None
            if self.budget.seconds_left <= 0:  # The set-up took what was left.
                return

    def next_order(self, order: int) -> int | None:
        """The order after this one, if it is allowed and affordable."""
        instance = self.hierarchy.instance
        if self.options.delta is not None:
            return None
        # In the plane an order costs little more than the last, and nearly tight ones are slow.
        planar = self.dimension <= 2 and order > instance.least_order
        for higher in (order + 2, order + 1) if planar else (order + 1,):
            if higher <= instance.least_order + MOST_DELTA and self._affords(higher):
                return higher
        return None

    @property
    def looks_infeasible(self) -> bool:
        """Whether there are required means, and no order settled on a useful value with them."""
        means = bool(len(self.hierarchy.instance.means))
        return means and not self.budget.expired and not any(map(self._is_useful, self._passed))

    def _is_useful(self, attempt: Attempt) -> bool:
        """Whether it has settled on an M that owes its value to more than the residual."""
        if attempt.residual > _SETTLED or self.ledger.is_hopeless(attempt.estimate):
            return False
        least = np.linalg.eigvalsh(attempt.relaxation.information(attempt.solution.w))[0]
        return least > _SETTLED**0.5 or not self.hierarchy.instance.criterion.needs_every_term

    def next_residual(self, attempt: Attempt, log_value: float) -> float:
        """The residual at which the value should be proved; 0 if no accuracy would do."""
        provable = attempt.provable()
        # If the check refused what looked provable, it needs more room for rounding than there is.
        refused = provable - log_value <= self.slack < self.ledger.bound.log_value - provable
        if refused or (provable == np.inf and attempt.estimate < np.inf):
            return 0.0
        room = max(log_value + self.slack - attempt.estimate, self.slack / 10)
        # The excess falls with the residual. Aim inside the room, at a step of 2 to 30 times.
        excess = provable - attempt.estimate
        return attempt.residual * (np.clip(0.6 * room / excess, 0.03, 0.5) if excess > 0 else 0.1)

    def settle(self, log_value: float, latest: Attempt | None = None) -> None:
        """Get the bound that the best order has to give, or the next best if it gives none."""
        attempts = [latest, *self._passed] if latest and latest.usable else self._passed
        for attempt in dict.fromkeys(attempts):
            if self.ledger.bound.log_value <= attempt.estimate + max(
                attempt.estimate - log_value, 0.0
            ):
                continue
            while not attempt.finished and self.budget.work < _OVERTIME * self.effort:
                wanted = max(attempt.estimate - log_value, self.options.log_gap) / 4
                if not wanted < attempt.provable() - attempt.estimate < np.inf:
                    break
                attempt.advance(attempt.residual / 4, _TYPICAL_ITERATIONS)
            if (
                self.ledger.certify(attempt, log_value)
                or self.ledger.bound.log_value - log_value < NEARLY_OPTIMAL
            ):
                return

    def _opening(self) -> Attempt | None:
        """A higher order to begin with, solved and proved; or None to begin with the lowest."""
        order = self.hierarchy.instance.degree + _USUALLY_TIGHT
        if not (self._opens_at(order) and (attempt := self._attempt(order))):
            return None
        residual = min(self.slack, _FLAT)
        attempt.advance(residual, 1)  # If the interior method fails, ADMM is not to go on.
        # On a thin region, rounding may spoil this order and spare the lowest.
        sound = attempt.residual <= residual and self.ledger.certify(attempt, attempt.estimate)
        return attempt if sound or self.budget.seconds_left <= 0 else None

    def _opens_at(self, order: int) -> bool:
        hierarchy, instance = self.hierarchy, self.hierarchy.instance
        interior = isinstance(hierarchy, NodeHierarchy) and splits(instance.criterion)
        if self.options.delta is not None or self._admm_alone or not interior:
            return False
        # With a linear model, or with levels, the lowest order is as likely to be tight.
        plain = instance.degree == 1 or any(piece.levels for piece in instance.domain.pieces)
        if plain or self.dimension != 2 or not hierarchy.fits(order):
            return False
        return hierarchy.nominal_seconds(order, _TYPICAL_ITERATIONS) <= _CHEAP

    def _first_order(self) -> int:
        instance = self.hierarchy.instance
        delta = self.options.delta
        if delta is None:
            # On a line, δ = 1 is flat, which spares the search.
            delta = int(self.dimension == 1)
        return max(instance.least_order, instance.degree + delta)

    def _affords(self, order: int) -> bool:
        if not self.hierarchy.fits(order) or (self.worth and not self.worth(self, order)):
            return False
        if self.options.time_limit is not None:
            return self.budget.seconds_left > 0
        cost = self.hierarchy.nominal_seconds(order, _TYPICAL_ITERATIONS)
        return self.budget.work + cost <= self.effort

    @property
    def _admm_alone(self) -> bool:
        options = self.options
        return bool(self.patient or options.max_iterations or not options.is_default_method)

    def _attempt(self, order: int, head_start: float = 0.0) -> Attempt | None:
        """None if there is no time, or the cloud cannot tell so many polynomials apart.

        ADMM is quickest where the lowest order is tight, so only there it gets a `head_start`.
        """
        if not self.ledger.has_time(order):
            return None
        try:
            with self.clock("setup"):
                scale_up(self.hierarchy.nominal_seconds(order, _TYPICAL_ITERATIONS))
                relaxation = self.hierarchy.relaxation(order)
                self.budget.work += self.hierarchy.nominal_seconds(order, 0)
                check_relaxation(self.hierarchy, relaxation, self.budget)
                affordable = (self.effort - self.budget.work) / relaxation.program.operator.seconds
                limit = int(np.clip(affordable, _FEWEST_ITERATIONS, MOST_ITERATIONS))
                head_start = np.inf if self._admm_alone else head_start
                attempt = Attempt(relaxation, self.budget, limit, self.clock, head_start)
        except np.linalg.LinAlgError:
            return None
        if self.options.time_limit is not None:
            attempt.after_stretch = self.ledger.at_checkpoint
        return attempt


def _promise(attempt: Attempt) -> float:
    """A rough guess of the bound that an attempt can give."""
    return attempt.estimate + (10 * attempt.residual if attempt.run.exhausted else 0.0)
