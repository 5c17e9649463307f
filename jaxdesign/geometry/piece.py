"""One non-empty part of the space, at given parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from jaxdesign.algebra import dimension
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.exact import vanishing
from jaxdesign.algebra.groups import Group, axes_of, restricted, tied
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.bounding import MOST_ROOTS, within
from jaxdesign.geometry.combinations import combinations
from jaxdesign.geometry.constraints import Rule
from jaxdesign.geometry.enclosure import Enclosure, pave
from jaxdesign.geometry.region import Ladder, Region
from jaxdesign.messages import quote
from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.scalars import exact, number_text

# Where a polynomial's slope at a root is below this, the root cannot be found to 13 digits.
_GENTLE = 0.03
# A region has polynomials for its levels while they have this many roots, on one axis and in
# all. Past the first no digit of their values is left, and their cost grows with the square of
# the second.
_WRITTEN_ROOTS, _ALL_WRITTEN_ROOTS = 32, 128
# The rank of the polynomials on this many points is found within a second or so.
_MOST_RANKED = 4096
# A message quotes this many levels of a variable.
_QUOTED_LEVELS = 12


@dataclass(frozen=True)
class Piece:
    """A non-empty part.

    Its region has a row for each inequality, each axis with levels and each equality, in turn.
    """

    index: int  # among the parts of the space
    part: Part
    rules: list[Rule]  # the constraints as the user wrote them
    inequalities: list[Terms]  # in the user's units
    equalities: list[Terms]  # the user's own, and those that inequalities force; none for levels
    levels: dict[int, tuple[float, ...]]  # those within the box, in the user's units
    enclosure: Enclosure
    region: Region

    @classmethod
    def build(
        cls, index: int, part: Part, rules: list[Rule], box: Enclosure, whole: Frame
    ) -> "Piece":
        """The piece within its box. `whole` is the frame of the space."""
        # The relaxation needs an interior, so the description is made as tight as the set: no
        # level that the box rules out, and g >= 0 with -g >= 0 written as the equality that it is.
        levels, n = within(part.levels, box), len(box.low)
        inequalities, pinched = _pinch([r.terms for r in rules if r.axes and not r.is_equality])
        if box.proved and not (part.equalities or levels or pinched):
            flat = np.flatnonzero(box.low == box.high).tolist()
            pinched = [vanishing([exact(box.low[axis])], axis, n) for axis in flat]
        equalities = [r.terms for r in rules if r.is_equality and r.terms] + pinched
        region = _region(part, inequalities, equalities, levels, box, whole)
        return cls(index, part, rules, inequalities, equalities, levels, box, region)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The axes, in groups that share no constraint. The piece is their product."""
        return tied((rule.axes for rule in self.rules), range(len(self.enclosure.low)))

    @property
    def polynomials(self) -> list[Terms]:
        """The rows of the region, in the user's units."""
        n = len(self.enclosure.low)
        return self.inequalities + _written(self.part, self.levels, n) + self.equalities

    def dimension(
        self, degree: int, cap: int = dimension.CAP, axes: Sequence[int] | None = None
    ) -> int:
        """How many polynomials up to `degree` are independent where equalities and levels hold.

        They are in all the variables, or in `axes`, a union of groups. Past `cap` the result is
        only known to be larger than that.
        """
        every = range(len(self.enclosure.low)) if axes is None else axes
        groups = tied(map(axes_of, self.equalities), every)
        return dimension.combined((self._by_degree(g, degree, cap) for g in groups), degree)

    def cells(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Small boxes that cover the part, as their corners in the coordinates of `frame`."""
        n = len(self.enclosure.low)
        # Rounded levels may miss an exact constraint on levels alone, so those are left out.
        inequalities, equalities = (
            [p for p in polynomials if not axes_of(p) <= self.levels.keys()]
            for polynomials in (self.inequalities, self.equalities)
        )
        zeros = [h for h in _written(self.part, self.levels, n) if h]
        try:
            lows, highs = pave(inequalities, zeros + equalities, self.enclosure)
        except EmptySpaceError:
            raise empty_space([self.part]) from None
        return frame.inward(lows), frame.inward(highs)

    def _by_degree(self, group: Group, degree: int, cap: int) -> list[int]:
        n, inside = len(self.enclosure.low), set(group)
        equalities = [h for h in self.equalities if axes_of(h) <= inside]
        levels = {axis: self.levels[axis] for axis in group if axis in self.levels}
        if not equalities:
            return [1] * min([degree + 1, *map(len, levels.values())])
        if len(levels) == len(group):
            # Whether rounded levels meet an equality is no question for exact algebra.
            rules = [r for r in self.rules if r.is_equality and r.axes <= inside]
            if len(rules) == len(equalities):
                points = combinations(levels, rules, n, _MOST_RANKED)
                if points is not None:
                    return _by_degree_on(points, degree)
        zeros = [
            _zeros(self.part, a, own, n) for a, own in levels.items() if len(own) <= MOST_ROOTS
        ]
        ideal = [restricted(h, group) for h in zeros + equalities]
        return dimension.by_degree(ideal, len(group), degree, cap)


def empty_space(parts: list[Part], proved: bool = True) -> EmptySpaceError:
    """The refusal of a space with no point, quoting its constraints."""
    listed = "; nor all of ".join(", ".join(map(quote, _sources(part))) for part in parts)
    verdict = "The space is empty: no setting satisfies" if proved else "No setting was found with"
    return EmptySpaceError(f"{verdict} all of {listed}. Loosen or remove one of them.")


def _sources(part: Part) -> list[str]:
    """The text of each constraint, and of the levels of the variables that they use."""
    constraints = part.inequalities + part.equalities
    texts = [constraint.source for constraint in constraints]
    for polynomial in part.polynomials:
        for axis in sorted(axes_of(dict.fromkeys(polynomial.support, Fraction(1)))):
            if levels := part.levels.get(axis):
                shown = [*map(number_text, levels[:_QUOTED_LEVELS]), "…"][: len(levels)]
                texts.append(f"{polynomial.variables[axis]} in {{{', '.join(shown)}}}")
    return list(dict.fromkeys(texts))


def _by_degree_on(points: np.ndarray, degree: int) -> list[int]:
    """How many polynomials of each degree are independent of the lower ones on these points."""
    z = Frame.around(points.min(axis=0), points.max(axis=0)).inward(points)
    return np.bincount(Basis.orthonormal(z, degree).degrees).tolist()


def _zeros(part: Part, axis: int, levels: tuple[float, ...], n: int) -> Terms:
    return vanishing([rounding.meant(part.levels[axis], level) for level in levels], axis, n)


def _written(part: Part, levels: dict[int, tuple[float, ...]], n: int) -> list[Terms]:
    """For each axis with levels the polynomial that vanishes on them, or 0 if it is too large."""
    few = {axis for axis, own in levels.items() if len(own) <= _WRITTEN_ROOTS}
    if sum(len(levels[axis]) for axis in few) > _ALL_WRITTEN_ROOTS:
        few = set()
    return [_zeros(part, axis, own, n) if axis in few else {} for axis, own in levels.items()]


def _pinch(inequalities: list[Terms]) -> tuple[list[Terms], list[Terms]]:
    """Split inequalities into those that stay, and one of each pair that forces equality."""
    kept: dict[int, Terms] = {}
    alike: dict[frozenset, list[int]] = {}
    pinched: list[Terms] = []
    for row, g in enumerate(inequalities):
        rows = alike.setdefault(frozenset(g), [])
        twin = next((other for other in rows if _opposite(g, kept[other])), None)
        if twin is None:
            kept[row] = g
            rows.append(row)
        else:
            del kept[twin]
            rows.remove(twin)
            pinched.append(g)
    return list(kept.values()), pinched


def _opposite(g: Terms, other: Terms) -> bool:
    """Whether one is a negative multiple of the other, which has the same monomials."""
    ratios = (c / other[exponent] for exponent, c in g.items())
    first = next(ratios)
    return first < 0 and all(ratio == first for ratio in ratios)


def _region(
    part: Part,
    inequalities: list[Terms],
    equalities: list[Terms],
    levels: dict[int, tuple[float, ...]],
    box: Enclosure,
    whole: Frame,
) -> Region:
    n, own = len(box.low), Frame.around(box.low, box.high)
    shifted = [own.shift(terms) for terms in inequalities + _written(part, levels, n) + equalities]
    region = Region(
        Frame(whole.inward(own.centre), own.half / whole.half),
        Polynomials.stack(shifted, n, unit=True),
        np.arange(len(shifted)) >= len(inequalities),
    )
    constrained = frozenset().union(*map(axes_of, inequalities + equalities))
    axes, ladder = np.zeros((len(shifted), n)), {}
    for row, (axis, values) in enumerate(levels.items(), start=len(inequalities)):
        every, centre, half = part.levels[axis], own.centre[axis], own.half[axis]
        offsets = np.array(values) - centre
        if axis in constrained:
            offsets = np.array([rounding.meant(every, v) - Fraction(centre) for v in values], float)
        local = offsets / half
        # Repeats make the table as long at any parameter values, so that it can be batched.
        ladder[axis] = np.append(local, [local[-1]] * (len(every) - len(local)))
        if not shifted[row] or _least_slope(shifted[row], axis, local) < _GENTLE:
            axes[row, axis] = 1.0
    if not levels:
        return region
    return region._replace(axes=axes if axes.any() else None, levels=Ladder.of(ladder, n))


def _least_slope(zeros: Terms, axis: int, roots: np.ndarray) -> float:
    """The least slope of a polynomial in one variable at its roots, over its largest term."""
    size, coefficients = max(map(abs, zeros.values())), np.zeros(len(roots) + 1)
    for exponent, coefficient in zeros.items():
        coefficients[-1 - exponent[axis]] = coefficient / size
    return float(np.abs(np.polyval(np.polyder(coefficients), roots)).min())
