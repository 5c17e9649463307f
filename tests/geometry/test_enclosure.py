"""Boxes and pavings against theory, under shifts and scalings, and every refusal."""

from fractions import Fraction
from itertools import product
from math import prod, sqrt

import numpy as np
import pytest
import sympy

from jaxdesign.errors import EmptySpaceError, UnboundedSpaceError
from jaxdesign.geometry.enclosure import Enclosure, enclose, pave

TWO_DISCS = "(x^2 + y^2 - 1)*((x - 100)^2 + y^2 - 0.0001) <= 0"
ROOT2, ROOT3 = sqrt(2), sqrt(3)

# Constraints, and the extent of x, y and z, to four digits where it has no closed form.
REGIONS = {
    "moon": (
        "(x + 0.2)^2 + y^2 <= 0.36; (x - 0.6)^2 + y^2 >= 0.16",
        [(-0.8, 0.325), (-0.6, 0.6)],
    ),
    "polygon": (
        "x >= -0.35; y >= -0.35; 3*x <= y + 1.4; 3*y <= x + 1.4; x^2 + y^2 <= 1",
        [(-0.35, 0.7)] * 2,
    ),
    "mixture": ("x >= 0.1; y >= 0.2; z >= 0; x + y + z == 1", [(0.1, 0.8), (0.2, 0.9), (0, 0.7)]),
    "diamond": ("x + y <= 1; x + y >= -1; x - y <= 1; x - y >= -1", [(-1, 1)] * 2),
    "squared diamond": ("(x + y)^2 <= 1; (x - y)^2 <= 1", [(-1, 1)] * 2),
    "thin ellipse": ("10^12*(x - y)^2 + (x + y)^2 <= 4", [(-1, 1)] * 2),
    "sphere": ("x^2 + y^2 + z^2 == 1", [(-1, 1)] * 3),
    "cap": ("x^2 + y^2 <= 1; x >= 0.96", [(0.96, 1), (-0.28, 0.28)]),
    "slanted cap": ("x^2 + y^2 <= 25; x + y >= 7", [(3, 4)] * 2),
    "parabolas": ("y >= x^2; y <= 0.5*x^2 + 1", [(-ROOT2, ROOT2), (0, 2)]),
    "lens": ("y >= x^2; x >= y^2", [(0, 1)] * 2),
    "banana": ("(y - x^2)^2 + x^2 <= 1", [(-1, 1), (-1, 1.25)]),
    "folium": ("-x*(x^2 - 2*y^2) - (x^2 + y^2)^2 >= 0", [(-1, 0.3333), (-0.5, 0.5)]),
    "lemniscate": ("(x^2 + y^2)^2 <= 2*(x^2 - y^2)", [(-ROOT2, ROOT2), (-0.5, 0.5)]),
    "heart": ("(x^2 + y^2 - 1)^3 <= x^2*y^3", [(-1.139, 1.139), (-1, 1.236)]),
    "torus": ("(x^2 + y^2 + z^2 + 3)^2 <= 16*(x^2 + y^2)", [(-3, 3), (-3, 3), (-1, 1)]),
    "quartic": ("x^4 + y^4 <= 1 + x*y", [(-1.1, 1.1)] * 2),
    "uneven powers": ("x^4 + y^6 <= 1 + x*y", [(-1.1, 1.1), (-1.08, 1.08)]),
    "two discs": (TWO_DISCS, [(-1, 100.01), (-1, 1)]),
    "three lines": ("x^3 - x == 0; y >= -1; y <= 1", [(-1, 1)] * 2),
    "cone": ("x^2 + y^2 <= z^2; z >= 0; z <= 1", [(-1, 1), (-1, 1), (0, 1)]),
    "teardrop": ("y^2 <= x^3*(1 - x)", [(0, 1), (-3 * ROOT3 / 16, 3 * ROOT3 / 16)]),
    "hyperbola": ("x*y <= 1; x >= 0.2; y >= 0.2", [(0.2, 5)] * 2),
    "triple product": ("x*y*z <= 1; x >= 0.5; y >= 0.5; z >= 0.5", [(0.5, 4)] * 3),
    "hyperbola and line": ("x*y >= 2; x + y <= 3; x >= 0", [(1, 2)] * 2),
    "cubic loop": ("x^3 + y^3 <= 3*x*y; x >= 0; y >= 0", [(0, 4 ** (1 / 3))] * 2),
    "diagonal": ("x == y; x*y <= 1", [(-1, 1)] * 2),
}
# The shift and the scale of x, y and z.
FRAMES = {
    "plain": ([0, 0, 0], [1, 1, 1]),
    "tiny and distant": ([10**6, -(10**6), 10**6], [Fraction(1, 10**6)] * 3),
    "uneven units": ([3, 7 * 10**5, -2], [Fraction(1, 10**5), 10**5, 1]),
}


