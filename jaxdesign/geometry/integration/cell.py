"""A basic set, split into groups of variables that share no constraint, and level by level."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from math import prod

import numpy as np

from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.geometry.domain import Piece
from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.law import Law, Plan, discrete, disjoint_union, product
from jaxdesign.geometry.integration.shapes import NoUniformLawError, chart_law
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.rounding import meant

_MOST_COMBINATIONS = 2**20
_MOST_SLICES = 2**10


@dataclass(frozen=True)
class Cell:
    """Constraints in the domain's coordinates z, and a box that holds the set."""

    inequalities: list[Terms]
    equalities: list[Terms]  # other than those of the levels
    levels: dict[int, set[Fraction]]
    low: np.ndarray
    high: np.ndarray
    units: np.ndarray  # the length of each axis of z in the user's units

    @classmethod
    def of(cls, piece: Piece, frame: Frame) -> "Cell":
        levels = {
            axis: {
                (meant(piece.part.levels[axis], v) - Fraction(frame.centre[axis]))
                / Fraction(frame.half[axis])
                for v in vs
            }
            for axis, vs in piece.levels.items()
        }
        inequalities = [frame.shift(g) for g in piece.inequalities]
        equalities = [frame.shift(h) for h in piece.equalities]
        low, high = frame.inward(piece.enclosure.low), frame.inward(piece.enclosure.high)
        return cls(inequalities, equalities, levels, low, high, frame.half)

    def meet(self, other: "Cell") -> "Cell | None":
        """The intersection, or None if the boxes show it to be empty."""
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        if (low > high).any():
            return None
        shared = {a: self.levels[a] & other.levels[a] for a in self.levels.keys() & other.levels}
        return Cell(
            _distinct(self.inequalities + other.inequalities),
            _distinct(map(_monic, self.equalities + other.equalities)),
            self.levels | other.levels | shared,
            low,
            high,
            self.units,
        )

    def fix(self, axis: int, value: Fraction) -> "Cell":
        """The slice at one level."""
        return replace(
            self,
            inequalities=[_substitute(g, axis, value) for g in self.inequalities],
            equalities=[_substitute(h, axis, value) for h in self.equalities],
            levels=self.levels | {axis: {value}},
        )

    def stack(self, axes: list[int], frame: Frame) -> tuple[Polynomials, np.ndarray]:
        """The constraints on a group of axes, in the frame; and which are equalities."""
        g, h = (
            [t for t in ts if _axes(t) & {*axes}] for ts in (self.inequalities, self.equalities)
        )
        own = [frame.shift({tuple(e[a] for a in axes): c for e, c in t.items()}) for t in g + h]
        return Polynomials.stack(own, len(axes), unit=True), np.arange(len(own)) >= len(g)


def cell_law(plan: Plan, cell: Cell, axes: list[int]) -> Law | None:
    """The law on these axes, which share no constraint with the others. None if it has no mass."""
    if any(sum(g.values()) < 0 for g in cell.inequalities if not _axes(g)):
        return None
    if any(h and not _axes(h) for h in cell.equalities):
        return None
    groups, laws = _groups(cell, axes), []
    for group in groups:
        if (law := _group_law(plan, cell, group)) is None:
            return None
        laws.append(law)
    order = np.argsort(np.concatenate(groups))
    return reduce(partial(product, plan), laws).mapped(lambda z: z[:, order])


def highest(laws: Iterable[Law | None]) -> list[Law]:
    """The laws of the highest dimension, beside which the others have no mass."""
    found = [law for law in laws if law is not None]
    top = max((law.dimension for law in found), default=0)
    return [law for law in found if law.dimension == top]


def _group_law(plan: Plan, cell: Cell, axes: list[int]) -> Law | None:
    stepped = [axis for axis in axes if axis in cell.levels]
    count = prod(len(cell.levels[axis]) for axis in stepped)
    if count > (_MOST_COMBINATIONS if stepped == axes else _MOST_SLICES):
        raise NoUniformLawError(f"its constraints tie {count:,} combinations of levels together")
    if stepped == axes:
        return _combinations(plan, cell, axes)
    if stepped:
        slices = (cell.fix(stepped[0], value) for value in sorted(cell.levels[stepped[0]]))
        laws = highest(cell_law(plan, one, axes) for one in slices)
        return disjoint_union(plan, laws) if laws else None
    frame = Frame.around(cell.low[axes], cell.high[axes])
    chart = Chart.build(*cell.stack(axes, frame), frame.half * cell.units[axes])
    law = chart and chart_law(plan, chart)
    return law.mapped(frame.outward) if law else None


def _combinations(plan: Plan, cell: Cell, axes: list[int]) -> Law | None:
    """The law on the combinations of levels that meet the constraints."""
    grids = np.meshgrid(*(np.array(sorted(cell.levels[axis]), float) for axis in axes))
    points = np.column_stack([grid.ravel() for grid in grids])
    constraints, equality = cell.stack(axes, Frame(np.zeros(len(axes)), np.ones(len(axes))))
    values = constraints.values(points)
    points = points[(np.where(equality, np.abs(values), -values) <= ZERO).all(axis=1)]
    return discrete(plan, points) if len(points) else None


def _groups(cell: Cell, axes: list[int]) -> list[list[int]]:
    groups = [{axis} for axis in axes]
    for tied in map(_axes, cell.inequalities + cell.equalities):
        if joined := [group for group in groups if group & tied]:
            groups = [group for group in groups if not group & tied] + [set().union(*joined)]
    return sorted(map(sorted, groups))


def _axes(terms: Terms) -> set[int]:
    return {axis for exponent in terms for axis, power in enumerate(exponent) if power}


def _substitute(terms: Terms, axis: int, value: Fraction) -> Terms:
    result: Terms = {}
    for exponent, coefficient in terms.items():
        rest = (*exponent[:axis], 0, *exponent[axis + 1 :])
        result[rest] = result.get(rest, 0) + coefficient * value ** exponent[axis]
    return {exponent: c for exponent, c in result.items() if c}


def _monic(terms: Terms) -> Terms:
    return {exponent: c / terms[max(terms)] for exponent, c in terms.items()}


def _distinct(polynomials: Iterable[Terms]) -> list[Terms]:
    return list({frozenset(terms.items()): terms for terms in polynomials}.values())
