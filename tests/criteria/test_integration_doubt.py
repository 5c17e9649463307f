"""What an error in the uniform moments does to a status and to a stated efficiency."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxdesign as jd
from jaxdesign.criteria.doubt import efficiency
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.integration import uniform
from jaxdesign.model.fitting import product_basis

LINE = jd.Space({"x": (-1, 1)})


@pytest.mark.parametrize("error", [0.05, 0.5])
def test_the_bound_is_attained_on_two_points(error):
    """With weights w and 1 - w, the mean variance is k₁/w + k₂/(1 - w), at least (√k₁ + √k₂)²."""

    def truth(w):
        k = np.array([w, 1 - w]) ** 2 * [1 + error, 1 - error]  # w is optimal without the error
        return np.sqrt(k).sum() ** 2 / (k[0] / w + k[1] / (1 - w))

    worst = minimize_scalar(truth, bounds=(0.01, 0.99)).fun
    assert efficiency(1.0, error) == pytest.approx(worst, rel=1e-8)


def with_error(monkeypatch, error):
    exact = uniform.uniform_moments
    monkeypatch.setattr(uniform, "uniform_moments", lambda *at: (exact(*at)[0], error))


@pytest.mark.parametrize(("error", "least"), [(1e-2, 0.9999), (0.2, 0.98), (5.0, 0.0)])
def test_a_design_is_not_optimal_beyond_what_the_integral_is_known_to(monkeypatch, error, least):
    with_error(monkeypatch, error)
    with pytest.warns(jd.UncertifiedWarning, match="mean over the space"):
        design = jd.optimal_design(LINE, 2, "I")
    assert least <= design.efficiency_bound <= 1 - min(error, 2) ** 2 / 4
    assert all(check.passed for check in design.audit())
    if error > 0.1:
        claims = replace(design, status="optimal").audit()
        assert [check.name for check in claims if not check.passed] == ["status"]


def test_sheets_and_scores_allow_for_the_error_too(monkeypatch):
    """These four runs are I-optimal, so all that they lose is Kantorovich's share."""
    with_error(monkeypatch, 0.6)
    problem = jd.Problem(LINE, 2, "I")
    for result in (problem.evaluate([-1, 0, 0, 1]), problem.solve_exact(4)):
        assert result.efficiency_bound == pytest.approx(8 / 9, abs=1e-3)


def test_a_coarser_tolerance_allows_a_larger_error(monkeypatch):
    with_error(monkeypatch, 1e-2)
    assert jd.optimal_design(LINE, 2, "I", tol=1e-4).status == "optimal"


def test_an_ordinary_region_is_integrated_well_enough_for_the_default_tolerance():
    cuts = ["(x - 0.2)^2 + y^2 + z^2 <= 1.6", "x*y <= 0.2"]
    problem = jd.Problem(jd.Space(dict.fromkeys("xyz", (-1, 1)), cuts), 3)
    domain = Domain.build(problem.space, {})
    _, error = uniform.uniform_moments(domain, product_basis(problem._statement, {}, domain.frame))
    assert error > 0 and efficiency(1.0, error) == 1.0


def test_a_file_of_the_first_release_with_an_ordinary_error_stays_optimal():
    design = jd.load(Path(__file__).parent / "cut_ball.json")
    assert design.status == "optimal" and design.report.integration_error > 1e-4
    assert design.efficiency_bound == design.value / design.upper_bound
    assert all(check.passed for check in design.audit())
