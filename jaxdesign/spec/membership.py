"""Whether points lie in a space, to a tolerance that follows the units of each variable."""

import math
import statistics
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial

# A point counts as inside if moving each coordinate by this share of its size would bring it in.
MEMBERSHIP_TOLERANCE = 1e-9


def contains(
    parts: Sequence[Part], points: np.ndarray, parameters: Mapping[str, float]
) -> np.ndarray:
    """Booleans of shape (...) for points of shape (..., n): whether each lies in some part."""
    inside = np.zeros(points.shape[:-1], dtype=bool)
    with np.errstate(all="ignore"):  # A point that overflows is outside, which is no error.
        for part in parts:
            if (undecided := ~inside).any():
                test = _in_part if part.table is None else _in_table
                inside[undecided] = test(part, points[undecided], parameters)
    return inside


def meets(
    polynomial: Polynomial,
    is_equality: bool,
    points: np.ndarray,
    steps: np.ndarray,
    parameters: Mapping[str, float],
) -> np.ndarray:
    """Whether a constraint holds at points (ℓ, n), up to what the steps along all axes change."""
    with np.errstate(all="ignore"):
        value = polynomial.evaluate(points, parameters)
        miss = np.abs(value) if is_equality else -value
        rows = np.flatnonzero(miss > 0)
        moved, slack = points[rows], np.zeros(len(rows))
        for axis in sorted(polynomial.axes) if len(rows) else ():
            moved[:, axis] += steps[rows, axis]
            slack += np.abs(polynomial.evaluate(moved, parameters) - value[rows])
            moved[:, axis] = points[rows, axis]
        miss[rows] -= np.where(np.isfinite(slack), slack, 0.0)
    return miss <= 0


def _in_part(part: Part, points: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
    shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1]).copy()
    lengths = _typical_lengths(part, points.shape[-1], parameters)
    steps = MEMBERSHIP_TOLERANCE * np.maximum(np.abs(points), lengths)
    inside = np.isfinite(points).all(axis=-1)
    # A coordinate near a level stands for that level, which then meets a constraint or does not.
    for axis, levels in part.levels.items():
        level = np.array(levels)[rounding.nearest(levels, points[:, axis])]
        inside &= np.abs(points[:, axis] - level) <= steps[:, axis]
        points[:, axis], steps[:, axis] = level, rounding.doubt(levels, level)
    return _meet_all(part, inside, points, steps, parameters).reshape(shape)


def _meet_all(
    part: Part,
    inside: np.ndarray,
    points: np.ndarray,
    steps: np.ndarray,
    parameters: Mapping[str, float],
) -> np.ndarray:
    """Which of the points that are `inside` so far meet the constraints. Equalities reject most."""
    for is_equality, constraints in ((True, part.equalities), (False, part.inequalities)):
        for constraint in constraints:
            if inside.any():
                inside = inside & meets(
                    constraint.polynomial, is_equality, points, steps, parameters
                )
    return inside


def chosen(part: Part, rows: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
    """Whether each row of a table meets a part's levels and constraints, up to its own rounding."""
    inside, steps = np.ones(len(rows), dtype=bool), np.empty_like(rows)
    for axis, column in enumerate((rows if part.table is None else part.table).T):
        steps[:, axis] = rounding.doubt((column.min(), column.max()), rows[:, axis])
    for axis, levels in part.levels.items():
        level = np.array(levels)[rounding.nearest(levels, rows[:, axis])]
        inside &= np.abs(rows[:, axis] - level) <= steps[:, axis] + rounding.doubt(levels, level)
    return _meet_all(part, inside, rows, steps, parameters)


def _in_table(part: Part, points: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
    """A point near a row stands for that row, which the constraints then choose or do not."""
    assert part.table is not None
    rows = part.row_finder(points.reshape(-1, points.shape[-1]))
    inside = rows >= 0
    inside[inside] = chosen(part, part.table[rows[inside]], parameters)
    return inside.reshape(points.shape[:-1])


def _typical_lengths(part: Part, n: int, parameters: Mapping[str, float]) -> np.ndarray:
    """A size for each variable, which a coordinate near zero cannot supply by itself.

    A constraint suggests the length at which a pure power of the variable balances its lowest
    term along that axis. The median discards the odd constraint that is nearly parallel to it.
    """
    logs: list[list[float]] = [[] for _ in range(n)]
    for axis, levels in part.levels.items():
        if sizes := [abs(level) for level in levels if level]:
            logs[axis].append(math.log(statistics.median_high(sizes)))
    for polynomial in part.polynomials:
        terms = polynomial.terms(parameters)
        for axis in polynomial.axes:
            along = {power[axis]: c for power, c in terms.items() if sum(power) == power[axis]}
            if len(along) > 1:
                low, high = min(along), max(along)
                logs[axis].append(_log_size(along[low] / along[high]) / (high - low))
    fallback = [value for values in logs for value in values] or [0.0]
    return np.exp([statistics.median_low(values or fallback) for values in logs])


def _log_size(value: Fraction) -> float:
    return math.log(abs(value.numerator)) - math.log(value.denominator)
