"""Criteria in units that floating point cannot take, scored in 80-digit arithmetic."""

import mpmath
import numpy as np
import pytest

import jaxdesign as jd
from benchmarks.drawn.check import fault
from benchmarks.drawn.problems import any_kind, cut_box

YEARS = jd.Space({"x": (2020, 2025)})
POWERS = ["1", "x", "x^2", "x^3", "x^4"]
DATES = np.vander(np.arange(2020, 2026.0), 3, increasing=True)


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(80):
        yield


def information(design):
    pairs = [(mpmath.mpf(x), w) for (x,), w in zip(design.points, design.weights, strict=True)]
    powers = range(len(design.regressors))
    return mpmath.matrix(
        [[sum(w * x ** (i + j) for x, w in pairs) for j in powers] for i in powers]
    )


def assert_certified_at(design, value):
    assert design.value == pytest.approx(float(value), rel=1e-9, abs=0)
    assert design.status == "optimal"
    assert design.certificate.verify() == pytest.approx(design.upper_bound, rel=1e-9, abs=0)


@pytest.mark.parametrize("model", [4, POWERS])
@pytest.mark.parametrize("count", [5, 2])
def test_ds(model, count):
    design = jd.optimal_design(YEARS, model, jd.criteria.Ds(POWERS[:count]))
    covariance = (information(design) ** -1)[:count, :count]
    assert_certified_at(design, mpmath.det(covariance) ** (-mpmath.mpf(1) / count))


def test_c():
    c = mpmath.matrix([2026**k for k in range(5)])
    design = jd.optimal_design(YEARS, 4, jd.criteria.C([2026.0**k for k in range(5)]))
    assert_certified_at(design, 1 / (c.T * information(design) ** -1 * c)[0])


def test_l():
    design = jd.optimal_design(YEARS, 2, jd.criteria.L(DATES.T @ DATES))
    product = mpmath.matrix((DATES.T @ DATES).tolist()) * information(design) ** -1
    assert_certified_at(design, 1 / sum(product[i, i] for i in range(3)))


def test_an_l_matrix_that_rounding_has_spoilt_is_refused():
    row = 2026.1 ** np.arange(5)
    with pytest.raises(jd.InputError, match="Code the variables"):
        jd.optimal_design(YEARS, 4, jd.criteria.L(np.outer(row, row)))


@pytest.mark.parametrize("q", [0.01, -0.01, -0.2, -1])
def test_kiefers_criteria(q):
    design = jd.optimal_design(YEARS, 4, q)
    values = mpmath.eigsy(information(design), eigvals_only=True)
    assert_certified_at(design, (sum(value**q for value in values) / 5) ** (1 / mpmath.mpf(q)))


@pytest.mark.parametrize(
    ("levels", "degree"), [((0, 1, 10, 100, 1000), 2), ((0.01, 0.1, 1, 10, 100), 3)]
)
def test_levels_on_a_logarithmic_scale_are_hit_exactly(levels, degree):
    design = jd.optimal_design(jd.Space({"x": jd.Levels(*levels)}), degree)
    assert set(design.points[:, 0]) <= set(levels)
    assert_certified_at(design, mpmath.det(information(design)) ** (mpmath.mpf(1) / (degree + 1)))


@pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")
def test_a_budget_far_below_the_size_of_the_space_is_kept_and_truly_bounded():
    design = jd.optimal_design(jd.Space({"x": (0, 100)}), 1, moments={"x^2": (None, 0.01)})
    # The variance of x is largest with weight 1e-6 at 100 and the rest at 0.
    assert design.weights @ design.points[:, 0] ** 2 <= 0.01 * (1 + 1e-7)
    assert design.value <= np.sqrt(0.01 - 1e-8) * (1 + 1e-7)
    assert np.sqrt(0.01 - 1e-8) <= design.upper_bound


@pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")
def test_a_weight_matrix_keeps_its_rank_in_large_units():
    """The point 0 alone estimates the intercept but not the square, and so has the value 0."""
    criterion = jd.criteria.L(np.diag([1.0, 0.0, 1.0]))
    design = jd.optimal_design(jd.Space({"x": (0, 1e5)}), 2, criterion)
    assert np.linalg.matrix_rank(np.vander(design.points[:, 0] / 1e5, 3)) == 3
    assert design.value == pytest.approx(1.0, 1e-6)


def test_runs_just_past_a_short_range_of_large_numbers_are_outside():
    problem = jd.Problem(jd.Space({"t": (1.7e9, 1.7e9 + 10)}), 1)
    assert problem.evaluate([1.7e9 - 1.5, 1.7e9 + 11.5]).outside == (1, 2)


@pytest.mark.parametrize(
    "drawn",
    [cut_box(2185), any_kind(3146)],
    ids=["the barrier loses its path", "a singular search"],
)
def test_a_nearly_singular_optimum_on_a_cut_box_is_certified(drawn):
    """The benchmark's own check seeks a design above the bound."""
    design = drawn.problem().solve()
    assert design.status == "optimal"
    assert not fault(drawn, design)
