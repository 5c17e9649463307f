"""The node form and the sparse one, with and without symmetry, on the same seeded problems."""

from math import comb

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxdesign as jd
from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.solve import solve
from jaxdesign.options import Options
from jaxdesign.relaxation.forms import choose_form, node_hierarchy
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy
from jaxdesign.runtime import Stopwatch, numerics
from jaxdesign.solver import normal
from jaxdesign.solver.run import Budget

pytestmark = pytest.mark.usefixtures("quick_compiles")

FORMS = {
    "nodes": node_hierarchy,
    "symmetric": SparseHierarchy,
    "plain": lambda source, rng: SparseHierarchy(source, rng, symmetric=False),
}
# Each has the constraints and the criterion of a family of one shape, with a and b in (0, 1).
FAMILIES = {
    "one symmetric variable": (["x + {a}*y <= {b}"], "D"),
    "mirrored constraints": (["y + x <= 1 + {a}", "y - x <= 1 + {a}"], "A"),
    "a joint flip": (["x^2 + {a}*x*y + y^2 <= {b} / 2"], "E"),
    "a curved equality": (["x^2 + (1 + {a})*y^2 == {b}"], -0.5),
}


def bounds(problem, form, delta=0):
    """The proved bound after a few iterations, and at the end."""
    with numerics():
        hierarchy = FORMS[form](problem._source(None), np.random.default_rng(0))
        relaxation = hierarchy.relaxation(hierarchy.instance.least_order + delta)
        attempt, found = Attempt(relaxation, Budget(), 3000, Stopwatch()), []
        for tolerance, most in ((0.0, 7), (1e-9, None)):
            attempt.advance(tolerance, most)
            certificate = attempt.prove().certificate
            found.append(certificate.verify() if certificate else np.inf)
    return found


@pytest.mark.parametrize("family", FAMILIES)
def test_the_forms_agree_and_never_bound_below_a_design(family):
    texts, criterion = FAMILIES[family]
    for a, b in np.random.default_rng(0).uniform(0.2, 0.8, (3, 2)).round(3):
        cuts = [text.format(a=a, b=b) for text in texts]
        problem = jd.Problem(jd.Space(dict.fromkeys("xyz", (-1, 1)), cuts), 1, criterion)
        design = solve(problem._source(None), Options(), "nodes").claim  # at a tight order
        assert design.status == "optimal"
        for form in FORMS:
            early, last = bounds(problem, form, max(design.report.delta, 1))
            assert min(early, last) >= design.value
            assert last == pytest.approx(design.value, 1e-5)


def quadratic_on_cube(n):
    """The optimum has E x² = E x⁴ = u and E x²y² = v, at which det M has a closed form."""

    def loss(moments):
        u, v = moments
        factors = np.array([u, v, u - v, u + (n - 1) * v - n * u**2]).clip(1e-300)
        return -np.log(factors) @ [n, comb(n, 2), n - 1, 1] / comb(n + 2, 2)

    options = {"xatol": 1e-10, "fatol": 1e-15}
    return np.exp(-minimize(loss, [0.8, 0.65], method="Nelder-Mead", options=options).fun)


def cube(n, constraints=(), model=2):
    return jd.Problem(jd.Space({f"x{i}": (-1, 1) for i in range(n)}, constraints), model)


def test_many_variables_reach_the_closed_form():
    assert bounds(cube(16), "symmetric")[1] == pytest.approx(quadratic_on_cube(16), 1e-7)


def test_conjugate_gradients_reach_it_too(monkeypatch):
    monkeypatch.setattr(normal, "MOST_INVERTED", 0)
    monkeypatch.setattr(normal, "_MOST_INVERTED_EACH", 0)
    assert bounds(cube(4), "plain")[1] == pytest.approx(quadratic_on_cube(4), 1e-6)


@pytest.mark.parametrize("coupled", [0, 5000])
def test_faces_that_are_inverted_one_by_one_give_the_known_optimum(coupled, monkeypatch):
    """With one variable at a time, the optimum is even on 0 and on the middle and end of each."""
    monkeypatch.setattr(normal, "MOST_INVERTED", 0)
    monkeypatch.setattr(normal, "_MOST_COUPLED", coupled)
    space = jd.Space(dict.fromkeys("xyz", (0, 1))).at_most(1)
    problem = jd.Problem(space, ["1", "x", "y", "z", "x^2", "y^2", "z^2"])
    assert bounds(problem, "plain")[1] == pytest.approx((1 / 4) ** (6 / 7) / 7, 1e-6)


def test_a_coarse_tolerance_is_met_by_weights_alone():
    design = cube(9).solve(tol=1e-3)
    assert design.status == "optimal"
    assert design.value <= quadratic_on_cube(9) <= design.upper_bound


def test_a_sparse_model_sets_the_cost_and_not_its_degree():
    """The optimum is the product of each variable's own: Legendre's points for the quartic."""
    design = cube(30, model=["1", *(f"x{i}" for i in range(30)), "x0^2", "x0^3", "x0^4"]).solve()
    points = np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
    determinant = np.linalg.det(np.vander(points)) ** 2 / 5**5
    assert (design.status, design.value) == (
        "optimal",
        pytest.approx(determinant ** (1 / 34), 1e-6),
    )
    assert max(map(len, design.certificate.gram_matrices)) <= 3


@pytest.mark.parametrize(
    ("problem", "form"),
    [
        (cube(2, model=20), "nodes"),
        (cube(8, ["x0 + x1 + x2 <= 1"]), "sparse"),
        (cube(25, [" + ".join(f"x{i}" for i in range(25)) + " <= 9"]), "sparse"),
        (jd.Problem(jd.Space.mixture(list("abcdefgh")), 2), "nodes"),
        (jd.Problem(jd.Space(dict.fromkeys("abc", jd.Levels(range(11)))), 2), "list"),
        (jd.Problem(jd.Space({f"x{i}": jd.Levels(0, 1) for i in range(30)}), 1), "sparse"),
    ],
)
def test_the_form_follows_the_problem(problem, form):
    assert choose_form(problem._source(None), Options()) == form


def test_choosing_k_of_many_switches_is_bounded_by_the_uniform_choice():
    n, k = 30, 10
    switches = {f"x{i}": jd.Levels(0, 1) for i in range(n)}
    problem = jd.Problem(jd.Space(switches, [f"{' + '.join(switches)} == {k}"]), 1)
    assert choose_form(problem._source(None), Options()) == "sparse"
    # The covariance of n − 1 of them has the eigenvalue v, n − 2 times, and v / n once.
    v = k * (n - k) / (n * (n - 1))
    assert 1 <= bounds(problem, "symmetric")[1] / (v ** (n - 1) / n) ** (1 / n) <= 1 + 1e-5
