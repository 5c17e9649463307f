"""Levels that switch a range off, as u = 0 does in 0 <= x <= 5u.

There the part has no interior on the variety of its levels, and the relaxation's duals need not
exist. Each combination of such levels becomes a piece, with an equality for each pinned variable.
"""

from contextlib import suppress
from itertools import product
from math import prod

import numpy as np

from jaxdesign.algebra.groups import Group
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.bounding import bound
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.geometry.piece import Piece

# Each combination takes a box of its own, and each piece a block of the relaxation.
MOST_SLICES = 32


def by_switches(piece: Piece, whole: Frame) -> list[Piece]:
    """The piece, cut along the levels of each group that has a switch, as far as is affordable."""
    pieces = [piece]
    for group in piece.groups if piece.enclosure.proved and not piece.table else ():
        axes = tuple(axis for axis in group if axis in piece.levels)
        count = prod(len(piece.levels[axis]) for axis in axes)
        # Equalities alone pin nothing that the variety does not know of.
        held = any(not r.is_equality and len(r.axes & set(group)) > 1 for r in piece.rules)
        if held and len(axes) < len(group) and 1 < count <= MOST_SLICES // len(pieces):
            boxes = _slices(piece, axes)
            if any(box.pins.keys() - piece.enclosure.pins.keys() for box in boxes):
                pieces = [_cut(one, box, group, whole) for one in pieces for box in boxes]
    lows, highs = zip(*((one.enclosure.low, one.enclosure.high) for one in pieces), strict=True)
    # A certificate holds one box for the part, from which the same cuts must follow.
    same = np.min(lows, 0) == piece.enclosure.low, np.max(highs, 0) == piece.enclosure.high
    return pieces if np.all(same) else [piece]


def _slices(piece: Piece, axes: Group) -> list[Enclosure]:
    """The box at each combination of these levels that leaves any point."""
    boxes = []
    for values in product(*(piece.levels[axis] for axis in axes)):
        with suppress(EmptySpaceError):
            levels = piece.levels | {a: (value,) for a, value in zip(axes, values, strict=True)}
            boxes.append(bound(piece.rules, levels, piece.variables))
    return boxes


def _cut(piece: Piece, box: Enclosure, group: Group, whole: Frame) -> Piece:
    """The slice keeps the piece's box but for its levels and pins, which no later rule can move."""
    own = piece.enclosure
    axes = [axis for axis in group if axis in piece.levels or axis in box.pins]
    low, high = own.low.copy(), own.high.copy()
    low[axes], high[axes] = box.low[axes], box.high[axes]
    narrowed = Enclosure(low, high, own.proved and box.proved, {**own.pins, **box.pins})
    return Piece.build(piece.index, piece.part, piece.rules, None, narrowed, whole)
