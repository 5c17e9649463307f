"""One non-empty part of the space, at given parameter values."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import prod

import numpy as np

from jaxdesign.algebra import dimension
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.exact import fixed
from jaxdesign.algebra.groups import Group, axes_of, restricted, tied
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry import rows as region_rows
from jaxdesign.geometry.bounding import MOST_ROOTS, bound, bound_rows, within
from jaxdesign.geometry.combinations import combinations
from jaxdesign.geometry.constraints import Face, Rule, split_pinched
from jaxdesign.geometry.enclosure import Enclosure, pave
from jaxdesign.geometry.pins import unstated
from jaxdesign.geometry.refusal import empty_space
from jaxdesign.geometry.region import Region
from jaxdesign.geometry.table import Table
from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Terms

# The rank of the polynomials on this many points is found within a second or so.
_MOST_RANKED = 4096
# A Gröbner basis for more variables with levels than this takes minutes.
MOST_REDUCED = 10


@dataclass(frozen=True)
class Piece:
    """A non-empty part.

    Its region has a row for each inequality, each axis with levels and each equality, in turn.
    The region of a table holds its rows, and more.
    """

    index: int  # among the parts of the space
    part: Part
    rules: list[Rule]  # the constraints as the user wrote them
    inequalities: list[Terms]  # in the user's units
    equalities: list[Terms]  # the user's own, and those that inequalities force; none for levels
    levels: dict[int, tuple[float, ...]]  # those within the box, in the user's units
    table: Table | None  # the feasible rows, if the part is a list of candidates
    enclosure: Enclosure
    region: Region

    @classmethod
    def build(
        cls,
        index: int,
        part: Part,
        rules: list[Rule],
        rows: np.ndarray | None,
        box: Enclosure,
        whole: Frame,
    ) -> "Piece":
        """The piece within its box. `whole` is the frame of the space."""
        # The relaxation needs an interior, so the description is made as tight as the set: no
        # level that the box rules out, and g >= 0 with -g >= 0 written as the equality that it is.
        levels, n, table = within(part.levels, box), len(box.low), None
        if rows is not None:
            levels = {axis: tuple(np.unique(rows[:, axis]).tolist()) for axis in levels}
            table = Table(rows, whole, tuple(levels))
        inequalities, pinched = split_pinched([r for r in rules if r.axes and not r.is_equality])
        equalities = [r.terms for r in rules if r.is_equality and r.terms] + pinched
        if box.pins:
            single = {a: own[0] for a, own in levels.items() if len(own) == 1}
            settled = {a: rounding.meant(part.levels[a], level) for a, level in single.items()}
            equalities += unstated(box.pins, equalities, settled, n)
        region = region_rows.region(part, inequalities, equalities, levels, box, whole)
        return cls(index, part, rules, inequalities, equalities, levels, table, box, region)

    @cached_property
    def face(self) -> Face:
        """The variables that are pinned to one value, and the constraints on the others."""
        box = self.enclosure
        flat = np.flatnonzero((box.low == box.high) & box.proved).tolist()
        values = {axis: Fraction(box.low[axis]) for axis in flat if axis not in self.levels}
        return Face.of(self.inequalities, self.equalities, values | dict(box.pins), self.levels)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The axes, in groups that share no constraint of the `face`. The piece is their product.

        A pinned axis is a group of its own, and a table ties all its axes.
        """
        ties = map(axes_of, self.face.inequalities + self.face.equalities)
        return (tuple(self._axes),) if self.table else tied(ties, self._axes)

    @property
    def polynomials(self) -> list[Terms]:
        """The rows of the region, in the user's units."""
        zeros = region_rows.written(self.part, self.levels, len(self._axes))
        return self.inequalities + zeros + self.equalities

    @property
    def variables(self) -> tuple[str, ...]:
        """Their names, if the piece has a constraint."""
        return next(iter(self.part.polynomials)).variables

    @property
    def is_finite(self) -> bool:
        """Whether it is a table, or every variable has levels or is pinned."""
        return bool(self.table) or len(self.levels) + len(self.face.pinned) == len(self._axes)

    @cached_property
    def rounded_equalities(self) -> list[Terms]:
        """Those on levels alone that hold only up to rounding, as x + y == π for sixths of π."""

        def is_exact(h: Terms) -> bool:
            axes = sorted(axes_of(h))
            rules = [r._replace(is_equality=True) for r in self.rules if r.terms is h]
            points = self._combinations(axes, rules, _MOST_RANKED)
            every = [self.part.levels[axis] for axis in axes]
            rows = (
                map(rounding.meant, every, row)
                for row in ([] if points is None else points.tolist())
            )
            return not any(fixed(h, dict(zip(axes, row, strict=True))) for row in rows)

        on_levels = (h for h in self.equalities if axes_of(h) and axes_of(h) <= self.levels.keys())
        return [] if self.table else [h for h in on_levels if not is_exact(h)]

    def combinations(self, axes: Sequence[int], limit: int) -> np.ndarray | None:
        """The feasible settings, in the user's units, of a group whose axes all have levels.

        None if there are more than `limit`, or they cannot be found with work in proportion.
        """
        rules = [rule for rule in self.rules if not rule.axes.isdisjoint(axes)]
        return self._combinations(axes, rules, limit)

    def listing(self, limit: int) -> np.ndarray | None:
        """The points of a finite piece, in the user's units; None if more than `limit`."""
        if self.table:
            return self.table.rows
        if not self.face.possible:
            return np.zeros((0, len(self._axes)))
        pinned, factors = self.face.pinned, {}
        stepped = [group for group in self.groups if group[0] not in pinned]
        # The groups are listed from the smallest, so that the largest gets the least room.
        for group in sorted(stepped, key=lambda g: prod(len(self.levels[axis]) for axis in g)):
            if (factor := self.combinations(group, limit)) is None:
                return None
            factors[group], limit = factor, limit // max(len(factor), 1)
        count = stride = prod(map(len, factors.values()))
        points = np.empty((count, len(self._axes)))
        points[:, list(pinned)] = [float(value) for value in pinned.values()]
        for group in stepped if count else ():
            stride //= len(factors[group])
            points[:, group] = factors[group][np.arange(count) // stride % len(factors[group])]
        return points

    def by_levels(self, axes: list[int], limit: int, whole: Frame) -> list["Piece"] | None:
        """A piece for each combination of levels on these axes, which are in no constraint.

        None if there are more than `limit`.
        """
        known = (self.index, self.part, self.rules)
        if self.table and axes:
            rows, codes = self.table.rows, np.zeros(len(self.table.rows), int)
            for axis in axes:
                pairs = codes * len(self.levels[axis]) + np.searchsorted(
                    self.levels[axis], rows[:, axis]
                )
                codes = np.unique(pairs, return_inverse=True)[1]
            if codes.max() >= limit:
                return None
            ends = np.cumsum(np.bincount(codes))[:-1]
            shares = np.split(rows[np.argsort(codes, kind="stable")], ends)
            return [Piece.build(*known, own, bound_rows(own), whole) for own in shares]
        count, pieces = prod(len(self.levels[axis]) for axis in axes), []
        if count > limit:
            return None
        if count == 1:
            return [self]
        for values in itertools.product(*(self.levels[axis] for axis in axes)):
            low, high = self.enclosure.low.copy(), self.enclosure.high.copy()
            low[axes] = high[axes] = values
            box = replace(self.enclosure, low=low, high=high)
            pieces.append(Piece.build(*known, None, box, whole))
        return pieces

    def unpinned(self, whole: Frame) -> "Piece":
        """The same set without the equalities that pins add, and so on a larger variety."""
        if not self.enclosure.pins:
            return self
        box = replace(self.enclosure, pins={})
        return Piece.build(self.index, self.part, self.rules, None, box, whole)

    def halves(self, axis: int, whole: Frame) -> list["Piece"]:
        """The slices with the lower and the upper levels of an axis, if they are not empty."""
        own, middle, slices = self.levels[axis], len(self.levels[axis]) // 2, []
        for kept in (own[:middle], own[middle:]):
            with suppress(EmptySpaceError):
                box = bound(self.rules, self.levels | {axis: kept}, self.variables)
                slices.append(Piece.build(self.index, self.part, self.rules, None, box, whole))
        return slices

    def dimension(
        self, degree: int, cap: int = dimension.CAP, axes: Sequence[int] | None = None
    ) -> int:
        """How many polynomials up to `degree` are independent where equalities and levels hold.

        They are in all the variables, or in `axes`, a union of groups. Past `cap` the result is
        only known to be larger than that. It may be too large, and is never too small, where
        equalities tie more levels than can be listed.
        """
        face = Face.of([], self.equalities, {}, self.levels)
        free = [axis for axis in (self._axes if axes is None else axes) if axis not in face.pinned]
        groups = tied(map(axes_of, face.equalities), free)
        return dimension.combined((self._by_degree(face, g, degree, cap) for g in groups), degree)

    def most_polynomials(self, degree: int) -> int:
        """The `dimension` on a curved variety, unless rounding could set two equalities at odds."""
        axes = [*self.levels, *(axis for h in self.equalities for axis in axes_of(h))]
        apart = len(axes) == len({*axes})
        return self.dimension(degree) if apart and self.region.is_curved else dimension.CAP

    def cells(
        self, frame: Frame, axes: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Small boxes that cover the part, as their corners in the coordinates of `frame`.

        Only `axes`, a union of groups, are divided.
        """
        divided = set(self._axes if axes is None else axes)
        # Rounded levels may miss an exact constraint on levels alone, so those are left out.
        inequalities, equalities = (
            [p for p in own if axes_of(p) & divided and not axes_of(p) <= self.levels.keys()]
            for own in (self.inequalities, self.equalities)
        )
        zeros = region_rows.written(self.part, self.levels, len(self._axes))
        equalities += [h for h in zeros if axes_of(h) & divided]
        try:
            lows, highs = pave(inequalities, equalities, self.enclosure)
        except EmptySpaceError:
            raise empty_space([self.part]) from None
        return frame.inward(lows), frame.inward(highs)

    @property
    def _axes(self) -> range:
        return range(len(self.enclosure.low))

    def _combinations(
        self, axes: Sequence[int], rules: list[Rule], limit: int
    ) -> np.ndarray | None:
        levels = {axis: self.levels[axis] for axis in axes}
        for axis in frozenset().union(*(rule.axes for rule in rules)) - levels.keys():
            pin = self.face.pinned.get(axis)
            # A variable that is not pinned stands only in terms that a pin cancels.
            levels[axis] = (float(self.enclosure.low[axis] if pin is None else pin),)
        points = combinations(levels, rules, len(self._axes), limit)
        return None if points is None else points[:, : len(axes)]

    def _by_degree(self, face: Face, group: Group, degree: int, cap: int) -> list[int]:
        n, inside = len(self._axes), set(group)
        equalities = [h for h in face.equalities if axes_of(h) <= inside]
        levels = {axis: self.levels[axis] for axis in group if axis in self.levels}
        if not equalities:
            return [1] * min([degree + 1, *map(len, levels.values())])
        if len(levels) == len(group):
            # Whether rounded levels meet an equality is no question for exact algebra.
            rules = [
                rule._replace(is_equality=True)
                for rule in self.rules
                if rule.axes & inside and any(rule.terms is h for h in self.equalities)
            ]
            points = self._combinations(group, rules, _MOST_RANKED)
            if points is not None and len(points):
                z = Frame.around(points.min(axis=0), points.max(axis=0)).inward(points)
                return np.bincount(Basis.orthonormal(z, degree).degrees).tolist()
        equalities = [h for h in equalities if h not in self.rounded_equalities]
        few = [axis for axis, own in levels.items() if len(own) <= MOST_ROOTS]
        zeros = [region_rows.zeros(self.part, axis, levels[axis], n) for axis in few]
        # The last variables lead, so an equality that fixes a range's variable needs no reduction.
        order = sorted(group, key=lambda axis: axis not in levels)
        ideal = [restricted(h, order) for h in zeros + equalities]
        return dimension.by_degree(ideal, len(group), degree, cap, reduced=len(few) <= MOST_REDUCED)
