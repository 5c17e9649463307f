"""The polynomials that a proof multiplies its squares by. Each is >= 0 on the slice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from jaxdesign.rigorous.boxes import Interval, proved_box
from jaxdesign.rigorous.outcomes import NotCovered, NotProved
from jaxdesign.rigorous.polynomials import Coordinates, Poly, constant_of, size_of
from jaxdesign.rigorous.space import Slice


@dataclass(frozen=True)
class Factors:
    """Of some slices of one part, numbered as in the file format. The box is only claimed."""

    slices: Sequence[Slice]
    low: np.ndarray
    high: np.ndarray

    def __post_init__(self) -> None:
        if not all(piece.is_exact for piece in self.slices):
            raise NotCovered("some levels meet a constraint only up to their rounding")

    @cached_property
    def box(self) -> list[Interval]:
        """In z, and proved to hold every slice."""
        boxes = [proved_box(piece, self.low, self.high) for piece in self.slices]
        return [
            (min(a for a, _ in own), max(b for _, b in own)) for own in zip(*boxes, strict=True)
        ]

    def in_z(self, number: int) -> Poly:
        """An inequality, (z − low)(high − z), or (z − l)(z − l′) for neighbouring levels."""
        part = self.slices[0].part
        if number < len(part.inequalities):
            return part.inequalities[number] / size_of(part.inequalities[number])
        gap, axis = divmod(number - len(part.inequalities), len(self.low))
        z = part.coordinates.z[axis]
        if not gap:
            return (z - self.box[axis][0]) * (self.box[axis][1] - z)
        own = part.levels.get(axis, [])
        levels = sorted(one.z for one in own if self.low[axis] <= one.stored <= self.high[axis])
        if gap >= len(levels) or any(levels[gap - 1] < one.z < levels[gap] for one in own):
            raise NotProved("a proof multiplies by a constraint that the space does not have")
        return (z - levels[gap - 1]) * (z - levels[gap])

    def scaled(self, polynomial: Poly) -> Poly:
        """Over its largest coefficient in the coordinates s of the stored box."""
        return polynomial / size_of(polynomial.compose(*self.own_z))

    def in_s(self, axis: int, z: fmpq) -> fmpq:
        line = self.own_z[axis]
        return (z - constant_of(line)) / constant_of(line.derivative(axis))

    @cached_property
    def own_z(self) -> list[Poly]:
        """z, as polynomials in s."""
        whole, own = self.slices[0].part.coordinates, Coordinates(self.low, self.high)
        return [whole.inward(axis, x) for axis, x in enumerate(own.x)]
