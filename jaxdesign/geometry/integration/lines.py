"""Numerical integration: exactly along parallel lines, and by scrambled Sobol points across them.

Each scrambling is an independent trial. A surface is met by lines along every axis in turn.
"""

import numpy as np

from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.estimate import TRIALS, Estimate, Segments
from jaxdesign.geometry.integration.plan import Plan

# The lines along each axis that find which one meets the set most evenly.
_LOG2_PILOT_LINES = 8
# Among more axes than this, the best is little better than the best of a few.
_PILOT_AXES = 8
# Between these dimensions Sobol points gain little on random ones, and lines are still cheap.
_MIDDLING, _LOG2_MORE_LINES = (4, 12), 3
# The box is widened a little, so that a surface along one of its faces is met too.
_REACH = 1 + 1e-9


def along_lines(chart: Chart, plan: Plan, axis: int) -> Estimate | None:
    """The measure on a set with volume, from lines along an axis; None if no line meets it."""
    k = len(chart.directions)
    log2_count = plan.effort.log2_lines + _LOG2_MORE_LINES * (_MIDDLING[0] <= k <= _MIDDLING[1])
    # In one variable the one line is the whole space.
    lines = (_lines(plan, k, axis, log2_count) for _ in range(TRIALS if k > 1 else 1))
    return _estimate([_chords(chart, feet, axis) for feet in lines], k)


def across_lines(chart: Chart, plan: Plan) -> Estimate | None:
    """The measure on a set with one equality; None if no line meets it."""
    k = len(chart.directions)
    return _estimate([_surface(plan, chart) for _ in range(TRIALS if k > 1 else 1)], k - 1)


def best_axis(chart: Chart, plan: Plan) -> tuple[int, float]:
    """The axis along which lines meet a set with volume best, and the share of them that count."""
    k = len(chart.directions)
    axes = plan.rng.permutation(k)[:_PILOT_AXES].tolist()
    pilots = (_chords(chart, _lines(plan, k, axis, _LOG2_PILOT_LINES), axis) for axis in axes)
    counts = [_effective_count(pilot.masses) for pilot in pilots]
    return axes[int(np.argmax(counts))], max(counts) / 2**_LOG2_PILOT_LINES


def _estimate(trials: list[Segments], dimension: int) -> Estimate | None:
    return Estimate(trials, dimension) if any(trial.masses.any() for trial in trials) else None


def _effective_count(masses: np.ndarray) -> float:
    """How many equal masses would be as evenly spread."""
    return float(masses.sum() ** 2 / (masses @ masses)) if len(masses) else 0.0


def _lines(plan: Plan, k: int, axis: int, log2_count: int) -> np.ndarray:
    """Where lines along the axis cross the middle of the box."""
    if k == 1:
        return np.zeros((1, 1))
    from scipy.stats import qmc  # It is slow to import.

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
    """Crossings of the surface. Each axis takes the share nₐ² of the area, so no mass is large.

    A line along axis a that stands for the cross-section s meets the area s / |nₐ|, so its crossing
    has the mass s·|nₐ|. In the user's units, with the metric G, an area grows by √(nᵀG⁻¹n · det G),
    of which the determinant is left to the chart.
    """
    k, row, found = len(chart.directions), int(chart.equality.argmax()), []
    for axis in range(k):
        feet = _lines(plan, k, axis, plan.effort.log2_lines)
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
    nodes = np.polynomial.chebyshev.chebpts1(chart.constraints.degrees.max(initial=0) + 1)
    values = chart.values(feet[:, None] + nodes[:, None] * np.eye(feet.shape[1])[axis])
    roots = []
    for powers in (np.linalg.inv(np.vander(nodes)) @ values).transpose(2, 0, 1):
        powers = powers[:, np.cumsum(np.abs(powers).max(axis=0) > ZERO) > 0]
        roots.append(
            _monic_roots(powers[:, 1:] / np.where(powers[:, :1] == 0, ZERO, powers[:, :1]))
        )
    return roots


def _monic_roots(lower: np.ndarray) -> np.ndarray:
    """From each row's coefficients after the leading 1. Formulas are ten times quicker."""
    degree = lower.shape[1]
    if degree <= 1:
        return -lower
    if degree == 2:  # The larger root does not cancel, and their product gives the other.
        half, product = lower[:, 0] / 2, lower[:, 1]
        larger = -half - np.copysign(1.0, half) * np.sqrt(half**2 - product + 0j)
        return np.c_[larger, product / np.where(larger == 0, 1.0, larger)]
    companion = np.tile(np.eye(degree, k=-1), (len(lower), 1, 1))
    companion[:, 0] = -lower
    return np.linalg.eigvals(companion)
