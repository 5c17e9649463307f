"""The best approximate design beside runs already made, and a bound on all such designs.

With M₀ the information of those runs, the criterion is φ(M₀ + M(ξ)). For any N ⪰ 0, and a level λ
that bᵀNb exceeds nowhere, it is at most (trace(M₀N) + λ) / polar(N). That is tight for the
gradient N at the optimum, so the optimum is found first and then its level is proved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.criteria.base import Criterion, Expansion
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance, Means
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.crowd import polish_crowd
from jaxdesign.recovery.newton import maximise
from jaxdesign.recovery.polish import STEPS, is_crowded, precision
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.support import Support
from jaxdesign.runs.peak import climb, find_peaks, prove_level
from jaxdesign.runs.refine import NO_MEANS
from jaxdesign.solver.run import Budget

# The penalty on Σw − 1, and how often its multiplier is corrected at the finest smoothing.
_PENALTY, _UPDATES = 1e3, 2
_ROUNDS = 30
# A peak this little above the support's level does not call for another point; nor, where the
# support is crowded and its points stay put, one that is the second figure above it.
_SLACK, _CROWDED_SLACK = 1e-7, 2e-3
# Without Newton's method, new points stand in for moves: for so many rounds, to this slack.
_FIRST_ORDER_ROUNDS, _FIRST_ORDER_SLACK = 8, 1e-4
# L-BFGS stops once twenty steps gain this.
_LEAST_GAIN = 1e-7
_WORK = 3.0  # nominal seconds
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

    def log_bound(self, root: np.ndarray, level: float) -> float:
        """For N = root·rootᵀ, if the new runs add at most `level` to trace(MN)."""
        total = ((self.fixed_rows @ root) ** 2).sum() + level
        return float(np.log(total)) - self.log_polar(root @ root.T) + _ROUNDING

    def local(self, root: Any, xp: Any = np) -> Expansion:
        return self.base.local(xp.linalg.qr(xp.vstack([self.fixed_rows, root]), mode="r"), xp)

    def turned(self, whitening: Any, xp: Any = np) -> Self:
        base = self.base.turned(whitening, xp)
        return replace(self, base=base, fixed_rows=self.fixed_rows @ whitening)


class _UnitMass(Merit):
    """Beside fixed runs φ is not homogeneous, so Σw = 1 is imposed as the mean of a constant."""

    def of_rows(
        self, rows: np.ndarray, mass: float, means: np.ndarray, basis: np.ndarray
    ) -> Value | None:
        return super().of_rows(rows, mass, means - 1, basis)


class _Homogeneous(Merit):
    """The same without a stiff penalty, for L-BFGS: log φ(M / m) + log m − m, for the mass m.

    For the gradient N at M / m, its slope in a weight is (bᵀNb + 1 − trace(N M) / m) / m − 1.
    """

    def of_rows(
        self, rows: np.ndarray, mass: float, means: np.ndarray, basis: np.ndarray
    ) -> Value | None:
        unit = rows / mass**0.5
        if (expansion := self.instance.criterion.expand(unit, self.smoothing, self.centre)) is None:
            return None
        level = (1 - ((unit @ expansion.root) ** 2).sum()) / mass
        scaled = expansion._replace(shares=expansion.shares / mass)
        return Value(float(expansion.value + np.log(mass) - mass), scaled, np.array([level]), basis)


class Stage(NamedTuple):
    """The optimum on one support, under one smoothing."""

    support: Support
    root: np.ndarray  # of the gradient
    peak: Support  # the highest known point of ‖b·root‖²
    height: float
    smoothing: float


def augment(
    survey: Survey, criterion: Augmented, start: Support, options: Options, budget: Budget
) -> tuple[Support, float]:
    """The best support of the new runs that is found, and the log of a proved bound."""
    stages = follow(survey, criterion, start, budget)
    best = best_support(survey, criterion, stages, start)
    if not stages:
        return best, np.inf
    _, root, peak, *_ = min(stages, key=lambda s: criterion.log_bound(s.root, s.height))
    return best, criterion.log_bound(root, prove_level(survey, root, peak, options, budget))


def follow(
    survey: Survey, criterion: Augmented, start: Support, budget: Budget, *, newton: bool = True
) -> list[Stage]:
    """The designs on the way to the optimum. Without `newton`, no curvature is asked for."""
    instance = replace(survey.instance, criterion=criterion)
    with budget.lent(_WORK) as brief:
        return list(_stages(survey, instance, start, brief, newton))


def best_support(
    survey: Survey, criterion: Augmented, stages: list[Stage], start: Support
) -> Support:
    instance = replace(survey.instance, criterion=criterion)
    supports = [*(stage.support.normalised() for stage in stages), start]
    return max(supports, key=lambda s: instance.log_value(s.points, s.weights))


def _stages(
    survey: Survey, instance: Instance, support: Support, budget: Budget, newton: bool
) -> Iterator[Stage]:
    """Follow the optimum through ever finer smoothings, and correct the multiplier of the mass."""
    n, smoothings = support.points.shape[1], instance.criterion.smoothings
    one = Polynomials.stack([{(0,) * n: Fraction(1)}], n, unit=True)
    # An instance with no regions holds its points where they are.
    regions = () if isinstance(survey, Candidates) else instance.regions
    instance = replace(instance, regions=regions, means=Means(one, np.ones(1, bool)))
    centre, multipliers = np.zeros((len(instance.regressors),) * 2), np.zeros(1)
    for smoothing in smoothings + smoothings[-1:] * (_UPDATES if newton else 0):
        merit = _UnitMass(instance, smoothing, centre, multipliers, _PENALTY)
        for stage in _completed(survey, merit, support, budget, newton):
            support, centre = stage.support, stage.root @ stage.root.T
            yield stage
        if budget.expired:
            return
        multipliers = multipliers - _PENALTY * (support.weights.sum() - 1)


def _completed(
    survey: Survey, merit: _UnitMass, support: Support, budget: Budget, newton: bool
) -> Iterator[Stage]:
    """Maximise, and add the peaks that stand above the support, until there are none."""
    for _ in range(_ROUNDS if newton else _FIRST_ORDER_ROUNDS):
        crowded = is_crowded(support, budget)
        if rough := crowded or not newton:
            held = replace(merit.instance, regions=())
            plain = _Homogeneous(held, merit.smoothing, merit.centre, merit.multipliers, 1.0)
            support, value = polish_crowd(plain, support, _LEAST_GAIN, budget)
            support = support.normalised()
        else:
            enough = precision(merit.smoothing)
            support, value, *_ = maximise(merit, support, enough, STEPS, budget, warm=True)
        if value is None:
            return
        root = value.expansion.root
        peaks, heights = (climb if rough else find_peaks)(survey, root, support, budget)
        yield Stage(support, root, peaks.take(np.arange(1)), heights[0], merit.smoothing)
        own = Christoffel(root, NO_MEANS)(survey.instance, support.points)
        slack = _CROWDED_SLACK if crowded else _FIRST_ORDER_SLACK if rough else _SLACK
        slack += merit.smoothing / 10
        fresh = np.flatnonzero(heights > (1 + slack) * np.average(own, weights=support.weights))
        if not len(fresh) or budget.expired:
            return
        support = Support.join([support, peaks.take(fresh[: max(len(root), support.size // 2)])])
