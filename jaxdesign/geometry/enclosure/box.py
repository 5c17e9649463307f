"""A box that only shrinks, and the outward rounding of exact bounds to floats."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf, isfinite, isinf, nextafter

import numpy as np

from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.enclosure.limits import PROGRESS

Interval = tuple[float, float]
UNIT, HALF_LINE, LINE = (0.0, 1.0), (0.0, inf), (-inf, inf)


@dataclass(frozen=True)
class Enclosure:
    """A box, with corners of shape (n,). If `proved`, it contains the whole region."""

    low: np.ndarray
    high: np.ndarray
    proved: bool
    # The exact value of each variable without levels that has only one, where that was looked for.
    pins: Mapping[int, Fraction] = field(default_factory=dict)


def empty_space() -> EmptySpaceError:
    return EmptySpaceError("No setting satisfies all the constraints.")


def round_up(top: int, bottom: int) -> float:
    """The least float that is at least top / bottom, where bottom > 0."""
    try:
        nearest = top / bottom
    except OverflowError:
        return inf if top > 0 else -sys.float_info.max
    p, q = nearest.as_integer_ratio()
    return nearest if p * bottom >= top * q else nextafter(nearest, inf)


def round_down(top: int, bottom: int) -> float:
    # Subtraction, unlike negation, never gives a negative zero.
    return 0.0 - round_up(-top, bottom)


def below(value: Fraction) -> float:
    return round_down(value.numerator, value.denominator)


def above(value: Fraction) -> float:
    return round_up(value.numerator, value.denominator)


@dataclass
class Box:
    """Proved bounds on each variable, infinite where none is known yet."""

    low: list[float]
    high: list[float]

    def narrow(self, axis: int, low: float = -inf, high: float = inf) -> None:
        if low > self.low[axis]:
            self.low[axis] = low
        if high < self.high[axis]:
            self.high[axis] = high
        if self.low[axis] > self.high[axis]:
            raise empty_space()

    def copy(self) -> "Box":
        return Box(self.low.copy(), self.high.copy())

    def is_bounded(self, axis: int) -> bool:
        return isfinite(self.low[axis]) and isfinite(self.high[axis])

    def open_axes(self) -> list[int]:
        return [axis for axis in range(len(self.low)) if not self.is_bounded(axis)]

    def improves_on(self, old: "Box") -> bool:
        """Whether an end has become finite, or an axis markedly shorter."""
        return any(
            high - low < PROGRESS * (old_high - old_low)
            or old_low == -inf != low
            or old_high == inf != high
            for low, high, old_low, old_high in zip(
                self.low, self.high, old.low, old.high, strict=True
            )
        )

    def centred_frame(self, axes: Iterable[int]) -> dict[int, tuple[Fraction, Fraction]]:
        """The exact centre and half-width of each of these bounded axes."""
        ends = {axis: (Fraction(self.low[axis]), Fraction(self.high[axis])) for axis in axes}
        return {axis: ((a + b) / 2, (b - a) / 2) for axis, (a, b) in ends.items()}

    def anchor(self, axis: int) -> tuple[tuple[Fraction, Fraction], Interval]:
        """The origin and step of x = origin + step * u, and the domain of u.

        With an end as origin u is not negative, so products keep their signs.
        """
        near, far = sorted((self.low[axis], self.high[axis]), key=abs)
        if isinf(near):
            return (Fraction(0), Fraction(1)), LINE
        if isinf(far):
            return (Fraction(near), Fraction(1 if far > 0 else -1)), HALF_LINE
        return (Fraction(near), Fraction(far) - Fraction(near)), UNIT

    def enclosure(self, proved: bool = True) -> Enclosure:
        return Enclosure(np.array(self.low), np.array(self.high), proved)
