"""Polygons, with Matplotlib's point-in-polygon test as the independent method."""

import numpy as np
import pytest
from matplotlib.path import Path

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.space import Space
from jaxdesign.spec.statement import Statement

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
COMB = [(0, 0), (2, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (0, 1)]


def polygon(vertices, **options):
    return Space.polygon(["x", "y"], vertices, **options)


def star(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(12) + rng.random(12)) * 2 * np.pi / 12
    return rng.uniform(0.2, 1, (12, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("vertices", [ELL, COMB, *map(star, range(6))])
def test_the_parts_cover_the_polygon_and_nothing_else(vertices, direction):
    low, high = np.min(vertices, axis=0) - 0.5, np.max(vertices, axis=0) + 0.5
    points = np.random.default_rng(0).uniform(low, high, (2000, 2))
    space = polygon(vertices[::direction])
    np.testing.assert_array_equal(space.contains(points), Path(vertices).contains_points(points))
    assert space.contains(vertices).all()


def test_one_reflex_corner_gives_two_parts():
    assert len(polygon(ELL)._parts) == 2


def test_repeated_and_straight_vertices_add_no_constraints():
    [part] = polygon([(0, 0), (1, 0), (2, 0), (0, 2), (0, 0)])._parts
    assert len(part.inequalities) == 3


def test_vertices_may_be_text():
    space = polygon([(0, 0), ("sqrt(2)", 0), (0, "-h")], parameters={"h": 2})
    assert space.contains([[1.41, 0], [1.42, 0], [0, -2]]).tolist() == [True, False, True]


def test_parameter_values_that_break_a_convex_piece_are_refused():
    kite = polygon([(0, 0), (1, 0), ("a", "a"), (0, 1)], parameters={"a": 1})
    statement = Statement.build(kite, 1, None)
    assert statement.parameter_values({"a": 0.5}) == {"a": 0.5}
    with pytest.raises(InputError, match=r"fails at a = 0\.4"):
        statement.parameter_values({"a": 0.4})


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], "crosses"),
        ([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)], "touches"),
        ([(0, 0), (2, 0), (1, 0), (1, 1)], "touches"),
        ([(0, 0), (1, 1), (2, 2)], "no area"),
        ([(0, 0), (1, 1)], "no area"),
        ([], "no area"),
        ([(0, 0, 0)], "two coordinates"),
        ([(0, np.nan)], "finite"),
    ],
)
def test_a_bad_outline_is_refused(vertices, message):
    with pytest.raises(InputError, match=message):
        polygon(vertices)


def test_a_polygon_needs_two_variables_and_few_vertices():
    with pytest.raises(InputError, match="two variables"):
        Space.polygon(["x"], ELL)
    with pytest.raises(TooLargeError, match="vertices"):
        polygon([(i, i * i) for i in range(101)])
