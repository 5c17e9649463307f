"""The last resort: follow the region numerically along each variable that has no proved bound."""

from collections.abc import Sequence
from math import isinf, lcm, prod

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.errors import UnboundedSpaceError
from jaxdesign.geometry.enclosure import limits
from jaxdesign.geometry.enclosure.box import Box, Enclosure
from jaxdesign.geometry.enclosure.integers import degree
from jaxdesign.geometry.enclosure.limits import Work


def unbounded_space(axes: Sequence[int], names: Sequence[str]) -> UnboundedSpaceError:
    listed = ", ".join(names[axis] for axis in axes)
    return UnboundedSpaceError(
        f"The constraints let {listed} grow without limit. {_remedy(axes, names)}"
    )


def _remedy(axes: Sequence[int], names: Sequence[str]) -> str:
    whom = "it" if len(axes) == 1 else "each"
    return f"Give {whom} a range, such as '-1 <= {names[axes[0]]} <= 1'."


def guess_enclosure(polys: Sequence[Poly], box: Box, names: Sequence[str]) -> Enclosure:
    """An unproved box around the feasible points found, unless they run away or there are none."""
    axes, work = box.open_axes(), Work()
    starts = _feasible_points(polys, box, Work())
    if not starts:
        raise UnboundedSpaceError(
            f"No bound could be proved for {', '.join(names[axis] for axis in axes)}, and no "
            f"setting that satisfies the constraints was found. {_remedy(axes, names)}"
        )
    sides = [(a, s) for a in axes for s, end in ((1, box.high[a]), (-1, box.low[a])) if isinf(end)]
    points, runaway = list(starts), set()
    for start in starts:
        for axis, sign in sides:
            if axis not in runaway:
                end, escaped = _follow(polys, start, axis, sign, work)
                points.append(end)
                runaway |= {axis} if escaped else set()
    if runaway:
        raise unbounded_space(sorted(runaway), names)
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    margin = limits.GUESS_MARGIN * (high - low)
    low = np.where(np.isinf(box.low), np.minimum(low - margin, box.high), box.low)
    high = np.where(np.isinf(box.high), np.maximum(high + margin, box.low), box.high)
    return Enclosure(low, high, proved=False)


def _feasible_points(polys: Sequence[Poly], box: Box, work: Work) -> list[np.ndarray]:
    generator = np.random.default_rng(0)
    points = []
    for scale in limits.START_SCALES * limits.STARTS_PER_SCALE:
        start = np.clip(scale * generator.standard_normal(len(box.low)), box.low, box.high)
        points.append(_project(polys, start, None, limits.START_ITERATIONS, work))
    return [point for point in points if point is not None]


def _follow(
    polys: Sequence[Poly], point: np.ndarray, axis: int, sign: int, work: Work
) -> tuple[np.ndarray, bool]:
    """The last feasible point of a march along one axis, and whether it is far away."""
    size = max(abs(point[axis]), 1.0)
    step = sign * size * (np.arange(len(point)) == axis)
    failures = 0
    while failures < limits.MAX_FAILED_STEPS:
        found = _project(polys, point + step, axis, limits.STEP_ITERATIONS, work)
        if found is None:
            step, failures = step / limits.STEP_FACTOR, failures + 1
        elif abs(found[axis]) > limits.FAR * size:
            return found, True
        elif found[axis] == point[axis]:
            break
        else:
            point, step = found, (found - point) * limits.STEP_FACTOR
    return point, False


def _project(
    polys: Sequence[Poly], point: np.ndarray, fixed: int | None, iterations: int, work: Work
) -> np.ndarray | None:
    """A feasible point near `point`, by Gauss-Newton steps that leave the axis `fixed` alone."""
    cost = 100 + sum(len(poly) * (1 + degree(poly)) + len(point) for poly in polys)
    previous = np.zeros(len(polys), dtype=bool)
    for _ in range(iterations):
        if not work.spend(cost):
            return None
        try:
            with np.errstate(over="raise", invalid="raise"):
                values, slopes = _linearise(polys, point)
                violated = values < -limits.NEAR * (np.abs(slopes) @ np.abs(point))
                if not violated.any():
                    return point
                if fixed is not None:
                    slopes[:, fixed] = 0
                # Holding the constraints that were just repaired avoids a zigzag in a corner.
                active, previous = violated | previous, violated
                point = point + _least_step(slopes[active], np.maximum(-values[active], 0))
        except ArithmeticError:
            return None
    return None


def _least_step(slopes: np.ndarray, shortfalls: np.ndarray) -> np.ndarray:
    """Solve slopes @ step = shortfalls in least squares, whatever the units of the variables."""
    sizes = np.abs(slopes).max(axis=0)
    used = sizes > 0
    step = np.zeros(len(sizes))
    step[used] = np.linalg.lstsq(slopes[:, used] / sizes[used], shortfalls)[0] / sizes[used]
    return step


def _linearise(polys: Sequence[Poly], point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values (k,) and gradients (k, n), each constraint scaled by its largest slope.

    They are computed exactly, because far from the origin rounding would hide any violation.
    """
    ratios = [x.as_integer_ratio() for x in point.tolist()]
    common = lcm(*[bottom for _, bottom in ratios])
    tops = [top * (common // bottom) for top, bottom in ratios]
    rows = []
    for poly in polys:
        row, highest = [0] * (len(tops) + 1), degree(poly)
        for m, c in poly.items():
            weight, factors = c * common ** (highest - len(m)), [tops[axis] for axis in m]
            row[-1] += weight * prod(factors)
            for axis in set(m):
                k = m.index(axis)
                row[axis] += m.count(axis) * weight * common * prod(factors[:k] + factors[k + 1 :])
        size = max(map(abs, row[:-1])) or abs(row[-1]) or 1
        rows.append([entry / size for entry in row])
    table = np.array(rows)
    return table[:, -1], table[:, :-1]
