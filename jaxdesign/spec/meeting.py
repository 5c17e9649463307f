"""Whether points meet constraints, if each coordinate may be off by a given step."""

from collections.abc import Mapping

import numpy as np

from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial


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


def meet_all(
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
    return meet_all(part, inside, rows, steps, parameters)
