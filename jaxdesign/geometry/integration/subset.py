"""A basic set in the user's units, with exact constraints: what integration cuts and intersects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from jaxdesign.algebra.exact import degree_of, fixed
from jaxdesign.algebra.groups import Group, axes_of, restricted, tied
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.algebra.varieties import irreducible_factors, normal_form
from jaxdesign.geometry.combinations import combinations
from jaxdesign.geometry.constraints import Face, Rule
from jaxdesign.geometry.piece import Piece
from jaxdesign.spec import rounding
from jaxdesign.spec.polynomial import Terms


@dataclass(frozen=True)
class Subset:
    """A pinned variable counts as having one level, and stands in no polynomial."""

    inequalities: list[Terms]
    equalities: list[Terms]
    tests: list[Rule]  # the constraints on levels alone, which allow for their rounding
    levels: dict[int, tuple[float, ...]]
    low: np.ndarray  # a box that holds the set
    high: np.ndarray

    @classmethod
    def of(cls, piece: Piece, *, among_others: bool) -> "Subset | None":
        """None if it is empty. Among others, equal levels must be equal floats."""
        face, stepped, box = piece.face, piece.levels.keys(), piece.enclosure
        levels = {axis: (float(value),) for axis, value in face.pinned.items()} | piece.levels
        varied, tests = {axis for axis in stepped if len(levels[axis]) > 1}, []
        for rule in piece.rules:
            if not rule.axes.isdisjoint(varied) and rule.axes <= levels.keys():
                tests.append(rule)
        inequalities, equalities = (
            [p for p in own if not axes_of(p) <= stepped]
            for own in (face.inequalities, face.equalities)
        )
        constrained = frozenset().union(*(rule.axes for rule in piece.rules))
        for axis in stepped if among_others else stepped & constrained:
            levels[axis] = _as_meant(piece.part.levels[axis], levels[axis])
        subset = cls(inequalities, equalities, tests, levels, box.low, box.high)
        return (
            subset.at({axis: levels[axis][0] for axis in stepped - varied})
            if face.possible
            else None
        )

    @property
    def variety(self) -> tuple:
        """Equal for two subsets in normal form if, and only if, they can overlap in mass."""
        return frozenset(self.levels), frozenset(frozenset(h.items()) for h in self.equalities)

    @property
    def constraints(self) -> frozenset:
        """Equal for two subsets on one variety that are the same but for their levels."""
        inequalities = (frozenset(g.items()) for g in self.inequalities)
        return frozenset([*inequalities, *((t.polynomial, t.is_equality) for t in self.tests)])

    def groups(self, axes: Iterable[int]) -> tuple[Group, ...]:
        """The axes that are not pinned, in groups that share no constraint."""
        ties = [*map(axes_of, self.inequalities + self.equalities), *(t.axes for t in self.tests)]
        return tied(ties, (axis for axis in axes if not self.is_pinned(axis)))

    def is_pinned(self, axis: int) -> bool:
        return len(self.levels.get(axis, ())) == 1

    def on(self, axes: Sequence[int]) -> "Subset":
        """The subset with only the constraints of a group."""
        inequalities, equalities = (
            [p for p in own if not axes_of(p).isdisjoint(axes)]
            for own in (self.inequalities, self.equalities)
        )
        tests = [test for test in self.tests if not test.axes.isdisjoint(axes)]
        return Subset(inequalities, equalities, tests, self.levels, self.low, self.high)

    def at(self, values: Mapping[int, float]) -> "Subset | None":
        """The slice at one level of each of these axes, which may pin others; None if empty."""
        exact = {axis: rounding.meant(self.levels[axis], value) for axis, value in values.items()}
        levels = self.levels | {axis: (value,) for axis, value in values.items()}
        face = Face.of(self.inequalities, self.equalities, exact, self.levels)
        levels |= {axis: (float(v),) for axis, v in face.pinned.items() if axis not in levels}
        tests, settled = list[Rule](), list[Rule]()
        for test in self.tests:
            is_settled = all(len(levels[axis]) == 1 for axis in test.axes)
            (settled if is_settled else tests).append(test)
        if not face.possible or (settled and not self._passes(settled, levels)):
            return None
        return Subset(face.inequalities, face.equalities, tests, levels, self.low, self.high)

    def among(self, axis: int, levels: tuple[float, ...]) -> "Subset | None":
        """The subset with only these of an axis's levels; None if that leaves it empty."""
        if levels == self.levels[axis]:
            return self
        if len(levels) == 1:
            return self.at({axis: levels[0]})
        return replace(self, levels=self.levels | {axis: levels})

    def meet(self, other: "Subset") -> "Subset | None":
        """The intersection with a subset of the same variety and levels; None if the boxes miss."""
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        if (low > high).any():
            return None
        fresh = [g for g in other.inequalities if g not in self.inequalities]
        tests = self.tests + other.tests
        return Subset(self.inequalities + fresh, self.equalities, tests, self.levels, low, high)

    def components(self) -> Iterator["Subset"]:
        """Subsets in normal form with this one as their union: no equality of theirs has factors.

        An equality that is the product of two is a union of two surfaces, which may be shared with
        another part; and a repeated factor has no gradient to give the surface an area.
        """
        equalities = normal_form(self.equalities)
        subset = replace(self, equalities=equalities).at({}) if equalities is not None else None
        if subset is None:
            return
        if len(subset.levels) > len(self.levels):
            yield from subset.components()
            return
        for h in (h for h in subset.equalities if degree_of(h) > 1):
            factors = irreducible_factors(h)
            if len(factors) > 1 or degree_of(factors[0]) < degree_of(h):
                others = [other for other in subset.equalities if other is not h]
                for factor in factors:
                    yield from replace(subset, equalities=[*others, factor]).components()
                return
        yield subset

    def settings(self, axes: Sequence[int], limit: int) -> np.ndarray | None:
        """The combinations of levels on these axes that pass the tests; None if over `limit`.

        A test that has any other axis with several levels is left for later.
        """
        tests = [t for t in self.tests if all(a in axes or self.is_pinned(a) for a in t.axes)]
        every = dict.fromkeys([*axes, *(axis for test in tests for axis in test.axes)])
        points = combinations({a: self.levels[a] for a in every}, tests, len(self.low), limit)
        return None if points is None else points[:, : len(axes)]

    def frame(self, axes: Sequence[int]) -> Frame:
        """The frame of the subset's box on these axes."""
        return Frame.around(self.low[list(axes)], self.high[list(axes)])

    def stack(self, axes: Sequence[int]) -> tuple[Polynomials, np.ndarray]:
        """The constraints and tests of a group, in its `frame`; and which are equalities."""
        rows = [(g, False) for g in self.inequalities] + [(h, True) for h in self.equalities]
        for test in self.tests:
            pins = {a: Fraction(self.levels[a][0]) for a in test.axes if a not in axes}
            rows.append((fixed(test.terms, pins), test.is_equality))
        frame = self.frame(axes)
        own = [frame.shift(restricted(terms, axes)) for terms, _ in rows]
        return Polynomials.stack(own, len(axes), unit=True), np.array(
            [kind for _, kind in rows], bool
        )

    def _passes(self, tests: list[Rule], levels: dict[int, tuple[float, ...]]) -> bool:
        point, doubts = np.zeros((2, 1, len(self.low)))
        for axis in frozenset().union(*(test.axes for test in tests)):
            point[0, axis] = levels[axis][0]
            doubts[:, axis] = rounding.doubt(self.levels[axis], point[:, axis])
        return all(test.holds(point, doubts)[0] for test in tests)


@lru_cache(maxsize=256)
def _as_meant(every: tuple[float, ...], levels: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(dict.fromkeys(float(rounding.meant(every, level)) for level in levels))
