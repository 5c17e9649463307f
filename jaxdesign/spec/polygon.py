"""A polygon's vertices as linear constraints, one list for each convex piece."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec import tree
from jaxdesign.spec.convex import Point, convex_pieces, corners, turn
from jaxdesign.spec.limits import MAX_VERTICES, check_limit
from jaxdesign.spec.names import Scope, read_list
from jaxdesign.spec.parse import parse_constant
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.scalars import fraction_text


class _Vertex(NamedTuple):
    x: Polynomial
    y: Polynomial
    point: Point  # At the parameters' default values.

    @property
    def texts(self) -> tuple[str, str]:
        return self.x.text, self.y.text

    def holds(self, *kinds: type) -> bool:
        return tree.holds(self.x.root, *kinds) or tree.holds(self.y.root, *kinds)


def polygon_constraints(
    vertices: Any, scope: Scope, defaults: Mapping[str, float]
) -> list[list[str]]:
    """The constraints of each piece. The polygon is split at the parameters' default values."""
    if len(scope.variables) != 2:
        raise InputError(f"A polygon needs two variables, not {len(scope.variables)}.")
    rows = read_list(vertices, "The vertices", "[(0, 0), (1, 0), (0, 1)]")
    check_limit(len(rows), MAX_VERTICES, "The number of vertices", "Use a coarser outline.")
    given = [_read_vertex(row, scope, defaults) for row in rows]
    # Outlines often repeat their first vertex at the end.
    ring = [vertex for _, vertex, after in corners(given) if not _always_equal(vertex, after)]
    pieces = convex_pieces([vertex.point for vertex in ring])
    return [_piece_constraints([ring[i] for i in piece], scope.variables) for piece in pieces]


def _read_vertex(row: Any, scope: Scope, defaults: Mapping[str, float]) -> _Vertex:
    pair = read_list(row, "A vertex", "(0, 1)")
    if len(pair) != 2:
        raise InputError(f"A vertex must have two coordinates, not {quote(row)}.")
    x, y = (parse_constant(value, scope, f"The vertex {quote(row)}") for value in pair)
    return _Vertex(x, y, (x.constant(defaults), y.constant(defaults)))


def _always_equal(a: _Vertex, b: _Vertex) -> bool:
    moves = a.holds(tree.Parameter) or b.holds(tree.Parameter)
    return a == b if moves else a.point == b.point


def _piece_constraints(ring: list[_Vertex], variables: tuple[str, ...]) -> list[str]:
    edges, conditions = [], []
    for before, start, end in corners(ring):
        moves = any(vertex.holds(tree.Parameter) for vertex in (before, start, end))
        if moves:
            # The edges describe the piece only while it stays convex.
            conditions.append(_left_of(before, start, end.texts))
        if any(vertex.holds(tree.Parameter, tree.Call) for vertex in (start, end)):
            edges.append(_left_of(start, end, variables))
        elif moves or turn(before.point, start.point, end.point):
            edges.append(_half_plane(start.point, end.point, variables))
    return edges + conditions


def _left_of(start: _Vertex, end: _Vertex, point: tuple[str, ...]) -> str:
    """That the point lies to the left of the edge, in the vertices' own words."""
    (x0, y0), (x1, y1), (x, y) = (
        [text if text.isalnum() else f"({text})" for text in texts]
        for texts in (start.texts, end.texts, point)
    )
    return f"({x1} - {x0})*({y} - {y0}) >= ({y1} - {y0})*({x} - {x0})"


def _half_plane(start: Point, end: Point, variables: tuple[str, ...]) -> str:
    """The same for rational vertices, in the form a*x + b*y >= c."""
    normal = (start[1] - end[1], end[0] - start[0])
    offset = normal[0] * start[0] + normal[1] * start[1]
    terms = [_term(slope, name) for slope, name in zip(normal, variables, strict=True) if slope]
    return f"{' + '.join(terms).replace('+ -', '- ')} >= {fraction_text(offset)}"


def _term(slope: Fraction, name: str) -> str:
    if abs(slope) == 1:
        return name if slope > 0 else f"-{name}"
    return f"{fraction_text(slope)}*{name}"
