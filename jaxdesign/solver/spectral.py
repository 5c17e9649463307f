"""Functions of symmetric matrices, through their eigenvalues."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.solver.transforms import each


def _eigh(matrix: Array) -> tuple[Array, Array]:
    vectors, values = jax.lax.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors of a matrix or a stack. Accelerators take the stack in one call."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0], jnp.ones_like(matrices)
    return _eigh(matrices) if matrices.ndim == 2 else each(_eigh, matrices)


def map_eigenvalues(function: Callable[[Array], Array], matrices: Array) -> Array:
    """The matrices with the same eigenvectors and `function` of the eigenvalues."""
    values, vectors = eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ jnp.swapaxes(vectors, -1, -2)


def project_psd(matrices: Array) -> Array:
    """The nearest positive semidefinite matrices."""
    return map_eigenvalues(lambda values: jnp.maximum(values, 0.0), matrices)
