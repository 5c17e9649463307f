"""Functions of symmetric matrices, through their eigenvalues."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def _eigh(matrix: Array) -> tuple[Array, Array]:
    vectors, values = jax.lax.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


def _one_at_a_time(matrices: Array) -> tuple[Array, Array]:
    return jax.lax.map(_eigh, matrices)


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors of a matrix or a stack. Accelerators take the stack in one call.

    On the CPU, jaxlib spreads a stack over its thread pool and waits for it from inside that
    pool, so two such calls at once can deadlock.
    """
    if matrices.ndim == 2:
        return _eigh(matrices)
    if len(matrices) == 1:
        values, vectors = _eigh(matrices[0])
        return values[None], vectors[None]
    return jax.lax.platform_dependent(matrices, cpu=_one_at_a_time, default=_eigh)


def map_eigenvalues(function: Callable[[Array], Array], matrices: Array) -> Array:
    """The matrices with the same eigenvectors and `function` of the eigenvalues."""
    values, vectors = eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ jnp.swapaxes(vectors, -1, -2)


def project_psd(matrices: Array) -> Array:
    """The nearest positive semidefinite matrices."""
    return map_eigenvalues(lambda values: jnp.maximum(values, 0.0), matrices)
