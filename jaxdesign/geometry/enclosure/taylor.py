"""Upper bounds of a polynomial on many cells of the unit cube at once, safe against rounding."""

from dataclasses import dataclass
from itertools import product
from math import comb, prod

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.integers import axes_of, degree
from jaxdesign.geometry.enclosure.limits import MAX_TAYLOR_TERMS, ROUNDING


@dataclass(frozen=True)
class TaylorTable:
    """The Taylor coefficients at a point are the monomials at that point times `matrix`."""

    axes: list[int]
    exponents: np.ndarray  # (terms, axes): every divisor of a monomial, the constant first
    matrix: np.ndarray  # (terms, terms)
    error: float

    def cost(self, cells: int) -> float:
        terms = len(self.matrix)
        return 40 + 15 * len(self.axes) + cells * terms * (len(self.axes) + 4 + terms / 20) / 300

    def upper_bounds(self, centres: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """One bound for each cell, from centres (cells, n) and their common radius (n,)."""
        monomials = np.ones((len(self.matrix), len(centres)))
        for axis, powers in zip(self.axes, self.exponents.T, strict=True):
            monomials *= np.vander(centres[:, axis], powers.max() + 1, increasing=True).T[powers]
        series = monomials.T @ self.matrix
        is_even = ~(self.exponents[1:] % 2).any(axis=1)
        rises = np.where(is_even, np.maximum(series[:, 1:], 0), np.abs(series[:, 1:]))
        reach = np.prod(radius[self.axes] ** self.exponents[1:], axis=1)
        return series[:, 0] + rises @ reach + self.error


def taylor_table(poly: Poly) -> TaylorTable | None:
    """The table of a positive multiple of `poly`, or None if it would be too large."""
    axes = axes_of(poly)
    total = sum(map(abs, poly.values()))
    places = {(0,) * len(axes): 0}
    entries = []
    for monomial, c in poly.items():
        exponent = [monomial.count(axis) for axis in axes]
        for part in product(*[range(power + 1) for power in exponent]):
            rest = tuple(power - k for power, k in zip(exponent, part, strict=True))
            row = places.setdefault(rest, len(places))
            column = places.setdefault(part, len(places))
            entries.append((row, column, c * prod(map(comb, exponent, part)) / total))
            if len(places) > MAX_TAYLOR_TERMS:
                return None
    matrix = np.zeros((len(places), len(places)))
    for row, column, value in entries:
        matrix[row, column] = value
    # On a cell of the unit cube |centre| + radius <= 1, so the products summed in a bound have
    # sizes that add up to 1 at most. Each passes through no more than this many operations.
    operations = 2 * (len(places) + degree(poly) + len(axes) + 2)
    return TaylorTable(axes, np.array(list(places), dtype=int), matrix, operations * ROUNDING)
