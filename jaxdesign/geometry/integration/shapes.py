"""The measure on variables that constraints tie together: exact if the shape is known."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.geometry.integration import lines, triangulation
from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.estimate import Estimate, Segments
from jaxdesign.geometry.integration.measure import Image, Measure
from jaxdesign.geometry.integration.plan import NoUniformLawError, Plan
from jaxdesign.geometry.integration.standard import Points, Round, Simplices
from jaxdesign.geometry.integration.walk import walk

# If a smaller share of the lines meets a set, a walk gives more points for the same work.
_FEW_LINES = 0.1
# Up to this dimension a set that few lines meet is one of small pieces, of which a walk loses some.
_WALKLESS = 3
# Looking up the levels makes a step of a walk this many times as slow.
_PLACING = 4


def on_chart(chart: Chart, plan: Plan) -> Measure | None:
    """The measure in the chart's outer coordinates; None if the set has no mass."""
    measure, stretch = _free(chart, plan), float(np.sqrt(np.linalg.det(chart.metric)))
    return measure and Image(measure, chart.origin, chart.directions, stretch)


def on_grid(
    constraints: Polynomials,
    equality: np.ndarray,
    levels: Mapping[int, np.ndarray],
    units: np.ndarray,
    plan: Plan,
) -> Measure | None:
    """The measure on too many combinations of levels to list, and on the ranges tied to them.

    The equalities have levels alone. `units` is the size of each axis.
    """

    k = len(units)
    counts = np.array([len(levels.get(axis, ())) for axis in range(k)])
    table, starts = np.concatenate([levels[a] for a in sorted(levels)]), np.cumsum(counts) - counts
    least = _least(Chart(np.zeros(k), np.eye(k), np.eye(k), constraints, equality))

    def placed(u: np.ndarray) -> np.ndarray:
        """Each level takes an equal share of [-1, 1]."""
        rows = (u * (counts / 2) + (starts + counts / 2)).astype(int)
        return np.where(counts, table.take(rows, mode="clip"), u)

    if (walked := walk(lambda u: least(placed(u)) + ZERO, k, plan, cost=_PLACING)) is None:
        return None
    whole = np.prod([float(len(levels[a])) if a in levels else 2 * u for a, u in enumerate(units)])
    trials = map(Segments.points, placed(walked.points), whole * walked.shares)
    return Estimate(list(trials), k - len(levels))


def _least(chart: Chart) -> Callable[[np.ndarray], np.ndarray]:
    """The value of the constraint that fails most, as a function of y. An equality has −|h|."""
    zero, flat = np.zeros(len(chart.directions)), chart.constraints.degrees <= 1
    slopes, offsets = chart.gradients(zero), chart.values(zero)

    def least(y: np.ndarray) -> np.ndarray:
        rows = y.reshape(-1, len(zero))
        values = slopes @ rows.T + offsets[:, None] if flat.all() else chart.values(rows).T
        values[chart.equality] = -np.abs(values[chart.equality])
        return values.min(axis=0).reshape(y.shape[:-1])

    return least


def _free(chart: Chart, plan: Plan) -> Measure | None:
    k, linear = len(chart.directions), chart.constraints.degrees <= 1
    if k == 0:
        holds = chart.allows(np.zeros(0)) and not chart.equality.any()
        return Points(np.zeros((1, 0))) if holds else None
    if chart.equality.sum() > 1:
        raise NoUniformLawError("two or more non-linear equalities share their variables")
    normals, offsets = chart.gradients(np.zeros(k))[linear], chart.values(np.zeros(k))[linear]
    lengths = np.linalg.norm(normals, axis=1)
    if (offsets[lengths <= ZERO] < 0).any():
        return None
    planes = lengths > ZERO
    normals, offsets = normals[planes] / lengths[planes, None], offsets[planes] / lengths[planes]
    if linear.all():
        if (centre := triangulation.interior_point(normals, offsets)) is None:
            return None
        corners = triangulation.triangulate(normals, offsets, centre, plan.effort.simplices)
        if corners is not None:
            return Simplices(corners)
    quadric = chart.constraints.degrees[~linear].tolist() == [2]
    if quadric and (measure := _ellipsoid(chart, int(linear.argmin()), normals, offsets)):
        return measure
    if chart.equality.any():
        return lines.across_lines(chart, plan)
    chart = chart.within_box()
    axis, share = lines.best_axis(chart, plan)
    if k <= _WALKLESS or share >= _FEW_LINES:
        return lines.along_lines(chart, plan, axis)
    if (walked := walk(_least(chart), k, plan)) is None:
        return None
    return Estimate(list(map(Segments.points, walked.points, 2.0**k * walked.shares)), k)


def _ellipsoid(chart: Chart, row: int, normals: np.ndarray, offsets: np.ndarray) -> Measure | None:
    """The measure if that constraint makes a solid ellipsoid or a sphere, and no plane cuts it.

    With Q = −∇²g / 2, the constraint is g(y) = g(c) − (y − c)ᵀ Q (y − c), where 2Qc = ∇g(0).
    """
    zero, surface = np.zeros(len(chart.directions)), chart.equality[row]
    form = -chart.hessians(zero)[row] / 2
    sign = np.sign(form[0, 0]) if surface else 1.0
    sizes, directions = np.linalg.eigh(sign * form)
    if sizes[0] <= ZERO:
        return None
    centre = np.linalg.solve(2 * form, chart.gradients(zero)[row])
    height = sign * chart.values(centre)[row]
    if height <= ZERO:
        return None
    axes = (directions * np.sqrt(height / sizes)).T
    if (normals @ centre + offsets - np.linalg.norm(normals @ axes.T, axis=1) < -ZERO).any():
        return None
    stretch = float(abs(np.linalg.det(axes)))
    if not surface:
        return Image(Round(len(zero), surface=False), centre, axes, stretch)
    # Area, unlike volume, stays uniform only under a map that is round in the user's units.
    radii = np.sqrt(np.abs(np.linalg.eigvalsh(axes @ chart.metric @ axes.T)))
    if radii[-1] - radii[0] > ZERO * radii[-1]:
        return None
    return Image(Round(len(zero), surface=True), centre, axes, stretch / radii[0])