def read(text, names="xy", frame=FRAMES["plain"]):
    """The inequalities and equalities of a region, after each variable is shifted and scaled."""
    symbols = sympy.symbols(list(names))
    moved = {s: (s - a) / sympy.Rational(b) for s, a, b in zip(symbols, *frame, strict=False)}
    inequalities, equalities = [], []
    for line in text.split(";"):
        relation = next(r for r in ("<=", ">=", "==") if r in line)
        left, right = (sympy.sympify(side, rational=True) for side in line.split(relation))
        difference = right - left if relation == "<=" else left - right
        poly = sympy.Poly(difference.xreplace(moved), *symbols)
        terms = {e: Fraction(c.p, c.q) for e, c in poly.terms()}
        (equalities if relation == "==" else inequalities).append(terms)
    return inequalities, equalities


def box_of(text, names="xy"):
    return enclose(*read(text, names), names)


def holds(inequalities, point):
    exact = [Fraction(x) for x in point]
    values = (sum(c * prod(map(pow, exact, e)) for e, c in g.items()) for g in inequalities)
    return all(value >= 0 for value in values)


def covered(lows, highs, point):
    return ((lows <= point) & (point <= highs)).all(axis=-1).any()


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("region", REGIONS)
def test_box_holds_the_region_and_is_within_twice_its_extent(region, frame):
    text, extents = REGIONS[region]
    names = "xyz"[: len(extents)]
    box = enclose(*read(text, names, FRAMES[frame]), names)
    assert box.proved
    for axis, (low, high) in enumerate(extents):
        shift, scale = (part[axis] for part in FRAMES[frame])
        start, stop = (float((Fraction(end[axis]) - shift) / scale) for end in (box.low, box.high))
        assert start <= low + 1e-12
        assert stop >= high - 1e-12
        assert stop - start <= 2 * (high - low)


def test_ranges_come_back_exactly_or_one_float_outside():
    box = box_of("x >= -1; x <= 2.5; y >= 0.1; y <= 0.3")
    assert box.low.tolist() == [-1, np.nextafter(0.1, 0)]
    assert box.high.tolist() == [2.5, np.nextafter(0.3, 1)]


def test_ball_and_simplex_in_thirty_variables_get_their_least_boxes():
    names = [f"v{k}" for k in range(30)]
    ball = box_of(" + ".join(f"{v}^2" for v in names) + " <= 4", names)
    simplex = box_of("; ".join([*(f"{v} >= 0" for v in names), " + ".join(names) + " == 1"]), names)
    assert (ball.low.tolist(), ball.high.tolist()) == ([-2] * 30, [2] * 30)
    assert (simplex.low.tolist(), simplex.high.tolist()) == ([0] * 30, [1] * 30)


@pytest.mark.parametrize("seed", range(10))
def test_random_simplex_holds_its_vertices(seed):
    vertices = np.random.default_rng(seed).integers(-50, 50, (5, 4))
    faces = sympy.Matrix(np.c_[vertices, np.ones(5, dtype=int)]).inv().T.tolist()
    exponents = [tuple(row) for row in np.eye(5, 4, dtype=int).tolist()]
    terms = [{e: Fraction(c.p, c.q) for e, c in zip(exponents, f, strict=True)} for f in faces]
    box = enclose(terms, [], "abcd")
    assert (box.low <= vertices.min(axis=0)).all()
    assert (box.high >= vertices.max(axis=0)).all()
    assert (box.high - box.low <= 2 * np.ptp(vertices, axis=0)).all()


@pytest.mark.parametrize("seed", range(25))
def test_no_feasible_point_of_a_random_region_is_cut_off(seed):
    rng = np.random.default_rng(seed)

    def noise(degree):
        powers = [(i, j) for i, j in product(range(degree + 1), repeat=2) if 0 < i + j <= degree]
        return " + ".join(f"({rng.integers(-3, 4)})*x^{i}*y^{j}" for i, j in powers)

    text = f"x^4 + y^4 <= 1 + {noise(3)}; {noise(seed % 3 + 1)} <= 1"
    shift = rng.integers(-(10**4), 10**4, 2).tolist()
    scale = [Fraction(10) ** k for k in rng.integers(-6, 6, 2).tolist()]
    inequalities, _ = read(text, frame=(shift, scale))
    box = enclose(inequalities, [], "xy")
    lows, highs = pave(inequalities, [], box, cells=128)
    units = rng.normal(size=(300, 2)) * rng.choice([0.3, 1, 3], (300, 1))
    feasible = [p for p in shift + units * np.array(scale, float) if holds(inequalities, p)]
    assert box.proved
    assert feasible
    assert all(covered(box.low, box.high, p) and covered(lows, highs, p) for p in feasible)


