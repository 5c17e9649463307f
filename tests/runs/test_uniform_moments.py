"""Means under the uniform law, against closed forms."""

from math import factorial, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad

import jaxdesign as jd
from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.integration.uniform import uniform_law, uniform_moments

XY, XYZ = ["x", "y"], ["x", "y", "z"]
SQUARE = {"x": (0, 1), "y": (0, 1)}


def names(n):
    return [f"x{i}" for i in range(n)]


def box(x, y):
    return jd.Space({"x": x, "y": y})


def prepare(space, degree):
    domain, rng = Domain.build(space, {}), np.random.default_rng(1)
    z = np.concatenate([sample(domain, piece, 700, rng) for piece in domain.pieces])
    return domain, Basis.orthonormal(z, degree), z


def mean_square(space, degree, function):
    """The mean of function², for a polynomial of at most this degree; and the stated error."""
    domain, basis, z = prepare(space, degree)
    matrix, error = uniform_moments(domain, basis)
    c = np.linalg.lstsq(basis(z), function(*domain.frame.outward(z).T), rcond=None)[0]
    return c @ matrix @ c, error


def first(x, *_):
    return x


def pair(x, y, *_):
    return x * y


def chebyshev(x):
    return np.polynomial.Chebyshev.basis(20)(x)


