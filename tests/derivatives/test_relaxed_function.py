from functools import cache

import jax
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.derivatives import relaxed as relaxed_module
from tests.derivatives.spaces import INTERVAL, MOON, SPHERE, WYNN, assert_close, differences

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")

DEGREE = 3


@cache
def on_interval():
    return jd.Problem(INTERVAL, DEGREE).relaxation(delta=1)


@pytest.fixture
def log_value():
    relaxed = on_interval()
    return lambda log_a: jax.numpy.log(relaxed({"a": jax.numpy.exp(log_a)}).value)


def value_and_gradient(relaxed, r):
    return jax.value_and_grad(lambda r: relaxed({"r": r}).value)(r)


@pytest.mark.parametrize("criterion", ["D", "A", "E", -2])
@pytest.mark.parametrize(("space", "r"), [(MOON, 0.55), (WYNN, 1.45)], ids=["moon", "wynn"])
def test_the_gradient_matches_differences_of_solve(space, r, criterion):
    problem = jd.Problem(space, 2, criterion)
    value, gradient = value_and_gradient(problem.relaxation(delta=3), r)
    assert value == pytest.approx(problem.solve({"r": r}).value, rel=1e-6)
    assert_close(gradient, *differences(problem, r, "value"), 1e-4)


def test_a_parameter_in_an_equality():
    problem = jd.Problem(SPHERE, 1)
    value, gradient = value_and_gradient(problem.relaxation(), 2.0)
    assert value == pytest.approx((4 / 3) ** 0.75, rel=1e-7)  # M = diag(1, r²/3, r²/3, r²/3)
    assert_close(gradient, *differences(problem, 2.0, "value"), 1e-4)


def test_parameters_in_regressors_and_in_required_moments():
    space = jd.Space({"x": (-1, 1)}, parameters={"m": 0.4, "k": 1.0})
    relaxed = jd.Problem(space, ["1", "k*x", "x^2"], moments={"x^2": "m"}).relaxation(delta=0)
    at = {"m": 0.5, "k": 2.0}
    value, gradient = jax.value_and_grad(lambda p: relaxed(p).value)(at)
    # The design sits on -1, 0 and 1, so that det M = k² m² (1 - m).
    assert value == pytest.approx(0.5 ** (1 / 3), rel=1e-7)
    assert gradient["k"] == pytest.approx(float(value) / 3, rel=1e-6)
    assert gradient["m"] == pytest.approx(float(value) * 2 / 3, rel=1e-6)


def test_the_jacobian_of_the_information_matrix_on_the_moon():
    problem = jd.Problem(MOON, 3)
    relaxed = problem.relaxation()
    jacobian = jax.jacrev(lambda r: relaxed({"r": r}).information_matrix)(0.42)
    assert_close(jacobian, *differences(problem, 0.42, "information_matrix"), 1e-4)


def test_the_d_value_scales_with_the_interval_under_jit_vmap_and_grad(log_value):
    slopes = jax.jit(jax.vmap(jax.grad(log_value)))(np.log([0.01, 1.0, 100.0]))
    np.testing.assert_allclose(slopes, DEGREE, rtol=1e-7)


def test_transformations_compose_in_the_other_order(log_value):
    nested, points = jax.vmap(jax.vmap(jax.jit(log_value))), np.log([[0.5, 2.0], [3.0, 4.0]])
    np.testing.assert_allclose(jax.grad(lambda x: nested(x).sum())(points), DEGREE, rtol=1e-7)
    np.testing.assert_allclose(jax.jvp(nested, (points,), (points,))[1], DEGREE * points, rtol=1e-7)


def test_moments_and_their_derivatives_are_those_of_the_legendre_design():
    powers = np.arange(2 * DEGREE + 1)
    moments = (np.array([-1, -(0.2**0.5), 0.2**0.5, 1])[:, None] ** powers).mean(axis=0)
    found, slopes = jax.jvp(lambda a: on_interval()({"a": a}).moments, (2.0,), (1.0,))
    assert_close(found, moments * 2.0**powers, 1e-7)
    assert_close(slopes, moments * powers * 2.0 ** (powers - 1), 1e-5)


