"""Numerical integration: exactly along parallel lines, and by scrambled Sobol points across them.

Independent scramblings give the error. A surface is met by lines along every axis in turn.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.law import (
    SAMPLE_SIZE,
    Law,
    Plan,
    balanced,
    draw,
    integrate,
    relative_size,
)

SCRAMBLINGS = 8
# The stated error is this many standard errors: Student's 99% point for that many scramblings.
CONFIDENCE = 3.5
_LOG2_LINES = 12
_LOG2_PILOT_LINES = 8
# The box is widened a little, so that a surface along one of its faces is met too.
_REACH = 1 + 1e-9


class Segments(NamedTuple):
    """Stretches of lines inside the set, each with the mass that it stands for."""

    starts: np.ndarray
    spans: np.ndarray  # zero where a line only crosses a surface
    masses: np.ndarray

    @classmethod
    def join(cls, several: list["Segments"]) -> "Segments":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def at(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return self.starts[rows] + shares[:, None] * self.spans[rows]

    def integrals(self, basis: Basis) -> np.ndarray:
        nodes, weights = np.polynomial.legendre.leggauss(
            basis.degree + 1 if self.spans.any() else 1
        )
        terms = [
            integrate(basis, self.starts + (1 + node) / 2 * self.spans, weight / 2 * self.masses)
            for node, weight in zip(nodes, weights, strict=True)
        ]
        return np.sum(terms, axis=0)


def along_lines(plan: Plan, chart: Chart) -> Law | None:
    """The law on a set with at most one equality; None if no line meets it."""
    k, surface = len(chart.directions), bool(chart.equality.any())
    if surface:
        trials = [_surface(plan, chart) for _ in range(SCRAMBLINGS)]
    else:
        pilots = [_chords(chart, _lines(plan, k, a, _LOG2_PILOT_LINES), a) for a in range(k)]
        axis = int(np.argmax([_effective_count(pilot.masses) for pilot in pilots]))
        lines = (_lines(plan, k, axis, _LOG2_LINES) for _ in range(SCRAMBLINGS))
        trials = [_chords(chart, feet, axis) for feet in lines]
    every = Segments.join(trials)
    if not len(every.masses):
        return None
    probes = every.at(balanced(plan, len(every.masses)), plan.rng.beta(0.5, 0.5, plan.probes))
    sample = every.at(draw(plan, every.masses), plan.rng.random(SAMPLE_SIZE))
    basis = Basis.orthonormal(probes, plan.degree)
    estimates = np.array([trial.integrals(basis) for trial in trials])
    mean = estimates.mean(axis=0)
    law = Law.from_integrals(basis, mean, k - surface, probes, sample)
    if k == 1:  # The one line is the whole space.
        return law
    spread = np.linalg.norm([relative_size(estimate - mean, mean) for estimate in estimates])
    return law._replace(error=CONFIDENCE * float(spread / np.sqrt(SCRAMBLINGS * (SCRAMBLINGS - 1))))


def _effective_count(masses: np.ndarray) -> float:
    """How many equal masses would be as evenly spread."""
    return float(masses.sum() ** 2 / (masses @ masses)) if len(masses) else 0.0


def _lines(plan: Plan, k: int, axis: int, log2_count: int) -> np.ndarray:
    """Where lines along the axis cross the middle of the box."""
    if k == 1:
        return np.zeros((1, 1))
    across = qmc.Sobol(k - 1, rng=plan.rng).random_base2(log2_count)
    return np.insert(2 * across - 1, axis, 0.0, axis=1)


def _chords(chart: Chart, feet: np.ndarray, axis: int) -> Segments:
    """The stretches of the lines that lie in a set with volume."""
    k = feet.shape[1]
    unit, ends = np.eye(k)[axis], np.tile([-1.0, 1.0], (len(feet), 1))
    roots = np.hstack([ends, *_roots(chart, feet, axis)])
    cuts = np.sort(np.clip(np.where(roots.imag == 0, roots.real, 1.0), -1.0, 1.0), axis=1)
    line, piece = np.nonzero(np.diff(cuts, axis=1) > ZERO)
    starts = feet[line] + cuts[line, piece, None] * unit
    spans = (cuts[line, piece + 1] - cuts[line, piece])[:, None] * unit
    inside = (chart.values(starts + spans / 2) >= 0).all(axis=1)
    return Segments(starts[inside], spans[inside], spans[inside, axis] * 2 ** (k - 1) / len(feet))


def _surface(plan: Plan, chart: Chart) -> Segments:
    """Crossings of the surface. Each axis takes the share nₐ² of the area, so no mass is large."""
    k, row, found = len(chart.directions), int(chart.equality.argmax()), []
    for axis in range(k):
        feet = _lines(plan, k, axis, _LOG2_LINES)
        roots = _roots(chart, feet, axis)[row]
        line, which = np.nonzero((roots.imag == 0) & (np.abs(roots) <= _REACH))
        points = feet[line] + roots.real[line, which, None] * np.eye(k)[axis]
        points = points[chart.allows(points)]
        normals = chart.gradients(points)[:, row]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny
        stretch = np.sqrt(((normals @ np.linalg.inv(chart.metric)) * normals).sum(axis=1))
        masses = np.abs(normals[:, axis]) * stretch * 2 ** (k - 1) / len(feet)
        found.append(Segments(points, np.zeros_like(points), masses))
    return Segments.join(found)


def _roots(chart: Chart, feet: np.ndarray, axis: int) -> list[np.ndarray]:
    """For each constraint, its complex roots along each line."""
    nodes = np.polynomial.chebyshev.chebpts1(chart.constraints.degrees.max() + 1)
    values = chart.values(feet[:, None] + nodes[:, None] * np.eye(feet.shape[1])[axis])
    roots = []
    for powers in (np.linalg.inv(np.vander(nodes)) @ values).transpose(2, 0, 1):
        powers = powers[:, np.cumsum(np.abs(powers).max(axis=0) > ZERO) > 0]
        degree = max(powers.shape[1] - 1, 0)
        companion = np.tile(np.eye(degree, k=-1), (len(feet), 1, 1))
        if degree:
            companion[:, 0] = -powers[:, 1:] / np.where(powers[:, :1] == 0, ZERO, powers[:, :1])
        roots.append(np.linalg.eigvals(companion))
    return roots
