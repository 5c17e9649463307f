"""The least box around a polyhedron, by the simplex method in integers.

Exact pivots need no scaling and no check of multipliers, and they decide emptiness too.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import gcd, isfinite, lcm

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.box import Box, empty_space, round_down, round_up
from jaxdesign.geometry.enclosure.integers import axes_of
from jaxdesign.geometry.enclosure.limits import Work


class _OutOfWorkError(Exception):
    """The allowance ended before the last pivot."""


def narrow_polytope(linear: Sequence[Poly], box: Box, work: Work) -> bool:
    """Apply linear constraints jointly, and say whether the box is now the least one."""
    axes = sorted({a for poly in linear for a in axes_of(poly) if box.low[a] != box.high[a]})
    rows, unit = _rows(linear, box, axes)
    tableau = _Tableau(rows, len(axes), work)
    try:
        tableau.make_feasible()
        for sign in (-1, 1):
            for variable, axis in enumerate(axes):
                top = tableau.maximise(variable, sign)
                if top is not None and sign > 0:
                    box.narrow(axis, high=round_up(top, tableau.bottom * unit))
                elif top is not None:
                    box.narrow(axis, low=round_down(top, tableau.bottom * unit))
    except _OutOfWorkError:
        return False
    return True


def _rows(linear: Sequence[Poly], box: Box, axes: list[int]) -> tuple[list[list[int]], int]:
    """Rows [a, b] for a·y + b >= 0, the box's sides first, and the unit in y = unit * x.

    The unit clears the denominators of the offsets, which keeps the slopes and the pivots short.
    The variables that are not among `axes` have one value, which goes into the offsets.
    """
    slopes, offsets = [], []
    for axis in axes:
        for sign, end in ((1, box.low[axis]), (-1, box.high[axis])):
            if isfinite(end):
                slopes.append([sign * (other == axis) for other in axes])
                offsets.append(Fraction(-sign * end))
    for poly in linear:
        row = [poly.get((axis,), 0) for axis in axes]
        pinned = (c * Fraction(box.low[m[0]]) for m, c in poly.items() if m and m[0] not in axes)
        common = gcd(*row) or 1
        slopes.append([c // common for c in row])
        offsets.append(sum(pinned, Fraction(poly.get((), 0))) / common)
    unit = lcm(*[b.denominator for b in offsets])
    scaled = [b.numerator * (unit // b.denominator) for b in offsets]
    return [[*a, b] for a, b in zip(slopes, scaled, strict=True)], unit


class _Tableau:
    """basic[r] = (table[r, :-1] · nonbasic + table[r, -1]) / bottom, where bottom > 0.

    Labels below `free` are the coordinates, of any sign. The rest are non-negative slacks.
    """

    def __init__(self, rows: list[list[int]], free: int, work: Work) -> None:
        self.table = np.array(rows, dtype=object)
        self.bottom = 1
        self.free = free
        self.nonbasic = list(range(free))
        self.basic = list(range(free, free + len(rows)))
        self.work = work

    def make_feasible(self) -> None:
        """Solve for the coordinates, then pivot by least labels until no slack is negative."""
        for column in range(self.free):
            if rows := self._slack_rows(self.table[:, column] != 0):
                self._pivot(rows[0], column)
        while rows := self._slack_rows(self.table[:, -1] < 0):
            row = min(rows, key=self.basic.__getitem__)
            columns = [j for j in range(self.free) if self.table[row, j] > 0]
            if not columns:
                raise empty_space()
            self._pivot(row, min(columns, key=self.nonbasic.__getitem__))

    def maximise(self, variable: int, sign: int) -> int | None:
        """The numerator of the coordinate where sign * coordinate is largest, if it is bounded."""
        if variable in self.nonbasic:
            return None
        goal = self.basic.index(variable)
        if any(self.table[goal, j] for j, label in enumerate(self.nonbasic) if label < self.free):
            return None
        stalled = False
        while columns := [j for j in range(self.free) if sign * self.table[goal, j] > 0]:
            # The steepest column is quicker, but only Bland's rule cannot cycle.
            ranks = self.nonbasic if stalled else -abs(self.table[goal])
            column = min(columns, key=ranks.__getitem__)
            row = self._blocking_row(column)
            if row is None:
                return None
            stalled = self.table[row, -1] == 0
            self._pivot(row, column)
        return int(self.table[goal, -1])

    def _slack_rows(self, mask: np.ndarray) -> list[int]:
        return [row for row in mask.nonzero()[0].tolist() if self.basic[row] >= self.free]

    def _blocking_row(self, column: int) -> int | None:
        """The slack that reaches zero first as `column` grows, the least label among equals."""
        slopes, values = self.table[:, column], self.table[:, -1]
        best = None
        for row in sorted(self._slack_rows(slopes < 0), key=self.basic.__getitem__):
            if best is None or values[row] * slopes[best] > values[best] * slopes[row]:
                best = row
        return best

    def _pivot(self, row: int, column: int) -> None:
        old, pivot = self.table, self.table[row, column]
        if not self.work.spend(old.size * (1 + (pivot.bit_length() / 200) ** 2) / 5):
            raise _OutOfWorkError
        # Every entry is a minor of the first table, so the division is exact.
        new = (old * pivot - old[:, column, None] * old[row]) // self.bottom
        new[row], new[:, column] = -old[row], old[:, column]
        new[row, column] = self.bottom
        self.table, self.bottom = (new, pivot) if pivot > 0 else (-new, -pivot)
        self.basic[row], self.nonbasic[column] = self.nonbasic[column], self.basic[row]
