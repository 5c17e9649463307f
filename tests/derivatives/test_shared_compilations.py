"""A second problem of one shape compiles nothing, and still gets its own answer."""

import jax
import numpy as np
import pytest

import jaxdesign as jd

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")


def results(name, parameter, stretch):
    """Of a quadratic on the interval of half-width `stretch` times the parameter, at 2."""
    ends = f"-{stretch}*{parameter}", f"{stretch}*{parameter}"
    problem = jd.Problem(jd.Space({name: ends}, parameters={parameter: stretch}), 2)
    relaxed, follow = problem.relaxation(delta=1), problem.design_function()
    value, slope = jax.value_and_grad(lambda a: relaxed({parameter: a}).value)(2.0)
    points, speeds = jax.jvp(lambda a: follow({parameter: a})[0][:, 0], (2.0,), (1.0,))
    # det M = 4 a⁶ / 27 on [-a, a], with a third of the runs at each end and at the centre.
    np.testing.assert_allclose([value, slope], (4 / 27) ** (1 / 3) * 4 * stretch**2, rtol=1e-7)
    np.testing.assert_allclose([points / 2, speeds], [[-stretch, 0, stretch]] * 2, atol=1e-8)


def test_problems_that_differ_in_names_and_numbers_share_their_compilations(caplog):
    with jax.log_compiles():
        results("x", "a", 1.5)
        assert "Compiling" in caplog.text
        caplog.clear()
        results("dose", "top", 0.7)
    assert "Compiling" not in caplog.text
