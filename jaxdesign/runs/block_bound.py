"""A bound on every sheet in blocks of given sizes.

A block of k runs has the information XᵀX − c·k·m mᵀ, where m is its mean row and c = ηk / (1 + ηk).
Let w = b·A be the functions of the model that are constant within every block: those of the hard
variables alone, among them 1 if the model spans it. For any R and U,

    trace(Rᵀ · information · R) ≤ Σ (1 − c)·‖b R‖² + c·‖b (R − A U)‖²,   summed over the runs,

because the deviations of bR from its mean are no larger than those from the constant wU. So a level
λ(c) of that sum of squares takes the place of the Christoffel polynomial's in the usual bound. The
best R and U are those at the optimum of φ(M − c·M A (AᵀM A)⁻¹ AᵀM), which orthogonal blocks attain.
A model without an intercept is taken as part of the model that has one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdesign.criteria.base import SINGULAR, Expansion
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.runs.augment import Augmented, best_support, follow
from jaxdesign.runs.blocks import Blocks
from jaxdesign.runs.peak import find_peaks, prove_level
from jaxdesign.runs.whole_plot import ROUNDING, WholePlot
from jaxdesign.solver.run import Budget
from jaxdesign.spec.statement import Statement

# Where the best new runs may leave some of w open, U is ambiguous. Their limit under these ridges
# settles it.
_RIDGES = (1e-2, 1e-4)


class _Duals(NamedTuple):
    value: float  # log φ
    root: np.ndarray  # R, in the model's basis
    total: np.ndarray  # R, in the basis of the rows
    within: np.ndarray  # R − AU, where U is the regression of bR on w

    def mixed(self, share: float) -> np.ndarray:
        """A square root of the polynomial (1 − c)·‖b R‖² + c·‖b (R − AU)‖²."""
        padding = np.zeros((len(self.total),) * 2)
        both = np.hstack([(1 - share) ** 0.5 * self.total, share**0.5 * self.within, padding])
        return np.asarray(np.linalg.qr(both.T, mode="r")).T


@dataclass(frozen=True)
class _Blocked(Augmented):
    """The criterion of the new runs if their blocks were orthogonal, and all had the share c."""

    own: np.ndarray  # the model's basis in that of the rows, which may have an intercept more
    whole: np.ndarray  # A
    share: float  # c
    ridge: float  # on the new runs' information

    def log_value(self, rows: np.ndarray) -> float:
        return super().log_value(self._shrunk(rows)[0])

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """The value and the gradient. The curvature has no such form, so it is left out."""
        if (found := self.duals(rows, smoothing)) is None:
            return None
        root = found.mixed(self.share)
        return Expansion(found.value, root, np.ones(len(root)), None, None, None)

    def duals(self, rows: np.ndarray, smoothing: float) -> _Duals | None:
        shrunk, projection = self._shrunk(rows)
        if (expansion := super().expand(shrunk, smoothing)) is None:
            return None
        total = self.own @ expansion.root
        return _Duals(expansion.value, expansion.root, total, total - projection @ total)

    def _shrunk(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.vstack([rows, self.ridge**0.5 * np.eye(rows.shape[1])])
        projection = self.whole @ np.linalg.lstsq(rows @ self.whole, rows, rcond=SINGULAR)[0]
        return (rows - (1 - (1 - self.share) ** 0.5) * rows @ projection) @ self.own, projection


def bound_blocks(
    survey: Survey,
    criterion: Augmented,
    blocks: Blocks,
    start: Support,
    options: Options,
    budget: Budget,
) -> tuple[Support, float]:
    """A good approximate design of the new runs, and the log of a proved bound."""
    whole, own = WholePlot.of(survey, blocks.hard), np.eye(len(survey.instance.regressors))
    if whole.one is not None or (wider := _with_intercept(survey, options)) is None:
        return _bound(survey, criterion, own, whole, blocks, start, options, budget)
    z = np.concatenate(wider.clouds)
    rows = wider.instance.regressors(z)
    own, _, rank, _ = np.linalg.lstsq(rows, survey.instance.regressors(z), rcond=SINGULAR)
    if rank < len(own):  # The clouds have missed a combination of labels.
        return start, np.inf
    whole = WholePlot.of(wider, blocks.hard)
    if len(wider.clouds) == len(survey.clouds):
        return _bound(wider, criterion, own, whole, blocks, start, options, budget)
    # One of the two has taken its categories apart, so a design of one is none of the other.
    return start, _bound(
        wider, criterion, own, whole, blocks, Support.spread(wider.clouds), options, budget
    )[1]


def _with_intercept(survey: Survey, options: Options) -> Survey | None:
    source = survey.instance.source
    if not (terms := [term.text for term in source.statement.model.terms or ()]):
        return None
    try:
        statement = Statement.build(source.statement.space, [*terms, "1"])
        choice = Choice.read("D", statement)
        return survey_for(Source(statement, choice, source.parameters, source.domain), options)
    except DesignError:  # The model spans 1 but for rounding.
        return None


def _bound(
    survey: Survey,
    criterion: Augmented,
    own: np.ndarray,
    whole: WholePlot,
    blocks: Blocks,
    start: Support,
    options: Options,
    budget: Budget,
) -> tuple[Support, float]:
    shares = 1 - 1 / (1 + blocks.ratio * blocks.sizes[blocks.labels])
    mean, ends = float(shares.mean()), np.unique([shares.min(), shares.max()])
    base, fixed = criterion.base.smoothed(), criterion.fixed_rows
    settled = whole.size <= 1 or (base.needs_every_term and not len(fixed))
    best, pairs = start, []
    for ridge in (0.0,) if settled else _RIDGES:
        blocked = _Blocked(base, fixed, criterion.log_share, own, whole.axes, mean, ridge)
        stages = follow(survey, blocked, best, budget, newton=False)
        best = best_support(survey, blocked, stages, best)
        for stage in stages:
            rows = survey.instance.rows(stage.support.points, stage.support.weights)
            pairs += [(stage, duals)] if (duals := blocked.duals(rows, stage.smoothing)) else []
    if not pairs:
        return best, np.inf
    stage, duals = min(pairs, key=lambda pair: criterion.log_bound(pair[1].root, pair[0].height))
    levels = []
    for root in map(duals.mixed, ends):
        peak = find_peaks(survey, root, stage.support, budget)[0].take(np.arange(1))
        levels.append(prove_level(survey, root, peak, options, budget))
    if not np.isfinite(levels).all():
        return best, np.inf
    # λ(c) is a maximum of functions that are affine in c, so it lies below its chord.
    return best, criterion.log_bound(duals.root, float(np.interp(mean, ends, levels))) + ROUNDING
