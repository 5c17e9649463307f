"""The space, exactly: its parts, and their slices, in which labels and tied levels are fixed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, fmpz_mpoly_ctx, fmpz_mpoly_vec

from jaxdesign.rigorous.matrices import rational
from jaxdesign.rigorous.outcomes import check_size
from jaxdesign.rigorous.polynomials import Coordinates, Poly, axes_of, constant_of, size_of
from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part

# Listing this many combinations of levels, or rows of a table, takes some tens of seconds.
MOST_SETTINGS = 300_000
# The polynomial that vanishes on more levels than this has a higher degree than any proof.
_MOST_ROOTS = 128
# Buchberger's algorithm stops at this many polynomials, terms in one, or bits in a coefficient.
_GROEBNER_LIMITS = (100, 5_000, 20_000)


@dataclass(frozen=True)
class Level:
    stored: float  # in the user's units; the index, for a label
    z: fmpq  # as it was meant: 0.20000000000000018 among tenths is 1/5
    doubt: fmpq  # how far its rounding may have moved it, in z


Setting = dict[int, Level]


class Ideal:
    """Polynomials that vanish on a set. A remainder has the dividend's values there."""

    def __init__(self, generators: Sequence[Poly]) -> None:
        self.generators = [h for h in generators if not h.is_zero()]
        if len(self.generators) > 1:
            # Soundness needs only members of the ideal, so an unfinished basis will do.
            ring = self.generators[0].context()
            integers: Any = fmpz_mpoly_ctx.get(ring.names(), ring.ordering())
            whole: Any = fmpz_mpoly_vec(
                [integers.from_dict(_whole(h)) for h in self.generators], integers
            )
            basis, _ = whole.buchberger_naive(_GROEBNER_LIMITS)
            self.generators = [ring.from_dict(h.to_dict()) for h in basis]

    def remainder(self, polynomial: Poly) -> Poly:
        before = None
        while before is None or polynomial != before:
            before = polynomial
            for h in self.generators:
                polynomial = polynomial % h
        return polynomial


