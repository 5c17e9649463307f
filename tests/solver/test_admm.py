"""The solver alone, on moment problems over [-1, 1] whose answers are known."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from jaxdesign.solver import run
from jaxdesign.solver.objectives import Bordered, Floor, LogDet
from jaxdesign.solver.operator import Blocks, Outer, dense_operator
from jaxdesign.solver.program import Program
from jaxdesign.solver.run import Budget, Run

pytestmark = pytest.mark.usefixtures("x64")

NODES = chebyshev.chebpts1(5)
UNIFORM = np.full(5, 0.2)
FREE = Floor(np.zeros((3, 3)), np.float64(np.inf))


def program(objective, cost=0.0, rows=(), is_equality=()):
    """Moments up to degree 4, with M in the monomials 1, x, x²."""
    v, rows = chebyshev.chebvander(NODES, 2), np.reshape(rows, (-1, 5))
    blocks = (
        Blocks(v[None], np.ones((1, 5)), None),
        Blocks(v[None, :, :2], 1 - NODES[None] ** 2, None),
    )
    operator = dense_operator(blocks, Outer(np.vander(NODES, 3, increasing=True)), rows)
    return Program(
        operator, objective, np.array(is_equality, bool), cost + np.zeros(5)
    ).normalised()


def solved(program):
    solution = Run(program, UNIFORM, Budget(), 2000).advance(1e-10)
    assert solution.residual <= 1e-10
    return solution


@pytest.mark.parametrize(
    ("objective", "second_moment"),
    [(LogDet(), 2 / 3), (Bordered(np.eye(3), np.zeros((3, 3))), 0.5)],
)
def test_d_and_a_objectives_reach_the_classical_moments(objective, second_moment):
    moments = solved(program(objective)).w @ np.vander(NODES, increasing=True)
    np.testing.assert_allclose(moments, [1, 0, second_moment, 0, second_moment], atol=1e-8)


def test_a_linear_cost_finds_the_minimum_and_its_duals_certify_it():
    cost = NODES**3 - NODES
    data = program(FREE, cost)
    solution = solved(data)
    least = -2 / 27**0.5
    assert solution.w @ cost == pytest.approx(least, abs=1e-8)
    squares = data.operator.model.adjoint(solution.slope, 5)
    for group, grams in zip(data.operator.blocks, solution.grams, strict=True):
        assert np.linalg.eigvalsh(grams).min() > -1e-14
        squares = squares + group.adjoint(grams, 5)
    np.testing.assert_allclose(squares, cost - least, atol=1e-8)


@pytest.mark.parametrize(("equality", "mean"), [(True, 0.9), (False, 2 / 3)])
def test_a_row_binds_as_an_equality_and_not_as_a_slack_inequality(equality, mean):
    solution = solved(program(LogDet(), rows=[0.9 - NODES**2], is_equality=[equality]))
    assert solution.w @ NODES**2 == pytest.approx(mean, abs=1e-8)


def test_programs_of_one_shape_share_a_compilation():
    solved(program(FREE, NODES))
    compiled = run._solve._cache_size()
    solved(program(FREE, NODES**2 - NODES))
    assert run._solve._cache_size() == compiled


def test_the_iteration_cap_is_exact():
    budget = Budget(max_iterations=13)
    Run(program(LogDet()), UNIFORM, budget, 2000).advance(0.0)
    assert budget.iterations == 13


def test_python_regains_control_between_stretches_which_do_not_change_the_answer(monkeypatch):
    whole = solved(program(LogDet()))
    monkeypatch.setattr(run, "_STRETCH", 1e-9)
    seen = []
    budget = Budget(watch=lambda iterations, residual: seen.append(iterations))
    assert np.array_equal(Run(program(LogDet()), UNIFORM, budget, 2000).advance(1e-10).w, whole.w)
    assert len(seen) > 1
    assert sum(seen) == whole.iterations
