"""The solver alone, on moment problems over [-1, 1] whose answers are known."""

import jax
import numpy as np
import pytest
from numpy.polynomial import chebyshev

from jaxdesign.solver import admm, anderson, precision, run
from jaxdesign.solver.objectives import Bordered, Floor, LogDet
from jaxdesign.solver.operator import Blocks, Outer, dense_operator
from jaxdesign.solver.program import Program
from jaxdesign.solver.run import Budget, Run
from jaxdesign.solver.spectral import eigh_together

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


@pytest.fixture
def on_device(monkeypatch):
    monkeypatch.setattr(run, "_COMPILATION", 0.0)


def test_a_round_has_a_fixed_length_on_the_device_and_its_spare_steps_change_nothing(monkeypatch):
    data = program(LogDet())
    on_host = Run(data, UNIFORM, Budget(), 3).advance(0.0)
    monkeypatch.setattr(run, "_COMPILATION", 0.0)
    compiled = Run(data, UNIFORM, Budget(), 3).advance(0.0)
    assert compiled.iterations == 3
    np.testing.assert_allclose(compiled.w, on_host.w, atol=1e-9)
    traced = str(jax.make_jaxpr(admm.solve)(data, admm.State.start(data, UNIFORM), 0.0, 3))
    assert traced.count("while[") == 1


@pytest.mark.usefixtures("on_device")
def test_a_move_leaves_the_history_on_the_device():
    solve = Run(program(LogDet()), UNIFORM, Budget(), 2000)
    solve.advance(1e-2)
    solve.move(UNIFORM)
    assert isinstance(solve._state.history.residuals, jax.Array)
    assert solve.advance(1e-10).w @ NODES**2 == pytest.approx(2 / 3, abs=1e-8)


@pytest.mark.usefixtures("on_device")
def test_maps_in_float32_still_reach_the_accuracy_of_float64(monkeypatch):
    monkeypatch.setattr(precision, "_WORTHWHILE", 0.0)
    monkeypatch.setattr(anderson, "_LONG", 0)
    data = program(LogDet())
    assert precision.gains_from_single(data.operator)
    solution = Run(data, UNIFORM, Budget(), 2000).advance(1e-12)
    np.testing.assert_allclose(solution.w @ NODES[:, None] ** [1, 2], [0, 2 / 3], atol=1e-11)


def test_float32_is_not_used_on_nodes_that_nearly_coincide(monkeypatch):
    monkeypatch.setattr(precision, "_WORTHWHILE", 0.0)
    v = chebyshev.chebvander(np.r_[NODES[:4], NODES[3] + 3e-7], 2)
    blocks = (Blocks(v[None], np.ones((1, 5)), None),)
    assert not precision.gains_from_single(dense_operator(blocks, Outer(v), np.zeros((0, 5))))


def test_padded_matrices_keep_their_eigenvalues_and_vectors():
    rng = np.random.default_rng(0)
    stacks = [1e3 * rng.normal(size=shape) for shape in [(2, 4, 4), (5, 5), (3, 1, 1)]]
    stacks = [*(stack + stack.mT for stack in stacks), np.zeros((1, 3, 3))]
    for stack, (values, vectors) in zip(stacks, jax.jit(eigh_together)(stacks), strict=True):
        np.testing.assert_allclose(values, np.linalg.eigvalsh(stack), atol=1e-9)
        np.testing.assert_allclose(stack @ vectors, vectors * values[..., None, :], atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(vectors, axis=-2), 1)
