"""The best approximate design beside runs already made, and a bound on all such designs.

With M₀ the information of those runs, the criterion is φ(M₀ + M(ξ)). For any N ⪰ 0, and a level λ
that bᵀNb exceeds nowhere, it is at most (trace(M₀N) + λ) / polar(N). That is tight for the
gradient N at the optimum, so the optimum is found first and then its level is proved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxdesign.criteria.base import Criterion, Expansion
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.newton import maximise
from jaxdesign.recovery.polish import STEPS
from jaxdesign.recovery.quadratic import Merit, Quadratic, Value
from jaxdesign.recovery.support import Support
from jaxdesign.runs.peak import find_peaks, prove_level
from jaxdesign.runs.refine import NO_MEANS, precision
from jaxdesign.solver.run import Budget

_PENALTY = 1e3
_PRICE_UPDATES = 2
_ROUNDS = 30
# A peak this little above the support's level does not call for another point.
_SLACK = 1e-7
# Covers the rounding in the polar function and in the existing runs' information.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Augmented(Criterion):
    """The criterion of all the runs, as a function of the new ones' information for each run."""

    base: Criterion
    fixed_rows: np.ndarray  # of the existing runs, over the root of the number of new ones
    log_share: float  # of the new runs among all

    @classmethod
    def build(cls, base: Criterion, existing: np.ndarray, n_runs: int) -> "Augmented":
        """`existing` holds the values of b at the runs already made, if any."""
        rows = np.linalg.qr(existing, mode="r") if len(existing) else existing
        return cls(base, rows / np.sqrt(n_runs), float(np.log(n_runs / (n_runs + len(existing)))))

    @property
    def smoothings(self) -> tuple[float, ...]:
        return self.base.smoothings

    def log_value(self, rows: np.ndarray) -> float:
        return self.base.log_value(np.vstack([self.fixed_rows, rows])) + self.log_share

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        return self.base.expand(np.vstack([self.fixed_rows, rows]), smoothing, centre)

    def log_polar(self, dual: np.ndarray) -> float:
        return self.base.log_polar(dual) - self.log_share

    def local(self, root: Any, xp: Any = np) -> Expansion:
        return self.base.local(xp.linalg.qr(xp.vstack([self.fixed_rows, root]), mode="r"), xp)

    def turned(self, whitening: Any, xp: Any = np) -> Self:
        base = self.base.turned(whitening, xp)
        return replace(self, base=base, fixed_rows=self.fixed_rows @ whitening)


@dataclass(frozen=True)
class _UnitMass(Merit):
    """The polish's merit with Σw = 1 imposed, since beside fixed runs φ is not homogeneous."""

    price: float  # the multiplier of that constraint

    def __call__(self, support: Support) -> Value | None:
        value, excess = super().__call__(support), support.weights.sum() - 1
        change = excess * (1 - self.price - _PENALTY * excess / 2)
        return value and value._replace(merit=value.merit + change)

    def quadratic(self, support: Support, value: Value, *masks: np.ndarray) -> Quadratic:
        model, count = super().quadratic(support, value, *masks), support.size
        model.gradient[:count] += 1 - self.price - _PENALTY * (support.weights.sum() - 1)
        model.coupling[:count, :count] += _PENALTY
        return model


class _Stage(NamedTuple):
    """The optimum under one smoothing."""

    support: Support
    root: np.ndarray  # of the gradient
    peak: Support  # the highest known point of ‖b·root‖²
    height: float


def augment(
    survey: Survey, criterion: Augmented, start: Support, options: Options
) -> tuple[Support, float]:
    """The optimal support of the new runs, and the log of a proved bound on the criterion."""
    instance = replace(survey.instance, criterion=criterion)
    stages = list(_stages(survey, instance, start))
    supports = [*(stage.support.normalised() for stage in stages), start]
    best = max(supports, key=lambda s: instance.log_value(s.points, s.weights))
    if not stages:
        return best, np.inf
    _, root, peak, _ = min(stages, key=lambda s: _log_bound(criterion, s.root, s.height))
    return best, _log_bound(criterion, root, prove_level(survey, root, peak, options))


def _log_bound(criterion: Augmented, root: np.ndarray, level: float) -> float:
    total = ((criterion.fixed_rows @ root) ** 2).sum() + level
    return float(np.log(total)) - criterion.log_polar(root @ root.T) + _ROUNDING


def _stages(survey: Survey, instance: Instance, support: Support) -> Iterator[_Stage]:
    """Follow the optimum through ever finer smoothings, and correct the price of the mass."""
    smoothings, price = instance.criterion.smoothings, 1.0
    centre = np.zeros((len(instance.regressors),) * 2)
    for smoothing in smoothings + smoothings[-1:] * _PRICE_UPDATES:
        merit = _UnitMass(instance, smoothing, centre, NO_MEANS, 1.0, price)
        if (stage := _complete(survey, merit, support)) is None:
            return
        yield stage
        support, centre = stage.support, stage.root @ stage.root.T
        price += _PENALTY * (support.weights.sum() - 1)


def _complete(survey: Survey, merit: _UnitMass, support: Support) -> _Stage | None:
    """Maximise, and add the peaks that stand above the support, until there are none."""
    stage, enough = None, precision(merit.smoothing)
    for _ in range(_ROUNDS):
        support, value, _ = maximise(merit, support, enough, STEPS, Budget(), warm=True)
        if value is None:
            break
        root = value.expansion.root
        peaks, heights = find_peaks(survey, root, support)
        stage = _Stage(support, root, peaks.take(np.arange(1)), heights[0])
        own = Christoffel(root, NO_MEANS)(merit.instance, support.points)
        fresh = np.flatnonzero(heights > (1 + _SLACK + merit.smoothing / 10) * own.max())
        if not len(fresh):
            break
        support = Support.join([support, peaks.take(fresh[: len(root)])])
    return stage
