import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdesign import phi
from jaxdesign.errors import InputError

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
REPEATED = (ROTATION * [0.5, 0.5, 2.0, 2.0]) @ ROTATION.T
DIRECTION = np.cov(np.random.default_rng(1).normal(size=(4, 9))) - np.eye(4)

BY_DEFINITION = {
    "D": lambda m: jnp.linalg.det(m) ** 0.25,
    "A": lambda m: 4 / jnp.trace(jnp.linalg.inv(m)),
    -2: lambda m: (jnp.trace(jnp.linalg.inv(m @ m)) / 4) ** -0.5,
}


@pytest.mark.parametrize("q", BY_DEFINITION)
def test_value_and_two_derivatives_at_repeated_eigenvalues(q):
    def derivatives(function):
        along = jax.value_and_grad(lambda t: function(REPEATED + t * DIRECTION))
        return jax.jit(lambda t: jax.jvp(along, (t,), (1.0,)))(0.0)

    expected = derivatives(BY_DEFINITION[q])
    np.testing.assert_allclose(derivatives(lambda m: phi(m, q)), expected, rtol=1e-11)


def test_the_gradient_of_e_is_a_subgradient():
    gradient = np.asarray(jax.grad(phi)(REPEATED, "E"))
    np.testing.assert_allclose(gradient, ROTATION[:, :2] @ ROTATION[:, :2].T / 2, atol=1e-13)
    for step in (-0.1, 0.1):
        least = np.linalg.eigvalsh(REPEATED + step * DIRECTION)[0]
        assert least <= 0.5 + step * (gradient * DIRECTION).sum()


def test_stacks_with_singular_indefinite_and_huge_members():
    diagonals = np.array([[[1.0, 4.0], [0.0, 4.0]], [[-1.0, 4.0], [1e200, 4e200]]])
    stack = diagonals[..., None] * np.eye(2)
    np.testing.assert_allclose(phi(stack, 0), [[2, 0], [np.nan, 2e200]])
    np.testing.assert_allclose(phi(stack, 0.5), [[2.25, 1], [np.nan, 2.25e200]])


@pytest.mark.parametrize(("matrix", "q"), [(np.ones(3), 0), (np.ones((2, 3)), 0), (np.eye(2), 2)])
def test_bad_arguments_are_refused(matrix, q):
    with pytest.raises(InputError):
        phi(matrix, q)
