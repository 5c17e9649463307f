"""Regions that are far longer than wide, and do not lie along the axes."""

import itertools
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

import jaxdesign as jd

MIXTURE = ["x >= 0", "y >= 0", "z >= 0", "x + y + z == 1"]
CUBIC_BUT_ONE = ["1", "x", "y", "x^2", "x*y", "y^2", "x^3", "x*y^2", "y^3"]


def strip(width):
    return jd.Space(["x", "y"], ["-1 <= x <= 1", f"0 <= y - x <= {width}"])


def information(design, points=None):
    """M, in the working precision of mpmath."""
    symbols = {s.name: s for f in design.regressors for s in f.free_symbols}
    arguments = [symbols.get(name, sympy.Dummy()) for name in design.variables]
    f = sympy.lambdify(arguments, list(design.regressors), "mpmath")
    rows = mp.matrix([f(*map(mp.mpf, x)) for x in points or design.points.tolist()])
    return rows.T * mp.diag(design.weights.tolist()) * rows


def spectrum(design, points=None):
    with mp.workdps(150):
        return np.array(mp.eigsy(information(design, points), eigvals_only=True), float)


def phi(values, q):
    return np.exp(np.log(values).mean()) if q == 0 else (values**q).mean() ** (1 / q)


def failures(design, **options):
    return [check for check in design.audit(**options) if not check.passed]


@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_strip_has_the_optimum_of_the_square_that_it_is_sheared_from(width):
    """Kiefer (1961) gives the weights of the corners, the edges' middles and the centre."""
    grid = np.array([*itertools.product([-1, 0, 1], repeat=2)])
    weights = np.array([0.0962, 0.08016, 0.14579])[np.abs(grid).sum(axis=1)]
    rows = np.array([[1, x, y, x * x, x * y, y * y] for x, y in grid])
    square = np.linalg.det((rows.T * weights / weights.sum()) @ rows) ** (1 / 6)
    optimum = square * (width / 2) ** (4 / 3)
    design = jd.Problem(strip(width), 2).solve()
    assert design.status == "optimal"
    assert design.value == pytest.approx(optimum, rel=1e-6, abs=0)
    assert design.upper_bound >= optimum
    assert not failures(design)


@pytest.mark.parametrize(
    ("model", "q"),
    [
        (3, 0),
        (3, -1),
        (3, -0.1),
        (3, 0.1),
        (4, 0),
        (CUBIC_BUT_ONE, 0),
        (CUBIC_BUT_ONE, -1),
        (["1", "(y - x)^3"], 0),
    ],
)
def test_the_value_on_a_strip_keeps_its_digits(model, q):
    design = jd.Problem(strip(1e-4), model, q).solve(tol=1e-4)
    assert design.value == pytest.approx(phi(spectrum(design), q), rel=1e-9, abs=0)
    assert design.status == "optimal"
    assert not failures(design)


@pytest.mark.parametrize(
    ("criterion", "from_inverse"),
    [
        ("E", lambda v: 1 / max(mp.eigsy(v, eigvals_only=True))),
        (jd.criteria.Ds(["x*y^2", "y^3"]), lambda v: mp.det(v[8:, 8:]) ** -0.5),
        (jd.criteria.C([1] * 10), lambda v: 1 / mp.fsum(v)),
        (
            jd.criteria.L(np.diag([1.0] * 3 + [0.0] * 7)),
            lambda v: 1 / (v[0, 0] + v[1, 1] + v[2, 2]),
        ),
    ],
    ids=["E", "Ds", "c", "L"],
)
def test_other_criteria_on_a_strip_have_their_exact_value(criterion, from_inverse):
    design = jd.Problem(strip(1e-4), 3).solve(tol=1e-3)
    score = jd.Problem(strip(1e-4), 3, criterion).evaluate(design, time_limit=1)
    with mp.workdps(150):
        exact = float(from_inverse(information(design) ** -1))
    assert score.value == pytest.approx(exact, rel=1e-9, abs=0)


def test_a_batch_of_strips_scales_with_their_width():
    """Each of the ten terms has, on average, the degree 1 across the strip."""
    space = jd.Space(["x", "y"], ["-1 <= x <= 1", "0 <= y - x <= w"], parameters={"w": 1e-4})
    widths = np.array([1e-4, 1.1e-4, 1.2e-4])
    designs = jd.Problem(space, 3).solve_batch({"w": widths}, tol=1e-5)
    square = jd.Problem(jd.Space({"x": (-1, 1), "y": (0, 1)}), 3).solve()
    for design, width in zip(designs, widths, strict=True):
        assert design.value == pytest.approx(phi(spectrum(design), 0), rel=1e-9, abs=0)
        assert design.value == pytest.approx(square.value * width**2, rel=1e-5, abs=0)