def test_a_distant_copy_has_the_same_d_value():
    assert on_interval()({"c": 1e4}).value == pytest.approx(float(on_interval()().value), rel=1e-7)


@pytest.mark.parametrize("a", [-1.0, np.nan])
def test_an_empty_or_undefined_space_does_not_converge_and_has_no_derivative(a):
    assert not on_interval()({"a": a}).converged
    assert np.isnan(jax.grad(lambda a: on_interval()({"a": a}).value)(a))


def test_a_solve_that_is_cut_short_has_a_value_but_no_derivatives(monkeypatch):
    monkeypatch.setattr(relaxed_module, "MOST_ITERATIONS", 3)
    relaxed = jd.Problem(INTERVAL, DEGREE).relaxation(delta=1)
    out, change = jax.jvp(lambda a: relaxed({"a": a}), (1.0,), (1.0,))
    assert not out.converged and out.iterations == 3 and np.isfinite(out.value)
    assert np.isnan(change.value) and np.isnan(change.information_matrix).all()


def test_moments_that_the_optimum_leaves_free_have_no_derivative():
    # Half the mass at each end or at the centre is optimal, however the ends share theirs.
    relaxed = jd.Problem(INTERVAL, ["1", "x^2"]).relaxation(delta=0)
    assert np.isnan(jax.jacfwd(lambda a: relaxed({"a": a}).moments)(1.0)).all()


def test_second_derivatives_are_refused(log_value):
    with pytest.raises(NotImplementedError, match="derivative of this order"):
        jax.grad(jax.grad(log_value))(0.0)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"b": 1.0}, "'b'"), ({"a": np.ones(2)}, "vmap"), ({"a": "1"}, "real"), ([1.0], "dict")],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(jd.InputError, match=message):
        on_interval()(parameters)


def test_float32_is_refused():
    relaxed = on_interval()
    with jax.enable_x64(False), pytest.raises(jd.InputError, match="jax_enable_x64"):
        relaxed()


def test_a_family_that_changes_shape_at_its_defaults_is_refused():
    pinched = jd.Space({"x": (-1, 1), "y": ("-a", "a")}, parameters={"a": 0.0})
    with pytest.raises(jd.InputError, match="degenerate"):
        jd.Problem(pinched, ["1", "x"]).relaxation(delta=0)
    with pytest.raises(jd.InputError, match="I criterion"):
        jd.Problem(INTERVAL, 2, "I").relaxation(delta=0)


def test_neighbours_start_each_other_and_failures_spoil_none():
    """With the mean m of x² held, the design sits on -1, 0 and 1, and φ is known in closed form.

    The batched `cond` hands the function a copy of its own constants for each member.
    """
    space = jd.Space({"x": (-1, 1)}, parameters={"m": 0.3})
    relaxed = jd.Problem(space, 2, "I", moments={"x^2": (None, "m")}).relaxation(delta=1)
    m = np.random.default_rng(0).permutation(np.r_[np.linspace(0.3, 0.31, 29), 0.1, np.inf, np.nan])
    call, good = lambda m: relaxed({"m": m}), np.isfinite(m)
    nothing = jax.tree.map(jax.numpy.zeros_like, jax.eval_shape(call, 0.3))
    together = jax.vmap(lambda m: jax.lax.cond(m != 0, call, lambda _: nothing, m))(m)
    assert (together.converged == good).all()
    m = m[good]
    variance = 1 / (3 * m) + (m / 3 + 1 / 5) / (m * (1 - m))  # the mean of fᵀM⁻¹f
    np.testing.assert_allclose(together.value[good], 1 / variance, rtol=1e-8)
    assert together.iterations[good].sum() < sum(call(one).iterations for one in m)