EXACT = {
    "interval of degree 20": (jd.Space({"x": (-1, 1)}), 20, chebyshev, (1 - 1 / 1599) / 2),
    "box in units": (box((110, 180), (0, 3)), 2, pair, (180**3 - 110**3) / 210 * 3),
    "cube of 14": (jd.Space(dict.fromkeys(names(14), (0, 1))), 2, pair, 1 / 9),
    "ball": (jd.Space.ball(XYZ, 2), 2, pair, 16 / 35),
    "ball of 12": (jd.Space.ball(names(12)), 2, pair, 1 / (14 * 16)),
    "ellipse": (jd.Space(XY, ["(x - 1)^2/4 + 9*y^2 <= 1", "x <= 3"]), 1, first, 2),
    "sphere": (jd.Space.sphere(XYZ), 4, lambda x, y, z: (x * y) ** 2, 1 / 105),
    "circle in a plane": (
        jd.Space.sphere(XYZ) & jd.Space(XYZ, ["x + y + z == 0"]),
        1,
        first,
        1 / 3,
    ),
    "triangle of degree 8": (
        jd.Space(SQUARE, ["x + y <= 1"]),
        8,
        lambda x, y: (x * y) ** 4,
        2 * factorial(8) ** 2 / factorial(18),
    ),
    "mixture of 12": (jd.Space.mixture(names(12)), 2, pair, 4 / (12 * 13 * 14 * 15)),
    "levels": (jd.Space({"x": jd.Levels(0, 1, 3), "y": jd.Levels(1, 2)}), 2, pair, 25 / 3),
    "tied levels": (jd.Space(dict.fromkeys(XY, jd.Levels(0, 1)), ["x + y <= 1"]), 1, first, 1 / 3),
    "levels tied to a range": (
        jd.Space({"x": (0, 2), "y": jd.Levels(0, 1)}, ["x + y <= 2"]),
        1,
        first,
        1,
    ),
    "interleaved product": (
        jd.Space({"x": None, "y": jd.Levels(1, 3), "z": None}, ["x^2 + z^2 <= 1"]),
        2,
        pair,
        5 / 4,
    ),
    "octahedron": (
        jd.Space(XYZ, [f"{a}x {b} y {c} z <= 1" for a in "+-" for b in "+-" for c in "+-"]),
        1,
        first,
        1 / 10,
    ),
    "half of a 5-cube": (
        jd.Space(dict.fromkeys(names(5), (-1, 1)), [" + ".join(names(5)) + " <= 0"]),
        2,
        pair,
        1 / 9,
    ),
    "L-shaped polygon": (
        jd.Space.polygon(XY, [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]),
        1,
        first,
        1,
    ),
    "three overlapping boxes": (
        box((0, 2), (0, 1)) | box((0, 1), (0, 2)) | box((0, 1.5), (0, 1)),
        1,
        first,
        1,
    ),
    "a whisker has no area": (box((0, 1), (0, 1)) | box((0, 5), (0, 0)), 1, first, 1 / 3),
    "segments by their length": (box((0, 3), (0, 0)) | box((0, 0), (0, 1)), 1, first, 9 / 4),
    "crossing circles": (
        jd.Space.sphere(XY) | jd.Space(XY, ["(x - 1)^2 + y^2 == 4"]),
        1,
        first,
        (1 / 2 + 2 * 3) / 3,
    ),
    "two intervals": (jd.Space(["x"], ["1 <= x^2 <= 4"]), 1, first, 7 / 3),
    "an edge that two parts share": (
        jd.Space.mixture(XYZ) & (jd.Space(XYZ, ["x*y == 0"]) | jd.Space(XYZ, ["x*z == 0"])),
        1,
        first,
        2 / 9,
    ),
    "a circle written in two ways": (
        jd.Space(XYZ, ["x^2 + y^2 + z^2 == 1", "z == 0"])
        | jd.Space(XYZ, ["z*(x^2 + y^2 - 4) == 0", "x^2 + y^2 == 1", "-1 <= z <= 1", "z == 0"])
        | jd.Space(XYZ, ["x^2 + y^2 == 4", "z == 0"]),
        1,
        first,
        (1 / 2 + 2 * 2) / 3,
    ),
    "a double root": (jd.Space(["x"], ["x^2*(x - 1)*(x - 3) == 0"]), 1, first, 10 / 3),
    "a squared circle": (jd.Space(XY, ["(x^2 + y^2 - 4)^2 == 0"]), 1, first, 2),
    "levels over six decades": (
        jd.Space(dict.fromkeys(XY, jd.Levels(1, 1e3, 1e6)), ["x*y >= 2"]),
        1,
        first,
        (2 + 3e6 + 3e12) / 8,
    ),
    "rounded levels on a line": (
        jd.Space(dict.fromkeys(XY, jd.Levels(np.linspace(0, 1, 7))), ["x + y == 1"]),
        1,
        first,
        91 / 36 / 7,
    ),
    "a slice that another part has too": (
        jd.Space({"x": jd.Levels(1, 2), "y": None, "z": (0, 1)}, ["y == x"])
        | jd.Space({"x": (2, 2), "y": (2, 2), "z": (0, 2)}),
        1,
        first,
        (1 + 2 * 4) / 3,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_shapes(name):
    space, degree, function, expected = EXACT[name]
    mean, error = mean_square(space, degree, function)
    assert error == 0
    assert mean == pytest.approx(expected, rel=1e-10)


def on_ellipse(function):
    return quad(lambda t: function(t) * np.hypot(3 * np.sin(t), np.cos(t)), 0, 2 * pi)[0]


# Unit discs whose centres are 1 apart: twice the integrals over one, less those over the lens.
LENS = 2 * pi / 3 - sqrt(3) / 2
LENS_Y2 = quad(lambda y: y**2 * (2 * sqrt(1 - y**2) - 1), -sqrt(3) / 2, sqrt(3) / 2)[0]
NUMERICAL = {
    "ring": (jd.Space(XY, ["1 <= x^2 + y^2 <= 4"]), first, 5 / 4),
    "half ball": (jd.Space.ball(XYZ) & jd.Space(XYZ, ["z >= 0"]), first, 1 / 5),
    "hemisphere": (jd.Space.sphere(XYZ) & jd.Space(XYZ, ["z >= 0"]), first, 1 / 3),
    "overlapping discs": (
        jd.Space.ball(XY) | jd.Space(XY, ["(x - 1)^2 + y^2 <= 1"]),
        lambda x, y: y,
        (pi / 2 - LENS_Y2) / (2 * pi - LENS),
    ),
    "ellipse by arc length": (
        jd.Space(XY, ["x^2/9 + y^2 == 1"]),
        first,
        on_ellipse(lambda t: 9 * np.cos(t) ** 2) / on_ellipse(lambda t: 1),
    ),
}


@pytest.mark.parametrize("name", NUMERICAL)
def test_numerical_shapes_are_within_their_stated_error(name):
    space, function, expected = NUMERICAL[name]
    mean, error = mean_square(space, 2, function)
    assert abs(mean / expected - 1) <= error < 1e-2


def test_the_result_repeats():
    domain, basis, _ = prepare(NUMERICAL["ring"][0], 2)
    assert np.array_equal(uniform_moments(domain, basis)[0], uniform_moments(domain, basis)[0])


def test_the_sample_counts_an_overlap_once():
    domain, basis, _ = prepare(box((0, 2), (0, 1)) | box((0, 1), (0, 2)), 1)
    law = uniform_law(domain, basis)
    in_both = (domain.frame.outward(law.sample) <= 1).all(axis=1)
    assert law.weights @ in_both == pytest.approx(1 / 3, abs=0.02)


def test_a_curve_of_two_curved_equalities_is_refused():
    space = jd.Space.sphere(XYZ) & jd.Space(XYZ, ["z == x*y"])
    with pytest.raises(jd.InputError, match="non-linear equalities"):
        jd.optimal_design(space, 1, "I")


def test_a_face_that_two_parts_share_gives_the_symmetric_design():
    space = jd.Space.mixture(XYZ) & (jd.Space(XYZ, ["x*y == 0"]) | jd.Space(XYZ, ["x*z == 0"]))
    # On the three edges the mean of x² is 2/9, and equal weights on the vertices give M = I / 3.
    assert jd.optimal_design(space, XYZ, "I").value == pytest.approx(0.5, rel=1e-6)
