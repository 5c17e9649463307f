"""The second way to finish: bound the design's own polynomial cell by cell.

By the equivalence theorem, a design is optimal if its Christoffel polynomial is at most 1 on the
space. Subdivision either proves that, or finds the support points that the design lacks.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.survey import Survey
from jaxdesign.proof.prover import GRACE, log_estimate
from jaxdesign.proof.subdivision import Subdivision, suitable_axes
from jaxdesign.recovery.completion import mended
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.summits import summits
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

# So many of the highest cells are looked at after each round, and climbed from if one is too high.
_LOOKED_AT, _CLIMBED = 64, 512
_LOOK_SECONDS, _CLIMB_SECONDS = 2e-3, 0.1  # nominal
# The goal stands this far into the tolerance, which leaves the check room for its own margins.
_AIM = 0.9
# A maximum that cannot be mended is bounded to this share of its height above 1.
_NEAR = 0.05
# Maxima this many times further below the goal than the highest is above may be the next to rise.
_NEXT = 10.0
_TRIES = 5  # at mending a design that leave its value as it was
_MOST_ROUNDING = 1e-4  # of a level, past which the cells are of no use
_WORTH_KEEPING = 0.5  # nominal seconds. Cheaper cells start afresh, which keeps the proof short.
_CHECK_SHARE = 0.3  # of the work on the cells


class Divider:
    """Keeps its cells from one turn to the next, as long as the design stays the same."""

    def __init__(self, survey: Survey, slack: float) -> None:
        self._survey, self._slack = survey, slack
        self.latest: Subdivision | None = None
        self.best: Subdivision | None = None  # the one with the lowest bound
        self.work = 0.0  # the nominal seconds of all its turns
        self._reserved = GRACE
        self._tries = _TRIES

    @cached_property
    def axes(self) -> list[tuple[int, ...]] | None:
        """None if the space cannot be divided."""
        return suitable_axes(self._survey)

    def run(self, design: Polished, budget: Budget, work: float) -> Polished:
        """The design or a better one, once it is proved or that much more work is spent."""
        before, stop = budget.work, budget.work + work
        if self.latest and self.latest.polynomial is not design.christoffel:
            self._tries = _TRIES
        while self.axes and design.christoffel and budget.work < stop and not budget.expired:
            if not (self.latest and self.latest.polynomial is design.christoffel):
                self.latest = self._begun(design, design.christoffel, budget)
            cells = self.latest
            if not self.axes:
                break
            found = exceeding(self._survey, cells, budget, stop, self._reserve)
            if not self.best or cells.log_bound < self.best.log_bound:
                self.best = cells
            if found is None:
                break
            peaks, heights = found
            better = mended(self._survey, design, peaks, budget) if self._tries else None
            if better and better.christoffel:
                gained = better.log_value > design.log_value + self._slack / 10
                design, self._tries = better, _TRIES if gained else self._tries - 1
                continue
            self._tries = 0
            cells.goal = heights[0] + max(_NEAR * (heights[0] - 1), self._slack / 2)
        self.work += budget.work - before
        return design

    def _reserve(self, cells: Subdivision, budget: Budget) -> None:
        """Bring the time limit forward by what the check of these cells will take."""
        more = max(_CHECK_SHARE * cells.work - self._reserved, 0.0)
        budget.deadline, self._reserved = budget.deadline - more, self._reserved + more

    def _begun(self, design: Polished, polynomial: Christoffel, budget: Budget) -> Subdivision:
        assert self.axes
        at_one = log_estimate(self._survey.instance, 1.0, polynomial.root @ polynomial.root.T)
        goal = float(np.exp(design.log_value + _AIM * self._slack - at_one))
        earlier = self.latest if self.latest and self.latest.work > _WORTH_KEEPING else None
        cells = Subdivision(self._survey, self.axes, polynomial, goal, budget, earlier)
        # On a thin region at a high degree, the polynomial is too large on the rest of the box.
        if cells.rounding > _MOST_ROUNDING:
            self.axes = None
        cells.goal = max(goal, min(goal, 1.0) + 2 * cells.rounding)
        return cells


def maximum(
    survey: Survey,
    polynomial: Christoffel,
    height: float,
    accuracy: float,
    budget: Budget,
    work: float,
) -> tuple[float, float]:
    """The largest value found on the space, from one that is known; and a level that is proved.

    With enough work the two agree to that relative accuracy. With no cells the level is inf.
    """
    if not (axes := suitable_axes(survey)):
        return height, np.inf
    stop, cells = budget.work + work, Subdivision(survey, axes, polynomial, height, budget)
    while True:
        cells.goal = height * (1 + accuracy) + 2 * cells.rounding
        if (found := exceeding(survey, cells, budget, stop)) is None:
            return height, cells.level
        height = float(found[1][0]) - cells.rounding


def exceeding(
    survey: Survey,
    cells: Subdivision,
    budget: Budget,
    stop: float,
    watch: Callable[[Subdivision, Budget], None] | None = None,
) -> tuple[Support, np.ndarray] | None:
    """Refine until points above the goal turn up: the highest maxima, and their heights in order.

    None if the goal is proved, if nothing more can be, or if the work has reached `stop`.
    """
    instance, polynomial = survey.instance, cells.polynomial

    def suspects(most: int, *, spread: bool = False) -> Support:
        points, parts = cells.suspects(most, spread=spread)
        return Support(points, parts, np.zeros(len(parts))).inside(instance)

    while budget.work < stop and not budget.expired and cells.refine(budget):
        budget.work += _LOOK_SECONDS
        if watch:
            watch(cells, budget)
        # No cell around a point can get a level below the point's height and the rounding.
        limit, looked_at = cells.goal - cells.rounding, suspects(_LOOKED_AT)
        if (high := looked_at.take(polynomial(instance, looked_at.points) > limit)).size:
            budget.work += _CLIMB_SECONDS
            climbed = maxima(instance, polynomial, suspects(_CLIMBED, spread=True), budget)[0]
            found = Support.join([summits(instance, polynomial, climbed)[0], high])
            heights = polynomial(instance, found.points)
            order = np.argsort(-heights, kind="stable")
            order = order[heights[order] > limit - _NEXT * (heights.max() - limit)]
            return found.take(order), heights[order] + cells.rounding
    return None
