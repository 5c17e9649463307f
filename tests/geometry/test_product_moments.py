"""Means of a product basis under the uniform law, in many variables and on many faces."""

import itertools
from math import comb, factorial

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.integration.uniform import NoUniformLawError, uniform_law, uniform_moments
from tests.geometry.spaces import from_rows, names, on_levels


def cube(n, *constraints):
    return jd.Space(dict.fromkeys(names(n), (0, 1)), constraints)


def total(n):
    return " + ".join(names(n))


def quadratic(space):
    domain, n = Domain.build(space, {}), len(space.variables)
    pairs = itertools.combinations_with_replacement(np.eye(n, dtype=int), 2)
    tops = [tuple((a + b).tolist()) for a, b in pairs]
    numeric = [top for top in tops if not (np.array(top)[domain.labels > 0] > 1).any()]
    return domain, ProductBasis.dividing(numeric, domain.labels, domain.frame)


def mean_square(domain, basis, moments, function):
    """The mean of function², for a function of the user's units in the span of the basis."""
    z = np.random.default_rng(0).uniform(-1, 1, (2 * len(moments), len(domain.labels)))
    c = np.linalg.lstsq(basis(z), function(*domain.frame.outward(z).T))[0]
    return c @ moments @ c


def average(basis, z):
    return basis(z).T @ basis(z) / len(z)


def test_the_quadratic_in_fifty_variables():
    domain, basis = quadratic(cube(50))
    moments, error = uniform_moments(domain, basis)
    assert (len(moments), error) == (1326, 0)
    # The means of Tᵢ·Tⱼ on [-1, 1], for i, j <= 2.
    one = np.array([[1, 0, -1 / 3], [0, 1 / 3, 0], [-1 / 3, 0, 7 / 15]])
    rows = basis.orders[::37]
    np.testing.assert_allclose(moments[::37], one[rows[:, None], basis.orders].prod(2), atol=1e-14)


def test_a_high_power_beside_many_variables():
    domain = Domain.build(cube(30, "x0 + x1 <= 1"), {})
    tops = [*map(tuple, np.eye(30, dtype=int).tolist()), (9, *[0] * 29)]
    basis = ProductBasis.dividing(tops, domain.labels, domain.frame)
    moments, error = uniform_moments(domain, basis)
    assert error == 0
    mean = mean_square(domain, basis, moments, lambda x, *_: x**9)
    assert mean == pytest.approx(2 / (19 * 20), rel=1e-9)


def test_a_mixture_of_twenty():
    domain, basis = quadratic(jd.Space.mixture(names(20)))
    moments, error = uniform_moments(domain, basis)
    assert error == 0
    mean = mean_square(domain, basis, moments, lambda x, y, *_: x * y)
    assert mean == pytest.approx(4 * factorial(19) / factorial(23), rel=1e-9)


def test_contrasts_are_orthonormal():
    space = jd.Space({"a": jd.Categories(*"PQR"), "b": jd.Categories(*"VWXYZ")})
    domain = Domain.build(space, {})
    orders = list(itertools.product(range(3), range(5)))
    moments, _ = uniform_moments(domain, ProductBasis.of(orders, domain.labels, domain.frame))
    np.testing.assert_allclose(moments, np.eye(15), atol=1e-13)


def test_the_rows_of_a_table_have_equal_mass():
    rows = np.random.default_rng(0).normal(size=(300, 3))
    domain, basis = quadratic(from_rows(rows, "x0 <= x1"))
    expected = average(basis, domain.frame.inward(rows[rows[:, 0] <= rows[:, 1]]))
    np.testing.assert_allclose(uniform_moments(domain, basis)[0], expected, atol=1e-13)


def test_ten_thousand_levels():
    levels = np.linspace(0, 1, 10_000) ** 2
    domain, basis = quadratic(on_levels({"x": levels}))
    expected = average(basis, domain.frame.inward(levels[:, None]))
    np.testing.assert_allclose(uniform_moments(domain, basis)[0], expected, atol=1e-13)


def test_the_faces_of_a_grid_count_each_setting_once():
    domain, basis = quadratic(on_levels(dict.fromkeys(names(7), (-1, 0, 2))).at_most(3))
    grid = np.array(list(itertools.product((-1, 0, 2), repeat=7)))
    z = domain.frame.inward(grid[np.count_nonzero(grid, axis=1) <= 3])
    np.testing.assert_allclose(uniform_moments(domain, basis)[0], average(basis, z), atol=1e-13)


def test_hundreds_of_faces_of_a_mixture():
    domain, basis = quadratic(jd.Space.mixture(names(12)).at_most(3))
    law = uniform_law(domain, basis)
    # Ten of the 220 triangles have both variables, and on each the mean of x²y² is 1/90.
    mean = mean_square(domain, basis, law.moments, lambda x, y, *_: x * y)
    assert (mean, law.error) == (pytest.approx(10 / comb(12, 3) / 90, rel=1e-9), 0)
    assert (np.count_nonzero(domain.to_user(law.sample), axis=1) == 3).all()


def test_a_rough_mean_under_a_tight_budget_is_within_its_error():
    # The budget leaves 10⁻⁵ of the cube. Its moments follow from inclusion and exclusion over the
    # variables that exceed 1: the sum s has the density Σⱼ (−1)ʲ C(n, j) (s − j)ⁿ⁻¹ / (n − 1)!.
    n, budget = 12, 2
    s = np.linspace(0, budget, 20_001)
    density = s ** (n - 1) - n * np.maximum(s - 1, 0) ** (n - 1)
    domain, basis = quadratic(cube(n, f"{total(n)} <= {budget}"))
    law = uniform_law(domain, basis, rough=True)
    mean = mean_square(domain, basis, law.moments, lambda *x: sum(x))
    expected = np.trapezoid(s**2 * density) / np.trapezoid(density)
    assert abs(mean / expected - 1) <= law.error < 0.05
    assert domain.regions[0].violation(law.sample).max() < 1e-9


def test_a_rough_mean_on_more_levels_than_can_be_listed():
    n, most = 20, 7
    domain = Domain.build(on_levels(dict.fromkeys(names(n), (0, 1)), f"{total(n)} <= {most}"), {})
    basis = ProductBasis.dividing(map(tuple, np.eye(n, dtype=int)), domain.labels, domain.frame)
    moments, error = uniform_moments(domain, basis, rough=True)
    counts = [comb(n, k) for k in range(most + 1)]
    expected = np.average(np.arange(most + 1) ** 2, weights=counts)
    mean = mean_square(domain, basis, moments, lambda *x: sum(x))
    assert abs(mean / expected - 1) <= error < 0.05


def test_a_rough_mean_is_exact_where_that_is_cheap():
    domain, basis = quadratic(cube(8, "x0 + x1 + x2 <= 1.5"))
    rough, error = uniform_moments(domain, basis, rough=True)
    assert error == 0
    np.testing.assert_allclose(rough, uniform_moments(domain, basis)[0], atol=1e-13)


def test_a_group_that_is_too_large_is_refused():
    domain = Domain.build(cube(100, f"{total(100)} <= 5"), {})
    basis = ProductBasis.dividing(map(tuple, np.eye(100, dtype=int)), domain.labels, domain.frame)
    with pytest.raises(NoUniformLawError, match="100 variables"):
        uniform_moments(domain, basis, rough=True)
