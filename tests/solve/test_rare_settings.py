"""No term is dropped because the settings that estimate it are hard to find."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.survey import draw, sample_for
from jaxdesign.runtime import numerics

pytestmark = pytest.mark.usefixtures("quick_compiles")

SWITCH = {"u": jd.Levels(0, 1), "t": (0, 1)}
TWO = jd.Categories("a", "b")


def counts(names, size):
    return dict.fromkeys(names, jd.Levels(range(size)))


def binary(n):
    return counts([f"x{i}" for i in range(n)], 2)


def total(n):
    return " + ".join(binary(n))


# The factors, the constraints, the degree, and how many terms differ on the space.
CASES = {
    "one setting of 80,802": (counts("ab", 201) | SWITCH, ["a + b >= 400*u"], 1, 5),
    "three settings, so no more than linear": (
        counts("ab", 201) | SWITCH,
        ["a + b >= 399*u"],
        2,
        14,
    ),
    "too many to list": (counts("abcd", 50) | SWITCH, ["a + b + c + d >= 196*u"], 1, 7),
    "by an equality": (counts("abc", 101) | SWITCH, ["a + b + c == 200*u + 100"], 1, 5),
    "a corner of ranges": (dict.fromkeys("abc", (0, 1)) | SWITCH, ["a + b + c >= 2.99*u"], 2, 20),
    "u*x is x": ({"x": (0, 5)} | SWITCH, ["x <= 5*u"], 2, 8),
    "one pair is never on": (binary(21), [f"{total(21)} <= 14", "x19 + x20 <= 1"], 2, 231),
}


@pytest.mark.parametrize("name", CASES)
def test_the_solver_and_the_checker_keep_every_term_that_can_be_estimated(name):
    factors, constraints, degree, expected = CASES[name]
    source = jd.Problem(jd.Space(factors, constraints), degree)._source(None)
    basis = product_basis(source.statement, {}, source.domain.frame)
    rng = np.random.default_rng(0)
    with numerics():
        assert len(draw(source, rng, basis)[0].regressors) == expected
        assert np.linalg.matrix_rank(basis(sample_for(source, basis, rng)), 1e-8) == expected


def test_a_level_that_one_setting_allows_is_in_the_design():
    space = jd.Space(counts("ab", 201) | SWITCH, ["a + b >= 400*u"])
    design = jd.optimal_design(space, 1, tol=0.05)
    assert design.weights @ design.points[:, 2] > 0.1
    assert all(check.passed for check in design.audit())


def test_a_factor_with_levels_does_not_excuse_a_region_that_is_too_thin():
    for factor in (TWO, jd.Levels(0, 1)):
        band = jd.Space({"x": (0, 1), "y": (0, 1), "c": factor}, ["-1e-11 <= x - y <= 1e-11"])
        with pytest.raises(jd.SingularModelError, match="too thin"):
            jd.optimal_design(band, 2)


def test_uneven_settings_beside_a_category_lose_no_term():
    table = {"x": [*np.linspace(0, 1, 11), 1000] * 2, "c": ["a"] * 12 + ["b"] * 12}
    with pytest.raises(jd.SingularModelError, match=r"too uneven.*x\^4"):
        jd.optimal_design(jd.Space.from_table(table), 4)


@pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")
def test_an_ill_conditioned_list_claims_no_more_than_its_certificate_proves():
    design = jd.optimal_design(jd.Space({"x": jd.Levels(1, 10, 100, 1000, 10000), "c": TWO}), 4)
    assert design.value <= design.certificate.verify() <= design.upper_bound < np.inf


def test_decades_of_a_factor_beside_a_category_are_certified():
    levels = np.array([1, 10, 100, 1000])
    space = jd.Space({"x": jd.Levels(levels), "t": (-1, 1), "c": TWO})
    design = jd.optimal_design(space, ["1", "x", "x^2", "x^3", "t", "c"])
    vandermonde = np.prod([float(b - a) for i, b in enumerate(levels) for a in levels[:i]])
    assert design.status == "optimal"
    assert design.value == pytest.approx((vandermonde**2 / 4**4) ** (1 / 6), 1e-6)
