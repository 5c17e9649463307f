"""The space at given parameter values: its proved box, and its parts in scaled coordinates."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.bounding import bound
from jaxdesign.geometry.constraints import rules_of
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.geometry.piece import Piece, empty_space
from jaxdesign.geometry.region import Region
from jaxdesign.spec import rounding
from jaxdesign.spec.space import Space

__all__ = ["Domain", "Piece"]

# A coordinate this close to a round value, relative to the box, is that value.
_SNAP = 1e-13


@dataclass(frozen=True)
class Domain:
    """The whole space. `frame` maps its coordinates z to the user's units."""

    frame: Frame
    pieces: tuple[Piece, ...]

    @classmethod
    def build(
        cls,
        space: Space,
        parameters: Mapping[str, float],
        claimed: Mapping[int, Enclosure] | None = None,
    ) -> "Domain":
        """Bound each part. Empty parts of a union are left out.

        A box `claimed` for a part, by its index, is used instead of the one found. It counts as
        proved only if it holds that one.
        """
        bounded = []
        for index, part in enumerate(space._parts):
            with suppress(EmptySpaceError):
                rules, claim = rules_of(part, parameters), (claimed or {}).get(index)
                bounded.append(
                    (index, part, rules, bound(rules, part.levels, space.variables, claim))
                )
        if not bounded:
            raise empty_space(list(space._parts))
        boxes = [box for *_, box in bounded]
        frame = Frame.around(np.min([b.low for b in boxes], 0), np.max([b.high for b in boxes], 0))
        return cls(frame, tuple(Piece.build(*fields, frame) for fields in bounded))

    @cached_property
    def regions(self) -> list[Region]:
        return [piece.region for piece in self.pieces]

    def to_user(self, z: np.ndarray) -> np.ndarray:
        """Points in the user's units, with 0, the box's faces and the levels hit exactly."""
        boxes = [piece.enclosure for piece in self.pieces]
        x = self.frame.outward(z)
        if all(box.proved for box in boxes):
            x = x.clip(np.min([b.low for b in boxes], 0), np.max([b.high for b in boxes], 0))
        for axis, (column, marks) in enumerate(zip(x.T, self._marks, strict=True)):
            mark = marks[rounding.nearest(marks, column)]
            near = _SNAP * self.frame.half[axis] + np.spacing(np.abs(mark))
            if any(axis in piece.levels for piece in self.pieces):
                near += rounding.doubt(marks, mark)
            column[:] = np.where(np.abs(column - mark) <= near, mark, column)
        return x

    @cached_property
    def _marks(self) -> list[np.ndarray]:
        """The round values of each axis: its levels, its plain bounds, and 0."""
        marks = []
        for axis in range(len(self.frame.half)):
            own = (p.levels.get(axis) or [0.0, *_plain_bounds(p, axis)] for p in self.pieces)
            marks.append(np.unique(np.concatenate(list(own))))
        return marks


def _plain_bounds(piece: Piece, axis: int) -> list[float]:
    """The numbers b in constraints that compare this variable alone with b."""
    n = len(piece.enclosure.low)
    zero, unit = (0,) * n, tuple(int(i == axis) for i in range(n))
    plain = [g for g in piece.inequalities + piece.equalities if g.keys() - {zero} == {unit}]
    return [float(-g.get(zero, 0) / g[unit]) for g in plain]
