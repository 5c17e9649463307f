"""Weights on fixed points as a conic program, and maxima to the last digits."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.recovery.conic_weights import conic_weights
from jaxdesign.recovery.summits import summits
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget
from tests.proof.test_subdivision import survey_of

LINE = jd.Space({"x": (-1, 1)})


def weighed(problem):
    instance = survey_of(problem, "nodes").instance
    z = instance.domain.frame.inward(np.linspace(-1, 1, 21)[:, None])
    return instance, conic_weights(instance, Support.on_part(0, z), 1e-8, Budget())


@pytest.mark.parametrize(
    ("criterion", "moments", "ends"),
    [("D", None, 1 / 3), ("A", None, 1 / 4), ("E", None, 1 / 5), ("E", {"x^2": (0.6, None)}, 0.3)],
)
def test_the_classical_weights_come_with_a_dual_that_is_one_on_them(criterion, moments, ends):
    instance, (design, dual) = weighed(jd.Problem(LINE, 2, criterion, moments=moments))
    support = [0, 10, 20]
    assert design.weights[support] == pytest.approx([ends, 1 - 2 * ends, ends], abs=1e-4)
    assert dual(instance, design.points)[support] == pytest.approx(1, abs=1e-6)


def test_a_criterion_with_no_conic_form_gets_no_weights():
    assert weighed(jd.Problem(LINE, 2, -0.5))[1] is None


def test_the_top_of_a_nearly_level_ridge_on_a_sphere_is_found():
    """1 − z² + x/10⁴ is highest at (1, 0, 0), and nearly as high on the whole equator."""
    ball = jd.Space(["x", "y", "z"], ["x^2 + y^2 + z^2 <= 1"])
    instance = survey_of(jd.Problem(ball, ["x^2 + y^2 + 1e-4*x"]), "nodes").instance
    frame = instance.domain.frame
    start = frame.inward(np.array([[0.6 * 0.96, 0.8 * 0.96, 0.28]]))
    polynomial = Christoffel(1 / instance.regressors(start), np.zeros(0))
    found, _ = summits(instance, polynomial, Support.on_part(0, start))
    np.testing.assert_allclose(frame.outward(found.points), [[1, 0, 0]], atol=2e-3)
