"""Reflections xᵢ ↦ 2cᵢ − xᵢ of some of the variables that leave a problem as it is.

φ is concave, so the mean of an optimal design over such a group is optimal too. Its odd moments
vanish, and each matrix splits into one block for each parity. Every reflection is proved in
rational arithmetic. A certificate does not rely on that: its check includes the odd terms.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache, partial, reduce
from math import comb
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.exact import largest
from jaxdesign.algebra.polynomials import Exponent, Frame
from jaxdesign.algebra.series import unique_rows
from jaxdesign.criteria.base import psd_root
from jaxdesign.geometry.multipliers import Multiplier
from jaxdesign.geometry.piece import Piece
from jaxdesign.model.columns import label_counts
from jaxdesign.model.echelon import Echelon
from jaxdesign.model.instance import Instance, mean_rows
from jaxdesign.spec import rounding

# The frame's centre may be off the true one by this share of its size. The bound loses as much.
_OFF_CENTRE = 1e-10

Flip = int  # a set of axes, as bits
Key = frozenset[tuple[Exponent, Fraction]]  # a polynomial, up to a positive factor


class Symmetry(NamedTuple):
    """A group of reflections, by independent generators."""

    flips: tuple[Flip, ...]
    centres: Frame  # in Fractions, with half-widths of 1

    @classmethod
    def none(cls, n: int) -> "Symmetry":
        return cls((), Frame(np.zeros(n), np.ones(n)))

    @classmethod
    def of(cls, instance: Instance) -> "Symmetry":
        """Candidates are the flips that keep each polynomial, single axes, tied groups and all."""
        domain, n = instance.domain, len(instance.domain.frame.half)
        centres = Frame(np.array([*map(_simplest, *domain.frame)]), np.ones(n))
        labels = label_counts(instance.statement.space)
        axes = [i for i in range(n) if not labels[i] and _is_centred(instance, i, centres)]
        if not axes:
            return cls.none(n)
        # An exact shift is slow at a high degree, and only these axes' parities matter.
        needed = centres._replace(centre=centres.centre * np.isin(np.arange(n), axes).tolist())
        columns = cache(partial(instance.regressors.units.columns.shifted, needed))
        # A span is kept exactly if each row of its reduced echelon form has one parity.
        texts, degree = instance.regressors.texts, instance.statement.model.degree
        complete = not any(labels) and len(texts) == comb(n + degree, n)
        pure = [] if complete else Echelon.of(columns(), texts).reduced()
        pure += [centres.shift(h) for piece in domain.pieces for h in piece.equalities]
        means = [
            (centres.shift(a), fixed)
            for a, fixed in mean_rows(instance.statement, instance.parameters)
        ]
        pure += [a if fixed else a | {(0,) * n: Fraction(1)} for a, fixed in means]
        kept = {_odd(e) ^ _odd(next(iter(terms))) for terms in pure for e in terms}
        inequalities = [set(_keys(piece, centres)) for piece in domain.pieces]
        tying = {_odd(e) for own in inequalities for g in own if _is_tying(g) for e, _ in g}
        groups = {sum(1 << i for i in group) for piece in domain.pieces for group in piece.groups}
        candidates = [
            *(1 << i for i in axes),
            *_null_space(kept | tying, axes),
            *sorted(groups),
            -1,
        ]
        allowed, choice = sum(1 << i for i in axes), instance.source.choice
        parities = cache(lambda: [{*map(_odd, terms)} for terms in columns()])
        flips = (
            flip
            for flip in dict.fromkeys(flip & allowed for flip in candidates)
            if not any(_sign(flip, odd) < 0 for odd in kept)
            and all(_mirrored(g, flip) in own for own in inequalities for g in own)
            and (choice.is_invariant(None) or choice.is_invariant(_signs(flip, parities())))
        )
        return cls(tuple(_independent(flips)), centres)

    def orbits(self, piece: Piece, multipliers: Iterable[Multiplier]) -> list["Orbit"]:
        """The distinct orbits of these multipliers."""
        keys = _keys(piece, self.centres) if self.flips else []
        mirror = cache(partial(_mirror, piece, keys))
        orbits, seen = list[Orbit](), set[Multiplier]()
        for multiplier in multipliers:
            # The flip of no axes takes an inequality that is stated twice to its first statement.
            first = tuple(sorted(mirror(j, 0) for j in multiplier)) if self.flips else multiplier
            if first in seen:
                continue
            images, todo, fixing = {first: 0}, [first], []
            for known, flip in ((known, flip) for known in todo for flip in self.flips):
                image = tuple(sorted(mirror(j, flip) for j in known))
                if image in images:  # Two ways to one image differ by a flip that keeps the first.
                    fixing.append(images[known] ^ flip ^ images[image])
                else:
                    images[image] = images[known] ^ flip
                    todo.append(image)
            orbits.append(Orbit(images, tuple(_independent(fixing))))
            seen.update(images)
        return orbits


class Orbit(NamedTuple):
    """The mirror images of a multiplier. A symmetric design meets them all if it meets one."""

    images: dict[Multiplier, Flip]  # each with a flip that leads to it; the first is the own
    fixing: tuple[Flip, ...]  # generators of the flips that keep it


def parities(elements: np.ndarray, flips: Iterable[Flip]) -> np.ndarray:
    """Whether each flip changes the sign of each element, shape (M, flips)."""
    bits = np.array([[flip >> i & 1 for i in range(elements.shape[1])] for flip in flips], float)
    return (elements @ bits.reshape(-1, elements.shape[1]).T % 2).astype(bool)


def classes(elements: np.ndarray, flips: Iterable[Flip]) -> list[np.ndarray]:
    """The indices of the elements of each parity."""
    which = unique_rows(np.c_[parities(elements, flips), np.zeros(len(elements))])[1]
    order = np.argsort(which, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(order) else []


def class_axes(
    span: np.ndarray, classes: Sequence[np.ndarray]
) -> list[tuple[list[int], np.ndarray]]:
    """The classes of one shape, with orthonormal axes for the model's polynomials in each.

    A symmetric span is the sum of its parts of each parity, so its projector is block diagonal.
    """
    shapes = defaultdict(list)
    for kind, rows in enumerate(classes):
        axes = np.eye(len(rows))
        if len(span) > len(span.T):
            root = psd_root(span[rows] @ span[rows].T)
            axes = root[:, (root**2).sum(axis=0) > 0.5]
        if axes.size:
            shapes[axes.shape].append((kind, axes))
    return [
        ([kind for kind, _ in own], np.array([axes for _, axes in own])) for own in shapes.values()
    ]


def _simplest(centre: float, half: float) -> Fraction:
    """A guess at the true centre, which rounding has moved. A wrong one only loses flips."""
    unit, exact = Fraction(10) ** min(0, round(np.log10(half))), Fraction(centre)
    guesses = (unit * (exact / unit).limit_denominator(10**k) for k in range(9))
    near = 4 * np.spacing(abs(centre) + half)
    return next((guess for guess in guesses if abs(guess - exact) <= near), exact)


def _is_centred(instance: Instance, axis: int, centres: Frame) -> bool:
    """Whether the frame, and every piece's box and levels, are symmetric on an axis."""
    centre, frame = centres.centre[axis], instance.domain.frame
    near = _OFF_CENTRE * frame.half[axis]
    for piece in instance.domain.pieces:
        middle = piece.enclosure.low[axis] / 2 + piece.enclosure.high[axis] / 2
        if max(abs(middle - centre), abs(frame.centre[axis] - centre)) > near:
            return False
        levels = [rounding.meant(piece.part.levels[axis], v) for v in piece.levels.get(axis, ())]
        if any(a + b != 2 * centre for a, b in zip(levels, levels[::-1], strict=True)):
            return False
    return True


