"""The space at given parameter values: its proved box, and its parts in scaled coordinates."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.bounding import bound, bound_rows
from jaxdesign.geometry.constraints import plain_bound, rules_of
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.refusal import empty_space
from jaxdesign.geometry.region import Region
from jaxdesign.geometry.switches import MOST_SLICES, by_switches
from jaxdesign.spec import meeting, rounding
from jaxdesign.spec.space import StatedSpace

__all__ = ["Domain", "Listing", "Piece"]

# A coordinate this close to a round value, relative to the box, is that value.
_SNAP = 1e-13
# Points of two parts that agree to this many decimals in z differ by rounding alone.
_SAME_DECIMALS = 12


class Listing(NamedTuple):
    """Every point of a finite space, once."""

    points: np.ndarray  # (ℓ, n), in z
    parts: np.ndarray  # (ℓ,): the position among the domain's pieces of the first that has it


@dataclass(frozen=True)
class Domain:
    """The whole space. `frame` maps its coordinates z to the user's units."""

    frame: Frame
    pieces: tuple[Piece, ...]
    labels: np.ndarray  # (n,): how many each category has; 0 for a numeric variable

    @classmethod
    @np.errstate(over="ignore")  # A width may overflow where its ends do not.
    def build(
        cls,
        space: StatedSpace,
        parameters: Mapping[str, float],
        claimed: Mapping[int, Enclosure] | None = None,
    ) -> "Domain":
        """Bound each part. Empty parts of a union are left out.

        A box `claimed` for a part, by its index, is used instead of the one found. It counts as
        proved only if it holds that one.
        """
        bounded, names = [], space.variables
        for index, (part, rules) in enumerate(rules_of(space._parts, parameters)):
            with suppress(EmptySpaceError):
                claim, rows = (claimed or {}).get(index), None
                if part.table is None:
                    box = bound(rules, part.levels, names, claim)
                else:
                    rows = part.table[meeting.chosen(part, part.table, parameters)]
                    box = bound_rows(rows, claim)
                bounded.append((index, part, rules, rows, box))
        if not bounded:
            raise empty_space(list(space._parts))
        boxes = [box for *_, box in bounded]
        frame = Frame.around(np.min([b.low for b in boxes], 0), np.max([b.high for b in boxes], 0))
        labels = np.array([len(space._labels.get(axis, ())) for axis in range(len(names))])
        return cls(frame, tuple(Piece.build(*fields, frame) for fields in bounded), labels)

    @cached_property
    def regions(self) -> list[Region]:
        return [piece.region for piece in self.pieces]

    def most_polynomials(self, degree: int) -> int:
        """No more than so many polynomials up to `degree` are independent on the space."""
        return sum(piece.most_polynomials(degree) for piece in self.pieces)

    def listing(self, limit: int) -> Listing | None:
        """The points of a space whose variables all have levels or are pinned; a table's rows.

        None if the space is not finite or has more than `limit` points. No table is too long.
        """
        if all(piece.table for piece in self.pieces):
            return _joined([piece.table.points for piece in self.pieces if piece.table])
        if not all(piece.is_finite for piece in self.pieces):
            return None
        found, count, room = [], 0, limit
        for piece in self.pieces:
            if (points := piece.listing(limit)) is None:
                return None
            found.append(self.frame.inward(points))
            count += len(points)
            if count > room:
                # The parts may overlap. Waiting for `limit` more keeps the sorting in proportion.
                every = _distinct(_joined(found))
                count = len(every.parts)
                if count > limit:
                    return None
                ends = np.searchsorted(every.parts, np.arange(1, len(found)))
                found, room = np.split(every.points, ends), count + limit
        every = _distinct(_joined(found))
        if not len(every.parts):
            raise empty_space([piece.part for piece in self.pieces])
        return every if len(every.parts) <= limit else None

    def by_labels(self, limit: int) -> "Domain | None":
        """The same space with a piece for each combination of labels; None if more than `limit`."""
        categories, pieces = np.flatnonzero(self.labels).tolist(), list[Piece]()
        for piece in self.pieces:
            if (split := piece.by_levels(categories, limit - len(pieces), self.frame)) is None:
                return None
            pieces += split
        return replace(self, pieces=tuple(pieces))

    def by_switches(self) -> "Domain":
        """The same space, cut wherever a level switches a range off."""
        if len(self.pieces) > MOST_SLICES:
            return self
        pieces = tuple(one for piece in self.pieces for one in by_switches(piece, self.frame))
        return replace(self, pieces=pieces) if len(pieces) > len(self.pieces) else self

    def as_proved(self, count: int, by_labels: bool) -> "Domain":
        """The cuts that a certificate with this many proofs was made on, if there are such.

        Some forms of proof are always `by_labels`, and others may be.
        """
        if count == 0 or (count == len(self.pieces) and not (by_labels and self.labels.any())):
            return self
        cut = self.by_switches()
        options = (None if by_labels else cut), cut.by_labels(count), self.by_labels(count)
        return next((one for one in options if one and len(one.pieces) == count), self)

    def to_user(self, z: np.ndarray) -> np.ndarray:
        """Points in the user's units, with 0, plain bounds, levels and table rows hit exactly."""
        x = self.frame.outward(z).clip(*self._limits)
        for column, (marks, near) in zip(x.T, self._marks, strict=True):
            nearest = rounding.nearest(marks, column)
            column[:] = np.where(
                abs(column - marks[nearest]) <= near[nearest], marks[nearest], column
            )
        for table in (piece.table for piece in self.pieces if piece.table):
            rows = table.find(np.asarray(z))
            x[rows >= 0] = table.rows[rows[rows >= 0]]
        return x

    @cached_property
    def _limits(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The corners of a box that is proved to hold the space."""
        boxes = [piece.enclosure for piece in self.pieces]
        if not all(box.proved for box in boxes):
            return -np.inf, np.inf
        return np.min([box.low for box in boxes], 0), np.max([box.high for box in boxes], 0)

    @cached_property
    def _marks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The round values of each axis, and how near a coordinate must be to stand for each."""
        n, pieces = len(self.labels), self.pieces
        levels = [{piece.levels.get(axis, ()) for piece in pieces} for axis in range(n)]
        bounds = [[0.0] if () in own else [] for own in levels]
        # The faces of a union share most of their constraints, as the same objects.
        every = {id(p): p for piece in pieces for p in piece.inequalities + piece.equalities}
        for axis, end in filter(None, map(plain_bound, every.values())):
            if bounds[axis]:
                bounds[axis].append(float(end))
        marks = []
        for half, ends, own in zip(self.frame.half, bounds, levels, strict=True):
            values = np.unique(np.concatenate([ends, *own]))
            near = _SNAP * half + np.spacing(np.abs(values))
            marks.append((values, near + rounding.doubt(values, values) if any(own) else near))
        return marks


def _joined(points: list[np.ndarray]) -> Listing:
    parts = np.repeat(np.arange(len(points)), list(map(len, points)))
    return Listing(points[0] if len(points) == 1 else np.concatenate(points), parts)


def _distinct(listing: Listing) -> Listing:
    if not listing.parts.any():
        return listing
    rounded = np.ascontiguousarray(listing.points.round(_SAME_DECIMALS) + 0.0)
    rows = rounded.view(f"V{rounded[0].nbytes}").ravel()
    first = np.sort(np.unique(rows, return_index=True)[1])
    return Listing(listing.points[first], listing.parts[first])
