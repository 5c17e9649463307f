"""The interior method alone, and its relay with ADMM, on moment problems over [-1, 1]."""

import jax
import numpy as np
import pytest

from jaxdesign.solver.interior import step
from jaxdesign.solver.interior.cones import Conic
from jaxdesign.solver.objectives import Bordered, Floor, LogDet
from jaxdesign.solver.operator import Point
from jaxdesign.solver.relay import Relay
from jaxdesign.solver.run import Budget
from tests.solver.test_admm import FREE, NODES, UNIFORM, program

pytestmark = pytest.mark.usefixtures("x64")

A_OPTIMAL = Bordered(np.eye(3), np.zeros((3, 3)))


def solved(program, head_start=0.0):
    relay = Relay(program, UNIFORM, Budget(), 2000, head_start)
    solution = relay.advance(1e-9, None)
    assert solution.residual <= 1e-9
    return solution, relay


def by_mass(objective):
    data = program(objective, cost=1.0)
    return data._replace(operator=data.operator._replace(rescaling=np.zeros(5)))


@pytest.mark.parametrize(
    ("data", "second_moment"),
    [
        (program(LogDet()), 2 / 3),
        (program(A_OPTIMAL), 0.5),
        (by_mass(Floor(np.eye(3), np.inf)), 0.4),
    ],
)
def test_d_a_and_e_reach_the_classical_moments_in_a_few_steps(data, second_moment):
    solution, relay = solved(data)
    moments = solution.w @ np.vander(NODES, increasing=True) / solution.w.sum()
    np.testing.assert_allclose(moments, [1, 0, second_moment, 0, second_moment], atol=1e-5)
    assert not relay.is_first_order
    assert relay.iterations < 25


@pytest.mark.parametrize(
    ("bound", "equality", "mean"), [(0.9, True, 0.9), (0.9, False, 2 / 3), (0.3, False, 0.3)]
)
def test_rows_hold_and_the_duals_are_an_exact_identity_inside_their_cones(bound, equality, mean):
    data = program(LogDet(), rows=[bound - NODES**2], is_equality=[equality])
    solution, _ = solved(data)
    assert solution.w @ NODES**2 == pytest.approx(mean, abs=1e-5)
    assert all(np.linalg.eigvalsh(grams).min() > 0 for grams in solution.grams)
    # By the equivalence theorem, the level is the number of terms.
    total = data.operator.adjoint(Point(solution.grams, solution.slope, solution.multipliers))
    np.testing.assert_allclose(total, 3, atol=1e-4)
    assert np.ptp(total) < 1e-11


def test_admm_goes_first_and_is_relieved_where_the_optimum_is_degenerate():
    flat = program(FREE, NODES**4 + 1)  # Its minimum has no curvature.
    solution, relay = solved(flat, head_start=0.2)
    assert solution.w @ NODES**4 == pytest.approx(0, abs=1e-8)
    assert not relay.is_first_order
    assert solved(program(LogDet()), head_start=100.0)[1].is_first_order


def test_admm_takes_over_again_where_the_equalities_repeat():
    data = program(LogDet(), rows=[0.9 - NODES**2] * 2, is_equality=[True, True])
    assert solved(data)[0].w @ NODES**2 == pytest.approx(0.9, abs=1e-7)


def test_the_compiled_step_is_the_hosts_and_lowers_to_cuda_without_callbacks():
    conic = Conic.of(program(A_OPTIMAL, rows=[0.3 - NODES**2], is_equality=[False]))
    arguments = conic, step.State.first(conic, UNIFORM), np.float64(1e-15)
    compiled, plain = jax.jit(step.step)(*arguments), step.step(*arguments, np)
    np.testing.assert_allclose(compiled.w, plain.w, atol=1e-10)
    assert compiled.distance == pytest.approx(plain.distance, rel=1e-9)
    text = jax.jit(step.step).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in text
    assert "callback" not in text