@pytest.mark.parametrize(
    "text",
    [
        "(x^2 + y^2 - 1)*((x - 1000)^2 + (y - 7)^2) <= 0",
        "(x^2 - 1)*(x - 1000)^2 <= 0; y^2 <= 49",
    ],
)
def test_an_isolated_point_is_kept(text):
    box = box_of(text)
    assert covered(box.low, box.high, [1000, 7])
    assert covered(*pave(*read(text), box), [1000, 7])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("x >= 0.5; y >= 0.5; z >= 0.5; x <= 1; y <= 1; z <= 1; x + y + z == 1", "xyz"),
        ("x^2 + y^2 <= 1; (x - 1.5)^2 + (y - 1.5)^2 <= 1", "xy"),
        ("x^2 + y^2 <= -1", "xy"),
        ("x^2 + y^2 <= 1; x^2 + y^2 >= 1.000001", "xy"),
        ("x^4 + y^4 + 1 <= x*y", "xy"),
        ("x^2 + y^2 <= 1; 0 >= 1", "xy"),
        ("x >= 1; x <= 0", "xy"),
        ("x >= y + 1; y >= z + 1; z >= x + 1", "xyz"),
    ],
)
def test_empty_regions_are_refused(text, names):
    with pytest.raises(EmptySpaceError):
        box_of(text, names)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("text", "culprits"),
    [
        ("x^2 <= 1", "y"),
        ("x >= 0; x <= 1; y >= 0", "y"),
        ("x + y <= 1", "x, y"),
        ("x - y <= 1; x - y >= -1", "x, y"),
        ("x^2 + y^2 >= 1", "x, y"),
        ("y >= x^2", "x, y"),
        ("x*y == 1", "x, y"),
        ("x*y <= 1; x >= 0; y >= 0", "x, y"),
        ("x*y >= 1; x >= 0; x <= 1", "y"),
    ],
)
def test_unbounded_regions_are_refused_by_name(text, culprits, frame):
    with pytest.raises(UnboundedSpaceError, match=f"let {culprits} grow without limit.*range"):
        enclose(*read(text, frame=FRAMES[frame]), "xy")


def test_a_bounded_region_beyond_the_rules_gets_an_unproved_box():
    box = box_of("(x - y)^4 + (x + y)^2 <= 1")
    assert not box.proved
    assert covered(box.low, box.high, [0.75, -0.1])
    assert (box.high - box.low < 4).all()


def test_no_bound_and_no_point_is_reported_as_such():
    with pytest.raises(UnboundedSpaceError, match=r"No bound could be proved for x, y.*range"):
        box_of("(x - y)^4 + (x + y)^2 <= -1")


@pytest.mark.parametrize(
    ("text", "centre", "radius"),
    [
        (TWO_DISCS, 100, 0.01),
        ("(x^2 + y^2 - 1)*((x - 1000)^2 + y^2 - 10^-12) <= 0", 1000, 1e-6),
        ("(x^2 + y^2 - 1)*(x^2 + y^2 - 0.81)*(x^2 + y^2 - 10^-8) <= 0", 0, 1e-4),
    ],
)
def test_a_small_part_gets_cells_of_its_own_size(text, centre, radius):
    lows, highs = pave(*read(text), box_of(text))
    near = (np.abs(lows - [centre, 0]) < 2 * radius).all(axis=1)
    assert len(lows) <= 512
    assert (highs - lows)[near].max() < radius
    assert covered(lows[near], highs[near], [centre + 0.99 * radius, 0])
    assert covered(lows, highs, [-1, 0])


def test_cells_gather_on_a_curve():
    text = "x^2 + y^2 == 1"
    lows, highs = pave(*read(text), box_of(text))
    assert (highs - lows).prod(axis=1).sum() < 0.4
    assert all(covered(lows, highs, [np.cos(t), np.sin(t)]) for t in np.linspace(0, 6.3, 200))


def test_paving_refuses_a_box_that_misses_the_region():
    with pytest.raises(EmptySpaceError):
        pave(*read("x^2 + y^2 <= 1"), Enclosure(np.full(2, 0.8), np.ones(2), proved=True))
