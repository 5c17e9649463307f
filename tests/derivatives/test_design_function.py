import jax
import numpy as np
import pytest

import jaxdesign as jd
from tests.derivatives.spaces import INTERVAL, MOON, assert_close, differences

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")


def test_points_scale_with_the_interval():
    follow = jd.Problem(INTERVAL, 3).design_function()
    roots, scales = np.array([-1, -(0.2**0.5), 0.2**0.5, 1]), np.array([0.01, 1.0, 100.0])

    def points_and_slopes(a):
        return jax.jvp(lambda a: follow({"a": a})[0][:, 0], (a,), (1.0,))

    points, slopes = jax.jit(jax.vmap(points_and_slopes))(scales)
    np.testing.assert_allclose(points, np.outer(scales, roots), rtol=1e-7)
    np.testing.assert_allclose(slopes, np.tile(roots, (3, 1)), rtol=1e-7)


def test_the_moon_is_followed_until_its_support_changes():
    problem = jd.Problem(MOON, 3)
    follow = problem.design_function(near={"r": 0.4})
    np.testing.assert_allclose(follow()[0], problem.solve({"r": 0.4}).points, atol=1e-9)
    jacobians = jax.jacrev(lambda r: follow({"r": r}))(0.42)
    for found, expected in zip(
        jacobians, differences(problem, 0.42, "points", "weights"), strict=True
    ):
        assert_close(found, expected, 1e-4)
    # The optimum at r = 0.55 has a thirteenth point, and at 0.3 it has left the bite's corners.
    for r in (0.55, 0.3):
        assert all(np.isnan(part).all() for part in follow({"r": r}))
        assert np.isnan(jax.grad(lambda r: follow({"r": r})[1][0])(r))


def test_e_optimal_weights_follow_their_closed_form():
    follow = jd.Problem(INTERVAL, 2, "E").design_function()
    (points, weights), (_, slopes) = jax.jvp(lambda a: follow({"a": a}), (1.1,), (1.0,))
    np.testing.assert_allclose(points[:, 0], [-1.1, 0, 1.1], atol=1e-9)
    # The ends share the weight 2 / (4 + a⁴), by the Chebyshev polynomial 2x²/a² - 1.
    assert weights[0] == pytest.approx(1 / (4 + 1.1**4), rel=1e-9)
    assert slopes[0] == pytest.approx(-4 * 1.1**3 / (4 + 1.1**4) ** 2, rel=1e-7)


def test_a_support_that_can_turn_is_refused():
    with pytest.raises(jd.RecoveryError, match="not unique"):
        jd.Problem(MOON, 2).design_function(near={"r": 0.2})
