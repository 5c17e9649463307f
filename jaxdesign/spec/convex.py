"""Split a simple polygon into few convex pieces, in exact arithmetic."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeVar

from jaxdesign.errors import InputError

Point = tuple[Fraction, Fraction]
Ring = list[int]  # Indices of points, anticlockwise.

_T = TypeVar("_T")


def turn(a: Point, b: Point, c: Point) -> Fraction:
    """Positive if the path a, b, c turns left, and zero if it is straight."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def corners(ring: Sequence[_T]) -> list[tuple[_T, _T, _T]]:
    """Each member of a closed ring between its two neighbours."""
    return [(ring[i - 1], ring[i], ring[(i + 1) % len(ring)]) for i in range(len(ring))]


def convex_pieces(points: Sequence[Point]) -> list[Ring]:
    """Triangulate, then drop every diagonal that convexity can spare (Hertel and Mehlhorn)."""
    _check_simple(points)
    ring = list(range(len(points)))
    if sum(turn(points[0], a, b) for a, b in itertools.pairwise(points)) < 0:
        ring.reverse()
    if _is_convex(ring, points):
        return [ring]
    pieces, diagonals = _triangulate(ring, points)
    for start, end in diagonals:
        first, second = _piece_with(pieces, start, end), _piece_with(pieces, end, start)
        merged = _starting_at(first, end)[:-1] + _starting_at(second, start)[:-1]
        if _is_convex(merged, points):
            pieces = [piece for piece in pieces if piece not in (first, second)] + [merged]
    return pieces


def _check_simple(points: Sequence[Point]) -> None:
    if not any(turn(*corner) for corner in corners(points)):
        raise InputError("The polygon has no area. Give three vertices that are not on one line.")
    edges = [(b, c) for _, b, c in corners(points)]
    for (i, first), (j, second) in itertools.combinations(enumerate(edges), 2):
        # A path that doubles back also touches an edge that is not its neighbour.
        if 1 < j - i < len(edges) - 1 and _meet(*first, *second):
            raise InputError(
                f"The polygon crosses or touches itself, on the edges that leave vertices {i + 1} "
                f"and {j + 1}. List the vertices in order around the boundary."
            )


def _meet(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Whether the closed segments ab and cd share a point."""
    for k in (0, 1):
        if max(a[k], b[k]) < min(c[k], d[k]) or max(c[k], d[k]) < min(a[k], b[k]):
            return False
    return turn(a, b, c) * turn(a, b, d) <= 0 and turn(c, d, a) * turn(c, d, b) <= 0


def _is_convex(ring: Ring, points: Sequence[Point]) -> bool:
    return all(turn(*corner) >= 0 for corner in corners([points[i] for i in ring]))


def _triangulate(ring: Ring, points: Sequence[Point]) -> tuple[list[Ring], list[tuple[int, int]]]:
    """Triangles and the diagonals between them, by clipping ears, of which there is always one."""
    triangles, diagonals = [], []
    while len(ring) > 3:
        a, tip, c = next(corner for corner in corners(ring) if _is_ear(corner, ring, points))
        triangles.append([a, tip, c])
        diagonals.append((a, c))
        ring = [index for index in ring if index != tip]
    return [*triangles, ring], diagonals


def _is_ear(corner: tuple[int, int, int], ring: Ring, points: Sequence[Point]) -> bool:
    a, b, c = (points[index] for index in corner)
    others = (points[index] for index in ring if index not in corner)
    return turn(a, b, c) > 0 and not any(
        turn(c, a, p) >= 0 and turn(a, b, p) >= 0 and turn(b, c, p) >= 0 for p in others
    )


def _piece_with(pieces: list[Ring], start: int, end: int) -> Ring:
    """The piece to the left of the edge from `start` to `end`."""
    return next(p for p in pieces if end in p and p[p.index(end) - 1] == start)


def _starting_at(ring: Ring, index: int) -> Ring:
    position = ring.index(index)
    return ring[position:] + ring[:position]
