"""The best bound of a solve so far, from an iterate, from cells or from no solve at all.

The clock only ever stops a solve, and never steers it. Bounds are proved at steps that counted work
decides, and none on account of the limit itself. So a longer time limit proves every bound that a
shorter one does.
"""

import time

import numpy as np

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.dividing import Divider
from jaxdesign.algorithm.feasibility import infeasible
from jaxdesign.algorithm.loose import loose_bound
from jaxdesign.options import Options
from jaxdesign.proof.certificate import NO_BOUND, Bound
from jaxdesign.proof.prover import AIM, GRACE
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.runtime import Stopwatch
from jaxdesign.solver.run import Budget

# Under a time limit, a bound is proved each time that the work has grown by this factor.
_CHECKPOINTS = 1.5
# Residuals. The interior method's iterates seldom need a second solve.
_ROUGH, _ROUGH_INTERIOR = 1e-4, 1e-2
_NOTHING = 1e-11  # of the value of an evenly spread design


class Ledger:
    def __init__(self, hierarchy: Hierarchy, options: Options, budget: Budget, clock: Stopwatch):
        self.hierarchy, self.budget, self.clock = hierarchy, budget, clock
        # How far the log of the bound may stand above that of a design that it proves.
        self.slack = AIM * options.log_gap
        self.bound = NO_BOUND
        self.best: Attempt | None = None  # the one that gave the bound, if any did
        self.divider = Divider(hierarchy, self.slack)
        self._may_divide = options.allows_subdivision
        self._checkpoint = 0.0  # the work at which the next bound is due

    def certify(self, attempt: Attempt, log_value: float = -np.inf) -> bool:
        """Prove the attempt's bound and keep the best. Say whether that value is then optimal."""
        if self.budget.seconds_left > 0:
            self._prove(attempt)
        return self.proves(log_value)

    def proves(self, log_value: float) -> bool:
        """Whether the bound so far makes this value optimal."""
        return self.bound.log_value - log_value <= self.slack

    def fall_back(self) -> None:
        """If there is no bound yet, take one that costs no solve."""
        if self.bound.log_value == np.inf:
            with self.clock("certificate"):
                self.offer(loose_bound(self.hierarchy))

    def offer(self, bound: Bound, attempt: Attempt | None = None) -> None:
        """Keep the bound if it is the best. `attempt` is the one that gave it, if any did."""
        if self.is_hopeless(bound.log_value):
            raise infeasible(self.hierarchy.instance, proved=True)
        if bound.log_value < self.bound.log_value:
            self.bound, self.best = bound, attempt

    def prove_cells(self) -> None:
        """Check the best subdivision, if that betters the bound."""
        if (cells := self.divider.best) and cells.log_bound < self.bound.log_value:
            with self.clock("certificate"):
                self.offer(cells.prove())
            self.divider.best = None

    def _prove(self, attempt: Attempt) -> None:
        if not attempt.is_proved and self.has_time(attempt.relaxation.order):
            bound = attempt.prove()
            if self.budget.seconds_left > -GRACE:  # Else the clock may have had a say in it.
                self.offer(bound, attempt)

    def improve_bound(self, attempt: Attempt) -> None:
        """A certificate may take a second solve, so not for an iterate that promises too little."""
        cells = self.divider.best
        rough = _ROUGH if attempt.run.is_first_order else _ROUGH_INTERIOR
        if attempt.residual > rough and self.divider.axes and self._may_divide:
            return  # That solve would be slow too, and the cells will do better.
        best = min(self.bound.log_value, cells.log_bound if cells else np.inf)
        if (
            attempt.estimate + (attempt.residual if cells else 0.0) < best
            and attempt.provable() < best
        ):
            self._prove(attempt)

    def at_checkpoint(self, attempt: Attempt) -> None:
        if self.budget.work >= self._checkpoint:
            self.improve_bound(attempt)
            self._checkpoint = _CHECKPOINTS * self.budget.work

    def has_time(self, order: int) -> bool:
        """Whether to begin a set-up or a check, which cannot be stopped. If not, the time is up.

        Either takes about half the nominal cost of an order with no iterations.
        """
        left = max(self.budget.seconds_left, 0.0) + GRACE
        if left < np.inf and self.hierarchy.nominal_seconds(order, 0) / 2 > left:
            self.budget.deadline = min(self.budget.deadline, time.monotonic())
            return False
        return True

    def is_hopeless(self, log_bound: float) -> bool:
        """Whether the required means leave the criterion nothing but rounding."""
        if not len(self.hierarchy.instance.means):
            return False
        cloud = np.concatenate(self.hierarchy.clouds)
        spread_out = self.hierarchy.instance.log_value(cloud, np.full(len(cloud), 1 / len(cloud)))
        return bool(log_bound < spread_out + np.log(_NOTHING))

    def try_to_certify(self, attempt: Attempt, log_value: float) -> bool:
        """Certify the value, if the iterate is accurate enough for that."""
        if self.proves(log_value):
            return True
        return attempt.provable() - log_value <= self.slack and self.certify(attempt, log_value)

    def refutes_means(self, attempt: Attempt) -> bool:
        """Whether the required means seem to leave no design. If that is proved, it raises."""
        if hopeless := self.is_hopeless(attempt.estimate):
            self.certify(attempt)
        return hopeless
