"""The local optimum near a sheet, in the variables that can be set freely."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdesign.model.survey import Survey
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.descent import Descent
from jaxdesign.runs.moves import Frames, move
from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.refine import refine
from jaxdesign.runs.rules import Rules
from jaxdesign.runs.settings import Settings, where
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.solver.run import Budget

# A Newton step on more unknowns takes over a tenth of a second, and one on more pieces, or slices
# of the steps, spends that in Python.
_MOST_UNKNOWNS, _MOST_SLICES = 1000, 64
# Measured for a Newton step: its overhead for each piece, and the cost of each of its products,
# which are n³ for the constraints of a point, n·N·p for its slopes, and the cube of the unknowns.
_PIECE, _TANGENT_PRODUCT, _PRODUCT = 4e-3, 3e-8, 3e-10
_FEWEST_STEPS = 2
# A coordinate this near to the box, in z, is held there and is no unknown.
_AT_END = 1e-9


@dataclass(frozen=True)
class Finisher:
    """By Newton's method, or for a sheet too large for that by a first-order ascent.

    Both take the runs as independent, so a sheet that has rules goes to SLSQP.
    """

    survey: Survey
    surrogate: Surrogate
    proposals: Proposals
    settings: Settings
    rules: Rules

    def __call__(
        self, criterion: Augmented, runs: Support, seconds: float, budget: Budget
    ) -> Support:
        settings, n = self.settings, runs.points.shape[1]
        free, stack = ~(settings.levelled | settings.stepped), self.proposals.limits.stack
        if settings.is_table or not free.any():
            return runs
        if not self.rules.is_empty:
            return self._by_descent(criterion, runs, seconds)
        _, first, counts = np.unique(runs.points, axis=0, return_index=True, return_counts=True)
        support = runs.take(first)._replace(weights=counts / runs.size)
        inner = np.count_nonzero(np.abs(support.points[:, free]) < 1 - _AT_END)
        if not inner and stack is None:
            return runs  # The exchange has tried a short step inward from each end.
        slices = len(np.unique(np.c_[support.parts, support.points[:, settings.stepped]], axis=0))
        if (unknowns := support.size + inner) > _MOST_UNKNOWNS or slices > _MOST_SLICES:
            frames = Frames.of(settings.instance.domain, stack, self.survey.clouds, free)
            moved = np.asarray(move(self.surrogate, frames, runs.points, runs.parts))
            landed, arrived = settings.land(runs._replace(points=moved))
            return where(arrived, landed, runs)
        each = _PIECE * slices + _TANGENT_PRODUCT * support.size * n**3
        each += _PRODUCT * (support.size * n * self.surrogate.span.size + unknowns**3)
        steps = max(_FEWEST_STEPS, int(seconds / each / len(criterion.smoothings)))
        settings = replace(settings, instance=replace(settings.instance, criterion=criterion))
        return _by_newton(settings, support, runs.size, steps, budget)

    def _by_descent(self, criterion: Augmented, runs: Support, seconds: float) -> Support:
        smooth = replace(criterion, base=criterion.base.smoothed())

        def goal(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            expansion = smooth.expand(rows, smooth.smoothings[-1])
            return expansion and (np.array([expansion.value]), expansion.root)

        moved = Descent(self.settings, self.proposals.limits, self.rules, runs)(goal, seconds)
        landed, arrived = self.settings.land(moved)
        return where(arrived, landed, runs)


def _by_newton(
    settings: Settings, support: Support, n_runs: int, steps: int, budget: Budget
) -> Support:
    instance, sliced = settings.sliced(support)
    end = refine(instance, sliced, budget, steps)
    end = end.take(np.repeat(np.arange(end.size), np.rint(end.weights * n_runs).astype(int)))
    parts = np.zeros(len(instance.regions), int)
    parts[sliced.parts] = support.parts
    return end._replace(parts=parts[end.parts])
