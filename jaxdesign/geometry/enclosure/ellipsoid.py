"""The least box around an ellipsoid, by completing the square in integers."""

from math import isqrt, lcm

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.box import Box, empty_space, round_down, round_up
from jaxdesign.geometry.enclosure.integers import axes_of
from jaxdesign.geometry.enclosure.limits import GUARD_BITS, Work


def narrow_ellipsoid(poly: Poly, box: Box, work: Work) -> bool:
    """Apply a quadratic if it is strictly concave in its variables, and say whether it is.

    With poly = c + b·x - x·Ax / 2, the centre is A⁻¹b, and the square of the half-width on
    axis i is (2c + b·A⁻¹b) (A⁻¹)ᵢᵢ.
    """
    axes = axes_of(poly)
    if any(poly.get((axis, axis), 0) >= 0 for axis in axes):
        return False
    slopes = [poly.get((axis,), 0) for axis in axes]
    is_rotated = any(len(m) == 2 and m[0] != m[1] for m in poly)
    if is_rotated and not work.spend(_elimination_cost(poly, len(axes))):
        return False
    solution = (_solve_dense if is_rotated else _solve_diagonal)(poly, axes, slopes)
    if solution is None:
        return False
    centres, diagonal, bottom = solution
    height = 2 * poly.get((), 0) * bottom + sum(b * x for b, x in zip(slopes, centres, strict=True))
    if height < 0:
        raise empty_space()
    bottom <<= GUARD_BITS
    for axis, centre, entry in zip(axes, centres, diagonal, strict=True):
        square = (height * entry) << (2 * GUARD_BITS)
        reach = isqrt(square - 1) + 1 if square else 0
        middle = centre << GUARD_BITS
        box.narrow(axis, round_down(middle - reach, bottom), round_up(middle + reach, bottom))
    return True


def _elimination_cost(poly: Poly, size: int) -> float:
    bits = size * max(c.bit_length() for m, c in poly.items() if len(m) == 2)
    return size**3 * (1 + (bits / 600) ** 2) / 3


# The numerators of A⁻¹b and of the diagonal of A⁻¹, and their positive common denominator.
_Solution = tuple[list[int], list[int], int]


def _solve_diagonal(poly: Poly, axes: list[int], slopes: list[int]) -> _Solution:
    entries = [-2 * poly[axis, axis] for axis in axes]
    bottom = lcm(*entries)
    diagonal = [bottom // entry for entry in entries]
    return [b * d for b, d in zip(slopes, diagonal, strict=True)], diagonal, bottom


def _solve_dense(poly: Poly, axes: list[int], slopes: list[int]) -> _Solution | None:
    """Fraction-free Gauss-Jordan elimination. None unless A is positive definite."""
    rows = [
        [-poly.get((min(i, j), max(i, j)), 0) * (1 + (i == j)) for j in axes]
        + [int(i == j) for j in axes]
        + [slope]
        for i, slope in zip(axes, slopes, strict=True)
    ]
    table, previous = np.array(rows, dtype=object), 1
    for k in range(len(axes)):
        # The pivots are the leading minors, so this is Sylvester's criterion.
        pivot, row = table[k, k], table[k]
        if pivot <= 0:
            return None
        table = (table * pivot - np.outer(table[:, k], row)) // previous
        table[k], previous = row, pivot
    return list(table[:, -1]), list(table.diagonal(len(axes))), previous
