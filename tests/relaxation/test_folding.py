"""The node form under reflections, on problems far smaller than those that it is used for."""

from math import comb

import numpy as np
import pytest
from numpy.polynomial import legendre

import jaxdesign as jd
from jaxdesign.algebra.basis import Basis
from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.options import Options
from jaxdesign.relaxation import node_hierarchy
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.relaxation.symmetry import Symmetry
from jaxdesign.runtime import Stopwatch, numerics
from jaxdesign.solver.run import Budget

SQUARE = jd.Space({"x": (-1, 1), "y": (-1, 1)})
MOON = jd.Space(["x", "y"], ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= 0.16"])
TILTED = jd.Space(["x", "y"], ["x^2 + x*y + y^2 <= 1"])
RAW = jd.Space({"x": (0.1, 0.7), "y": (1990, 2020)})


@pytest.fixture(autouse=True)
def always_fold(monkeypatch):
    monkeypatch.setattr(node_hierarchy, "_FOLDED_ROWS", 0)


def attempt(problem, delta=0, form=None, most=None):
    with numerics():
        hierarchy = survey_for(problem._source(None), Options(), form)
        relaxation = hierarchy.relaxation(hierarchy.instance.least_order + delta)
        found = Attempt(relaxation, Budget(), 1500, Stopwatch())
        found.advance(1e-8, most)
    return found


def verified(found):
    with numerics():
        certificate = found.prove().certificate
    return certificate.verify() if certificate else np.inf


def test_a_symmetric_basis_is_orthonormal_on_the_cloud_with_its_images():
    z = np.random.default_rng(0).uniform(-0.3, 1, (200, 3))
    variables, mirror = np.array([1, 0, 1]), np.array([-1, 1, -1])
    basis = Basis.symmetric(z, 4, variables)
    both = basis(np.r_[z, z * mirror])
    np.testing.assert_allclose(both.T @ both / 400, np.eye(35), atol=1e-10)
    np.testing.assert_allclose(both[200:], both[:200] * (-1) ** basis.parities(variables))


@pytest.mark.parametrize(
    ("space", "model", "criterion", "delta", "nodes"),
    [
        (SQUARE, 3, "D", 0, 10),  # the monomials of degree 3 in x² and y²
        (SQUARE, 2, "E", 0, 6),
        (SQUARE, 2, "A", 1, 10),
        (RAW, ["1", "x", "y", "x*y", "x^2"], "I", 0, 6),
        (MOON, 2, "D", 1, 16),  # 7 + 5 + 3 + 1, by the power of y²
        (TILTED, ["1", "x + y", "x*y - y^2"], "D", 0, 9),  # of degree 0, 2 or 4
    ],
)
def test_folding_keeps_the_bound(space, model, criterion, delta, nodes):
    problem = jd.Problem(space, model, criterion)
    folded, plain = attempt(problem, delta), attempt(problem, delta, "nodes")
    assert len(folded.relaxation.reference) == nodes < len(plain.relaxation.reference)
    assert verified(folded) == pytest.approx(verified(plain), 1e-6)
    assert verified(attempt(problem, delta, most=7)) >= np.exp(plain.estimate)


def test_a_ball_in_many_variables_is_folded_on_points_inside_it_too():
    names = [f"x{i}" for i in range(6)]
    ball = jd.Space(names, [" + ".join(f"{x}^2" for x in names) + " <= 1"])
    found = attempt(jd.Problem(ball, 3))
    assert len(found.relaxation.reference) == comb(6 + 3, 3)  # the cubics in the six squares
    assert verified(found) == pytest.approx(np.exp(found.estimate), 1e-6)


def test_the_atoms_of_a_folded_interval_are_all_of_guest_s_points():
    design = jd.optimal_design(jd.Space({"x": (-1, 1)}), 5, polish=False, delta=1)
    assert design.report.recovery == "flat"
    expected = np.r_[-1, legendre.Legendre.basis(5).deriv().roots(), 1]
    np.testing.assert_allclose(design.points[:, 0], expected, atol=1e-4)
    np.testing.assert_allclose(design.weights, 1 / 6, atol=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        jd.Problem(jd.Space(["x", "y"], ["y >= 0", "y <= 1 - x", "y <= 1 + x"]), 2),
        jd.Problem(jd.Space(["x", "y"], ["x^2 + y^2 == 1"]), 2),
        jd.Problem(SQUARE, 2, moments={"x": 0}),
        jd.Problem(SQUARE, 2, -0.5),
    ],
)
def test_swapped_constraints_varieties_means_and_local_models_are_not_folded(problem):
    assert attempt(problem, most=1).relaxation.layouts[0].fold is None


@pytest.mark.parametrize("most", [7, None])
def test_a_reflection_that_the_problem_lacks_proves_nothing_false(monkeypatch, most):
    problem = jd.Problem(jd.Space(["x", "y"], ["x^4 + y^2 + 0.3*x*y <= 1"]), 2)
    optimum = np.exp(attempt(problem, 1, "nodes").estimate)
    monkeypatch.setattr(node_hierarchy, "variable_parities", lambda *_: np.array([0, 1]))
    monkeypatch.setattr(Symmetry, "of", lambda _: None)
    found = attempt(problem, 1, most=most)
    assert found.relaxation.layouts[0].fold is not None
    assert verified(found) >= optimum