class ExactPart:
    """The constraints of one part in z, numbered as the file format numbers them."""

    def __init__(
        self,
        part: Part,
        parameters: Mapping[str, float],
        coordinates: Coordinates,
        categories: Sequence[int],
    ) -> None:
        self.coordinates, self.categories, self.table = coordinates, categories, part.table
        stated, self.equalities = (
            [coordinates.polynomial(c.polynomial.terms(parameters)) for c in own]
            for own in (part.inequalities, part.equalities)
        )
        self.equalities = [h for h in self.equalities if not h.is_zero()]
        self.inequalities: list[Poly] = []
        for g in stated:
            opposite = -g / size_of(g)
            if g.is_constant():  # A parameter's value has removed the variables.
                self.equalities += [g] if constant_of(g) < 0 else []
            elif twins := [f for f in self.inequalities if f / size_of(f) == opposite]:
                self.inequalities.remove(twins[0])
                self.equalities.append(g)
            else:
                self.inequalities.append(g)
        self.levels = {axis: self._read(axis, own) for axis, own in part.levels.items()}
        signed = [(g, False) for g in self.inequalities] + [(h, True) for h in self.equalities]
        self._rules = [(p, is_equality, axes_of(p)) for p, is_equality in signed]

    @property
    def tied(self) -> list[int]:
        """The categories, and the variables with levels that some constraint has."""
        used = set(self.categories).union(*(axes for *_, axes in self._rules))
        return sorted(used & self.levels.keys())

    def settings(self, axes: Sequence[int]) -> list[Setting]:
        """The combinations of levels that meet every constraint on these axes alone."""
        found: list[Setting] = [{}] if self.admits({}) else []
        for axis in axes:
            count = len(found) * len(self.levels[axis])
            check_size(count, MOST_SETTINGS, "the number of combinations of levels")
            longer = ({**one, axis: level} for one in found for level in self.levels[axis])
            found = [one for one in longer if self.admits(one, newest=axis)]
        return found

    def rows(self, among: Sequence[int] | None = None) -> Iterator[Setting]:
        """The rows of the table that the levels and the constraints choose."""
        assert self.table is not None
        for row in (self.table if among is None else self.table[among]).tolist():
            setting = {axis: self._cells[axis][cell] for axis, cell in enumerate(row)}
            listed = (
                any(abs(setting[axis].z - one.z) <= setting[axis].doubt + one.doubt for one in own)
                for axis, own in self.levels.items()
            )
            if all(listed) and self.admits(setting):
                yield setting

    def admits(self, setting: Setting, newest: int | None = None) -> bool:
        """Whether no constraint on these axes alone misses by more than their doubt explains."""
        for polynomial, is_equality, axes in self._rules:
            if axes <= setting.keys() and (newest is None or newest in axes):
                z = [setting[i].z if i in axes else fmpq(0) for i in range(len(self.coordinates.z))]
                value = polynomial(*z)
                if (miss := abs(value) if is_equality else -value) > 0:
                    moved = ([*z[:i], z[i] + setting[i].doubt, *z[i + 1 :]] for i in axes)
                    if miss > sum(abs(polynomial(*other) - value) for other in moved):
                        return False
        return True

    def solved(self, kept: set[int]) -> tuple[list[Poly], list[Poly]]:
        """Each variable as the linear equalities give it, and the equalities that are left.

        One is solved for the continuous variable with the largest coefficient, if possible among
        those that a proof has not `kept`.
        """
        gens = self.coordinates.z
        images, left = list(gens), []
        for h in self.equalities:
            if h.total_degree() == 1:
                h = h.compose(*images)
                free = sorted(axes_of(h) - self.levels.keys())
                if slopes := {axis: constant_of(h.derivative(axis)) for axis in free}:
                    pivot = -max((i not in kept, abs(c), -i) for i, c in slopes.items())[2]
                    lines = [z - h / slopes[i] if i == pivot else z for i, z in enumerate(gens)]
                    images = [image.compose(*lines) for image in images]
                    continue
            left += [] if h.is_zero() else [h]
        return images, left

    def nearest(self, axis: int, x: float) -> Level:
        return min(self.levels[axis], key=lambda level: abs(level.stored - x))

    def vanishing(self, axis: int) -> Poly:
        """A polynomial that is 0 on all the levels of an axis."""
        z, levels = self.coordinates.z[axis], self.levels[axis]
        return prod(z - level.z for level in levels) if len(levels) <= _MOST_ROOTS else 0 * z

    @cached_property
    def _cells(self) -> list[dict[float, Level]]:
        assert self.table is not None
        check_size(len(self.table), MOST_SETTINGS, "the number of rows")
        columns = (self._read(axis, np.unique(c).tolist()) for axis, c in enumerate(self.table.T))
        return [{level.stored: level for level in column} for column in columns]

    def _read(self, axis: int, values: Sequence[float]) -> list[Level]:
        doubts, half = (
            rounding.doubt(values, np.array(values)).tolist(),
            self.coordinates.half[axis],
        )
        meant = (rational(rounding.meant(values, value)) for value in values)
        return [
            Level(value, self.coordinates.inward(axis, x), rational(doubt) / half)
            for value, x, doubt in zip(values, meant, doubts, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Slice:
    """The points of a part with a setting that the part admits."""

    part: ExactPart
    setting: Setting

    @property
    def is_point(self) -> bool:
        return len(self.setting) == len(self.part.coordinates.z)

    @property
    def point(self) -> list[fmpq]:
        return [self.setting[axis].z for axis in range(len(self.setting))]

    @property
    def labels(self) -> dict[int, int]:
        return {axis: int(self.setting[axis].stored) for axis in self.part.categories}

    def restricted(self, polynomial: Poly) -> Poly:
        return polynomial.subs({axis: level.z for axis, level in self.setting.items()})

    def reduced(self, polynomial: Poly) -> Poly:
        """A polynomial of no higher degree, with the same values on the slice."""
        return self._ideal.remainder(self.restricted(polynomial))

    @cached_property
    def inequalities(self) -> list[Poly]:
        """Those that the setting has not settled."""
        return self._open(self.part.inequalities)

    @cached_property
    def equalities(self) -> list[Poly]:
        return self._open(self.part.equalities)

    @property
    def is_exact(self) -> bool:
        """Whether the setting meets its constraints with no appeal to the doubt in its levels."""
        inequalities, equalities = (
            [constant_of(p) for p in map(self.restricted, own) if p.is_constant()]
            for own in (self.part.inequalities, self.part.equalities)
        )
        return all(value >= 0 for value in inequalities) and not any(equalities)

    @property
    def is_contradictory(self) -> bool:
        """Whether it is empty, as the setting and the equalities alone show."""
        one = self.part.coordinates.ring.constant(1)
        left = map(self.reduced, self.inequalities)
        return self.reduced(one).is_zero() or any(
            g.is_constant() and constant_of(g) < 0 for g in left
        )

    def _open(self, constraints: list[Poly]) -> list[Poly]:
        return [self.restricted(p) for p in constraints if not axes_of(p) <= self.setting.keys()]

    @cached_property
    def _ideal(self) -> Ideal:
        # Levels that are not fixed are in no constraint, so the two lists share no variable.
        ideal, free = Ideal(self.equalities), self.part.levels.keys() - self.setting.keys()
        ideal.generators += [h for h in map(self.part.vanishing, free) if not h.is_zero()]
        return ideal


def _whole(polynomial: Poly) -> dict[Any, Any]:
    """The terms of a multiple with integer coefficients."""
    common = fmpq(1).q
    for c in polynomial.coeffs():
        common = common.lcm(c.q)
    return {e: (c * common).p for e, c in polynomial.terms()}