def test_a_design_on_a_strip_can_be_pickled_after_its_check():
    design = jd.Problem(strip(1e-4), 2, "A").solve(tol=1e-4)
    assert not failures(design)
    assert not failures(pickle.loads(pickle.dumps(design)))


@pytest.mark.parametrize("share", [1e-3, 1e-4])
def test_a_minor_part_of_a_mixture_costs_no_term_and_no_digit(share):
    design = jd.Problem(jd.Space(["x", "y", "z"], [*MIXTURE, f"z <= {share}"]), 3).solve()
    assert (design.status, len(design.terms)) == ("optimal", 10)
    assert design.value == pytest.approx(phi(spectrum(design), 0), rel=1e-9, abs=0)
    assert not failures(design)


def test_a_minor_part_beside_a_category_gains_no_term():
    space = jd.Space(["x", "y", "z"], [*MIXTURE, "z <= 1e-4"])
    problem = jd.Problem(space & jd.Space({"c": jd.Categories("a", "b")}), 2)
    with pytest.warns(jd.UncertifiedWarning):
        terms = problem.solve(time_limit=1e-3).terms
    assert len(terms) == 9
    assert not any("z" in term for term in terms)


@pytest.mark.parametrize(
    ("space", "degree"),
    [
        (jd.Space(["x", "y", "z"], ["x^2 + y^2 + z^2 == 1", "1 <= x + y + z <= 1 + 1e-6"]), 2),
        (
            jd.Space(["x", "y", "z"], [*MIXTURE, "z <= 1e-5"])
            & jd.Space({"c": jd.Categories("a", "b")}),
            2,
        ),
    ],
    ids=["a band on a sphere", "a mixture and a category"],
)
def test_a_term_that_only_looks_dependent_is_not_dropped(space, degree):
    with pytest.raises(jd.SingularModelError, match="too thin to estimate"):
        jd.Problem(space, degree).solve()


def test_the_value_on_a_short_arc_is_that_of_points_exactly_on_it():
    design = jd.Problem(jd.Space(["x", "y"], ["x^2 + y^2 == 1", "x + y >= 1.414"]), 3).solve()
    with mp.workdps(150):
        angles = [mp.atan2(y, x) for x, y in design.points.tolist()]
        exact = [(mp.cos(angle), mp.sin(angle)) for angle in angles]
    assert design.value == pytest.approx(phi(spectrum(design, exact), 0), rel=1e-8, abs=0)
    assert design.status == "optimal"


@pytest.mark.parametrize("width", [1e-2, 1e-3])
def test_a_quartic_on_a_ring_needs_a_third_circle_between_its_walls(width):
    """Some optimum is invariant under rotation. Its M has a block for each angular frequency."""

    def rows(t, angle):
        radius = np.sqrt(1 + width * t)
        waves = [(0, np.cos), *itertools.product(range(1, 5), (np.cos, np.sin))]
        columns = [
            t**j * radius**m * wave(m * angle) for m, wave in waves for j in range((4 - m) // 2 + 1)
        ]
        return np.array(columns).T

    def log_value(t, angle, weights):
        return np.linalg.slogdet((rows(t, angle).T * weights) @ rows(t, angle))[1] / 15

    def loss(x):
        weights = np.exp([0, *x[1:]]).repeat(9)
        angles = np.tile(2 * np.pi * np.arange(9) / 9, 3)
        return -log_value(np.repeat([0, x[0], 1], 9), angles, weights / weights.sum())

    best = minimize(loss, [0.5, -1, 0], method="Nelder-Mead", options={"fatol": 1e-12})
    design = jd.Problem(jd.Space(["x", "y"], [f"1 <= x^2 + y^2 <= 1 + {width}"]), 4).solve()
    x, y = design.points.T
    found = log_value((x**2 + y**2 - 1) / width, np.arctan2(y, x), design.weights)
    assert design.status == "optimal"
    assert found == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("constraints", "degree"),
    [
        (["1 <= x^2 + y^2 <= 1.0001"], 3),
        (["1 <= x^2 + y^2 <= 1.000001"], 2),
        (["x^2 + y^2 <= 1", "(x - 0.01)^2 + y^2 >= 1"], 4),
        (["-1 <= x <= 1", "0 <= y - x^2 <= 1e-4"], 3),
    ],
    ids=["ring", "thinner ring", "crescent", "parabola"],
)
def test_a_thin_curved_region_is_proved_in_exact_arithmetic(constraints, degree):
    design = jd.Problem(jd.Space(["x", "y"], constraints), degree).solve(tol=1e-5)
    assert design.status == "optimal"
    assert not failures(design, rigorous=True)


