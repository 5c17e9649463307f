"""A measure known from independent random trials, whose scatter gives its error."""

from typing import NamedTuple

import numpy as np

from jaxdesign.geometry.integration.measure import Integrand, Measure, Moments, relative_sizes
from jaxdesign.geometry.integration.plan import CONFIDENCE, NoUniformLawError, Plan

# Enough to estimate an error within a third. More would shorten each trial's Sobol sequence.
TRIALS = 8
# With fewer points for each function, a moment matrix is mostly noise.
_POINTS_PER_FUNCTION = 4


class Segments(NamedTuple):
    """Stretches of lines inside the set, each with the mass that it stands for."""

    starts: np.ndarray
    spans: np.ndarray  # zero for a single point
    masses: np.ndarray

    @classmethod
    def join(cls, several: list["Segments"]) -> "Segments":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    @classmethod
    def points(cls, points: np.ndarray, mass: float) -> "Segments":
        """Points that share this mass equally."""
        return cls(points, np.zeros_like(points), np.full(len(points), mass / len(points)))

    def at(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return self.starts[rows] + shares[:, None] * self.spans[rows]

    def integrals(self, integrand: Integrand, nodes: int) -> np.ndarray:
        """∫ f·fᵀ, by Gauss's rule along each segment."""
        places, weights = np.polynomial.legendre.leggauss(nodes)
        points = self.starts + (1 + places[:, None, None]) / 2 * self.spans
        return integrand.summed(np.concatenate(points), np.outer(weights / 2, self.masses).ravel())


class Estimate(Measure):
    """The mean of the trials. A single trial is exact."""

    def __init__(self, trials: list[Segments], dimension: int) -> None:
        self._trials, self._every = trials, Segments.join(trials)
        masses = np.array([trial.masses.sum() for trial in trials])
        self.mass, self.dimension = float(masses.mean()), dimension
        self.width, self.doubt = self._every.starts.shape[1], _error(masses / self.mass - 1)

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        nodes, trials = integrand.degree + 1 if self._every.spans.any() else 1, self._trials
        if len(trials) > 1:
            most = affordable(integrand, plan) // (nodes * len(trials))
            trials = [_thinned(trial, most, plan) for trial in trials]
        integrals = [trial.integrals(integrand, nodes) / self.mass for trial in trials]
        mean = np.mean(integrals, axis=0)
        if len(trials) == 1:
            return Moments(mean)
        # The moments are a ratio of integrals to mass. Each trial moves it by I − m·M.
        masses = [trial.masses.sum() / self.mass for trial in trials]
        changes = [own - mass * mean for own, mass in zip(integrals, masses, strict=True)]
        return Moments(mean, _error(relative_sizes(changes, mean, plan)))

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        return self._every.at(plan.choose(self._every.masses, count), plan.rng.random(count))

    def probes(self, plan: Plan) -> np.ndarray:
        rows = plan.balanced(len(self._every.masses))
        return self._every.at(rows, plan.rng.beta(0.5, 0.5, plan.probes))


def affordable(integrand: Integrand, plan: Plan) -> int:
    """How many points a sum may have. An integrand that leaves too few is refused."""
    count = int(plan.effort.operations // integrand.cost)
    if count < _POINTS_PER_FUNCTION * integrand.size:
        raise NoUniformLawError(
            f"its constraints tie together variables that have {integrand.size:,} functions of "
            "the model, which is too many"
        )
    return count


def sampled(measure: Measure, integrand: Integrand, plan: Plan) -> Moments:
    """The moments from random points, for a measure whose exact ones would take too long."""
    count = min(affordable(integrand, plan), plan.effort.points) // TRIALS
    trials = [Segments.points(measure.draw(count, plan), 1.0) for _ in range(TRIALS)]
    return Estimate(trials, measure.dimension).moments(integrand, plan)


def _thinned(trial: Segments, most: int, plan: Plan) -> Segments:
    """At most this many of the segments, with the mass of all."""
    if len(trial.masses) <= most:
        return trial
    rows = plan.rng.choice(len(trial.masses), most, replace=False)
    masses = trial.masses[rows]
    return Segments(
        trial.starts[rows], trial.spans[rows], masses * trial.masses.sum() / masses.sum()
    )


def _error(deviations: np.ndarray) -> float:
    """The stated error of a mean, from the sizes of the trials' deviations from it."""
    count = len(deviations)
    return CONFIDENCE * float(np.sqrt(deviations @ deviations / max(count * (count - 1), 1)))
