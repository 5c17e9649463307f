"""A piece as copies of the box [-1, 1]ᵏ, which halving divides into cells.

The k `axes` are variables of the piece, in the coordinates of its own box. Every other variable is
solved from the linear equalities, or is fixed: there is a slice for each combination of the levels
of those. An axis may have levels too, and its cells then reach from one level to another.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.exact import solve_linear
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.piece import Piece
from jaxdesign.spec import rounding


class Cells(NamedTuple):
    """Boxes, each within one slice."""

    slices: np.ndarray  # (ℓ,)
    low: np.ndarray  # (ℓ, k)
    high: np.ndarray

    @classmethod
    def join(cls, several: Sequence["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    @property
    def size(self) -> int:
        return len(self.slices)

    def take(self, rows: np.ndarray | slice) -> "Cells":
        return Cells(self.slices[rows], self.low[rows], self.high[rows])


@dataclass(frozen=True)
class Slices:
    """The point u of slice s is `origins[s] + u @ directions`, in the piece's own coordinates."""

    axes: tuple[int, ...]
    origins: np.ndarray  # (slices, n)
    directions: np.ndarray  # (k, n)
    levels: dict[int, np.ndarray]  # of those among the k axes that have some
    # How far, in any coordinate, a point of the piece may be from one of a slice; and from one
    # that meets the constraints, which give levels the benefit of a doubt.
    rounding: float
    doubt: float

    @classmethod
    def of(cls, piece: Piece, axes: Sequence[int], most: int) -> "Slices | None":
        """None unless these axes leave the other variables fixed, in at most so many ways."""
        box, table = piece.enclosure, piece.region.levels
        own, n = Frame.around(box.low, box.high), len(box.low)
        solved, free = _solved(piece), free_axes(piece)
        fixed = [axis for axis in free if axis not in axes]
        if piece.table or not (box.proved and axes and list(axes) == sorted({*axes} & {*free})):
            return None
        levels = {axis: table.on(axis) for axis in piece.levels} if table else {}
        if not levels.keys() >= {*fixed} or prod(len(levels[axis]) for axis in fixed) > most:
            return None
        # Each variable from the unsolved ones, and from the constant 1.
        affine = np.eye(n + 1, n)
        for axis, terms in solved.items():
            affine[axis, axis] = 0.0
            for exponent, c in terms.items():
                affine[exponent.index(1) if any(exponent) else n, axis] = c
        settings = np.array(list(itertools.product(*(levels[axis] for axis in fixed))))
        errors = np.zeros((1, 2))
        for axis, values in piece.levels.items():
            every = piece.part.levels[axis]
            off = max(abs(rounding.meant(every, v) - Fraction(v)) for v in values)
            doubt = rounding.doubt(every, np.array(values)).max()
            errors = np.r_[errors, np.array([[off, doubt]], float) / own.half[axis]]
        return cls(
            tuple(axes),
            affine[n] + settings @ affine[fixed],
            affine[list(axes)],
            {place: levels[axis] for place, axis in enumerate(axes) if axis in levels},
            *(errors.max(axis=0) + np.finfo(float).eps) * np.abs(affine).sum(axis=0).max(),
        )

    @property
    def whole(self) -> Cells:
        """Each slice as one cell."""
        low, high = (np.full((len(self.origins), len(self.axes)), end) for end in (-1.0, 1.0))
        for place, levels in self.levels.items():
            low[:, place], high[:, place] = levels[0], levels[-1]
        return Cells(np.arange(len(low)), low, high)

    def halves(self, cells: Cells, places: np.ndarray) -> Cells:
        """The lower and the upper half of each cell in turn, cut across the axis at its place.

        Of an odd number of levels, the lower half has one more.
        """
        rows = np.arange(cells.size)
        low, high = cells.low[rows, places], cells.high[rows, places]
        below, above = (low + high) / 2, (low + high) / 2
        for place, levels in self.levels.items():
            own = places == place
            first, last = np.searchsorted(levels, low[own]), np.searchsorted(levels, high[own])
            middle = (first + last) // 2
            below[own], above[own] = levels[middle], levels[np.minimum(middle + 1, last)]
        halves = cells.take(np.repeat(rows, 2))
        halves.high[2 * rows, places], halves.low[2 * rows + 1, places] = below, above
        return halves

    def points(self, slices: np.ndarray, u: np.ndarray) -> np.ndarray:
        """In the piece's own coordinates. The arguments broadcast."""
        return self.origins[slices] + u @ self.directions

    def degrees(self, orders: np.ndarray) -> np.ndarray:
        """The degree along each axis of a polynomial whose terms have these orders (terms, n)."""
        return (orders @ (self.directions != 0).T).max(axis=0, initial=0)


def free_axes(piece: Piece) -> list[int]:
    """The variables that have levels, or are neither pinned nor solved from linear equalities."""
    box, solved = piece.enclosure, _solved(piece)
    spread = (axis for axis in np.flatnonzero(box.low < box.high).tolist() if axis not in solved)
    return sorted({*spread, *piece.levels})


def _solved(piece: Piece) -> dict:
    own = Frame.around(piece.enclosure.low, piece.enclosure.high)
    return solve_linear([own.shift(h) for h in piece.equalities], set(piece.levels))[0]