@lru_cache(maxsize=2**14)
def _odd(exponent: Exponent) -> Flip:
    return sum(1 << axis for axis, power in enumerate(exponent) if power & 1)


def _sign(flip: Flip, odd: Flip) -> int:
    return -1 if (flip & odd).bit_count() & 1 else 1


def _signs(flip: Flip, parities: list[set[Flip]]) -> np.ndarray | None:
    """The factor that a flip gives each regressor, if each has one."""
    signs = [{_sign(flip, odd) for odd in own} for own in parities]
    return np.array([*map(min, signs)]) if all(len(own) == 1 for own in signs) else None


def _keys(piece: Piece, centres: Frame) -> list[Key]:
    keys = []
    for g in map(centres.shift, piece.inequalities):
        size = largest(g)
        keys.append(frozenset((e, c / size) for e, c in g.items()))
    return keys


def _is_tying(g: Key) -> bool:
    return len({axis for e, _ in g for axis, power in enumerate(e) if power}) > 1


def _mirrored(g: Key, flip: Flip) -> Key:
    odd = {e for e, _ in g if _sign(flip, _odd(e)) < 0}
    return frozenset((e, -c if e in odd else c) for e, c in g) if odd else g


def _mirror(piece: Piece, keys: list[Key], factor: int, flip: Flip) -> int:
    """The number of a factor's image, as `Quotient` counts them."""
    m, n = len(piece.inequalities), len(piece.enclosure.low)
    if factor < m:
        return keys.index(_mirrored(keys[factor], flip))
    gap, axis = divmod(factor - m, n)
    return m + (len(piece.levels[axis]) - gap) * n + axis if gap and flip >> axis & 1 else factor


def _independent(flips: Iterable[Flip]) -> Iterator[Flip]:
    """Those that are no product of earlier ones, by elimination over GF(2)."""
    echelon: list[Flip] = []
    for flip in flips:
        if rest := reduce(lambda left, row: min(left, left ^ row), echelon, flip):
            echelon.append(rest)
            yield flip


def _null_space(conditions: set[Flip], axes: list[int]) -> list[Flip]:
    """Generators of the flips of these axes that meet every condition an even number of times."""
    flips = [1 << axis for axis in axes]
    for condition in sorted(conditions):
        if odd := [flip for flip in flips if _sign(flip, condition) < 0]:
            flips = [flip ^ odd[0] if flip in odd else flip for flip in flips if flip != odd[0]]
    return flips
