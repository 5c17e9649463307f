"""Designs that are known in closed form."""

import numpy as np
import pytest
import sympy
from numpy.polynomial import Legendre

import jaxdesign as jd

INTERVAL = jd.Space({"x": (-1, 1)})
SQUARE = jd.Space({"x": (-1, 1), "y": (-1, 1)})


@pytest.mark.parametrize("degree", [1, 2, 5, 40])
def test_d_optimal_points_are_the_ends_and_the_extrema_of_legendre(degree):
    design = jd.optimal_design(INTERVAL, degree)
    roots = np.r_[-1, Legendre.basis(degree).deriv().roots(), 1]
    np.testing.assert_allclose(design.points[:, 0], roots, rtol=0, atol=1e-9)
    np.testing.assert_allclose(design.weights, 1 / (degree + 1), rtol=1e-9)
    assert (design.report.recovery, design.report.flat) == ("flat", True)
    assert design.report.ranks[-2:] == (degree + 1, degree + 1)


def test_e_optimal_points_are_the_extrema_of_chebyshev():
    design = jd.optimal_design(INTERVAL, 5, "e")
    np.testing.assert_allclose(design.points[:, 0], -np.cos(np.arange(6) * np.pi / 5), atol=1e-9)


@pytest.mark.parametrize("q", [1, 0.9, 0.5, 1e-3, -0.3, -3, -20, -1000])
def test_kiefers_quadratic_design_matches_a_search_over_its_one_free_weight(q):
    # By symmetry the design has weight t/2 at each of ±1, and the rest at 0.
    t = np.r_[np.linspace(0, 1, 200_001)[1:], 1 - np.geomspace(1e-12, 1e-4, 2000)]
    root = np.sqrt((1 - t) ** 2 + 4 * t**2)
    eigenvalues = np.maximum([t, (1 + t + root) / 2, (1 + t - root) / 2], 1e-300)
    least = eigenvalues.min(axis=0) if q < 0 else 1.0
    best = (least * ((eigenvalues / least) ** q).mean(axis=0) ** (1 / q)).max()
    design = jd.optimal_design(INTERVAL, 2, q)
    assert design.value == pytest.approx(best, rel=1e-8)
    assert design.status == "optimal"


@pytest.mark.parametrize(
    ("space", "point", "row"),
    [(INTERVAL, [0.3], [1, 0.3, 0.09]), (SQUARE, [0.5, -0.2], [1, 0.5, -0.2, 0.25, -0.1, 0.04])],
)
def test_predicting_inside_the_space_takes_that_one_point(space, point, row):
    design = jd.optimal_design(space, 2, jd.criteria.C(row))
    np.testing.assert_allclose(design.points, [point], atol=1e-8)
    assert design.value == pytest.approx(1, rel=1e-8)
    assert design.status == "optimal"


@pytest.mark.parametrize(
    "criterion",
    [jd.criteria.C([0, 1, 0]), jd.criteria.L(np.diag([0, 1, 0])), jd.criteria.Ds(["x"])],
    ids=repr,
)
def test_the_slope_of_a_quadratic_needs_only_the_ends(criterion):
    design = jd.optimal_design(INTERVAL, 2, criterion)
    np.testing.assert_allclose(np.c_[design.points, design.weights], [[-1, 0.5], [1, 0.5]], 1e-7)
    assert design.value == pytest.approx(1, rel=1e-9)


def test_l_with_the_identity_is_a_and_g_is_d():
    # The A-optimal quadratic design has weights (1/4, 1/2, 1/4) and trace(M⁻¹) = 8.
    assert jd.optimal_design(INTERVAL, 2, jd.criteria.L(np.eye(3))).value == pytest.approx(1 / 8)
    assert jd.optimal_design(INTERVAL, 2, "G").value == pytest.approx((4 / 27) ** (1 / 3))


def test_two_level_factors_get_the_uniform_a_optimal_design():
    design = jd.optimal_design(jd.Space(dict.fromkeys("xy", jd.Levels(-1, 1))), 1, "A")
    assert design.points.tolist() == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    np.testing.assert_allclose(design.weights, 0.25, rtol=1e-9)