@pytest.mark.parametrize(("width", "degree"), [(1e-4, 2), (1e-2, 3)])
def test_up_to_a_cubic_the_points_of_a_thin_ring_lie_on_its_walls(width, degree):
    """The Christoffel polynomial is convex across so thin a ring, and peaks on its two circles."""
    design = jd.Problem(jd.Space(["x", "y"], [f"1 <= x^2 + y^2 <= 1 + {width}"]), degree).solve()
    assert design.status == "optimal"
    squares = (design.points**2).sum(axis=1)
    assert np.minimum(squares - 1, 1 + width - squares) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("width", [0.1, 1e-4])
def test_a_strip_among_plain_factors_has_the_optimum_of_the_cube(width):
    """The degrees of the 28 terms across the strip add up to 8."""
    space = strip(width) & jd.Space(dict.fromkeys("abcd", (-1, 1)))
    cube = jd.Problem(jd.Space(dict.fromkeys("xyabcd", (-1, 1))), 2).solve()
    design = jd.Problem(space, 2).solve(tol=1e-4)
    assert design.status == "optimal"
    assert design.value == pytest.approx(cube.value * (width / 2) ** (16 / 28), rel=1e-4)


def test_a_strip_beside_many_levels_has_the_optimum_of_the_cube():
    """The levels hold both ends and the middle. The 10 terms have 5 degrees across the strip."""
    space = strip(0.02) & jd.Space({"t": jd.Levels(*np.linspace(-1, 1, 9))})
    cube = jd.Problem(jd.Space(dict.fromkeys("xyt", (-1, 1))), 2).solve()
    design = jd.Problem(space, 2).solve()
    assert design.status == "optimal"
    assert design.value == pytest.approx(cube.value * 0.01, rel=2e-6)


def test_two_tiny_parts_far_apart_keep_the_digits_of_a_quadratic():
    near, far = ({"x": ends, "y": ends} for ends in [(0, "1e-6"), (1, "1 + 1e-6")])
    design = jd.Problem(jd.Space(near) | jd.Space(far), 2).solve(tol=1e-5)
    assert design.value == pytest.approx(phi(spectrum(design), 0), rel=1e-8, abs=0)
    assert design.status == "optimal"
    assert not failures(design)


@pytest.mark.parametrize(("column", "degree"), [(np.log, 3), (np.sqrt, 4), (np.reciprocal, 4)])
def test_a_value_that_hangs_on_the_last_bits_of_a_table_is_not_called_optimal(column, degree):
    x = np.arange(300.0, 351.0)
    with pytest.warns(jd.UncertifiedWarning):
        design = jd.Problem(jd.Space.from_table({"x": x, "u": column(x)}), degree).solve()
    assert design.upper_bound >= phi(spectrum(design), 0)


def test_a_design_on_clustered_levels_passes_its_own_audit():
    design = jd.Problem(jd.Space({"x": jd.Levels(0, 0.001, 0.002, 0.003, 1)}), 4, "A").solve()
    assert design.value == pytest.approx(phi(spectrum(design), -1), rel=1e-9, abs=0)
    assert not failures(design)


def test_a_mean_across_a_strip_is_met_or_refused():
    square = jd.Problem(jd.Space({"x": (-1, 1), "y": (0, 1)}), 2, moments={"y^2": (None, 0.2)})
    design = jd.Problem(strip(1e-2), 2, moments={"(y - x)^2": (None, 2e-5)}).solve()
    assert design.value == pytest.approx(square.solve().value * 1e-2 ** (4 / 3), rel=2e-6)
    with pytest.raises(jd.InputError, match="varies too little"):
        jd.Problem(strip(1e-5), 2, moments={"(y - x)^3": (None, 2e-17)}).solve()


def test_a_grid_on_a_strip_has_the_degrees_of_freedom_of_any_other():
    grid = [(a, a + 1e-3 * b) for a in np.linspace(-1, 1, 5) for b in np.linspace(0, 1, 5)]
    summary = jd.Problem(strip(1e-3), 3).evaluate(grid).summary()
    assert "lack of fit 15" in str(summary)
    assert np.isfinite(summary.power).all()


def test_three_levels_of_a_major_part_leave_its_powers_inestimable():
    space = jd.Space(["x", "y", "z"], [*MIXTURE, "z <= 1e-3"])
    runs = [(x, 1 - x - z, z) for x in (0, 0.4, 0.8) for z in (0, 0.00025, 0.00075, 0.001)]
    assert jd.Problem(space, 3).evaluate(runs).inestimable == ("x", "x^2", "x^3")