def test_levels_that_a_constraint_rules_out_are_not_used():
    design = jd.optimal_design(jd.Space({"x": jd.Levels(1, 2, 4, 1000)}, ["x <= 5"]), 2)
    assert design.points.ravel().tolist() == [1, 2, 4]


def test_a_non_convex_polygon_has_the_linear_design_of_its_hull():
    dart = jd.Space.polygon(["x", "y"], [(0, 0), (2, 0), (0.5, 0.5), (0, 2)])
    design = jd.optimal_design(dart, 1)
    np.testing.assert_allclose(design.points, [[0, 0], [0, 2], [2, 0]], atol=1e-9)
    assert design.value == pytest.approx((16 / 27) ** (1 / 3))


def test_the_sphere_drops_the_later_dependent_monomials():
    x, y, z = sympy.symbols("x y z")
    design = jd.optimal_design(jd.Space.sphere([x, y, z]), 2)
    assert design.regressors == [1, x, y, z, x**2, x * y, x * z, y**2, y * z]
    assert len(design.weights) <= 14  # as many as the paper's


def test_fixed_moments_on_the_sphere_give_the_papers_determinant():
    moments = {"y^2": 0.5, "z^2": 0.25, "x*y": 0.0025, "x*z": 0.2375}
    design = jd.optimal_design(jd.Space.sphere(["x", "y", "z"]), 1, moments=moments)
    matrix = design.information_matrix
    assert np.linalg.det(matrix) == pytest.approx(0.00304672265625, rel=1e-6)
    found = [matrix[2, 2], matrix[3, 3], matrix[1, 2], matrix[1, 3]]
    np.testing.assert_allclose(found, list(moments.values()), rtol=0, atol=1e-9)
    assert design.status == "optimal"


@pytest.mark.parametrize(
    ("budget", "criterion", "mean", "value"),
    [
        ((None, 0.2), "D", 0.2, 0.4),  # weight 0.2 at 1 and 0.8 at 0: det M = 0.2 · 0.8
        ((None, 0.9), "D", 0.5, 0.5),  # not binding
        ((0.7, 0.8), "A", 0.7, 2 * 0.21 / 1.7),
        (0.1, "E", 0.1, (1.1 - np.sqrt(0.85)) / 2),
    ],
)
def test_a_budget_on_mean_cost_moves_weight_between_the_ends(budget, criterion, mean, value):
    design = jd.optimal_design(jd.Space({"x": (0, 1)}), 1, criterion, moments={"x": budget})
    assert design.weights @ design.points[:, 0] == pytest.approx(mean, abs=1e-9)
    assert design.value == pytest.approx(value, rel=1e-8)
    assert design.status == "optimal"


def test_a_mean_of_higher_degree_than_the_model_is_kept():
    # By Jensen's inequality E x² <= (E x⁶)^(1/3), with equality at ±1/2.
    design = jd.optimal_design(INTERVAL, 1, moments={"x^6": (None, 1 / 64)})
    np.testing.assert_allclose(design.points.ravel(), [-0.5, 0.5], atol=1e-8)


def test_sensitivity_is_the_scaled_variance_function():
    # For the quadratic, f'M⁻¹f = 3 - 4.5 x² (1 - x²).
    x = np.linspace(-1, 1, 9)
    found = jd.optimal_design(INTERVAL, 2).sensitivity(x[:, None])
    np.testing.assert_allclose(found, 1 - 1.5 * x**2 * (1 - x**2), atol=1e-10)


def test_the_e_certificate_mixes_a_repeated_least_eigenvalue():
    design = jd.optimal_design(SQUARE, 2, "E")
    assert (np.linalg.eigvalsh(design.information_matrix) < 0.2 + 1e-8).sum() > 1
    assert design.sensitivity(np.random.default_rng(0).uniform(-1, 1, (2000, 2))).max() <= 1
    np.testing.assert_allclose(design.sensitivity(design.points), 1, atol=1e-4)
