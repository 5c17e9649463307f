"""Functions of symmetric matrices, through their eigenvalues."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdesign.solver.transforms import each


def _eigh(matrix: Array) -> tuple[Array, Array]:
    vectors, values = jax.lax.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


def eigh(matrices: Any) -> tuple[Any, Any]:
    """Eigenvalues and vectors of a matrix or a stack. Accelerators take the stack in one call."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0], matrices.__array_namespace__().ones_like(matrices)
    if isinstance(matrices, np.ndarray):
        try:
            return np.linalg.eigh(matrices)
        except np.linalg.LinAlgError:  # JAX answers a NaN with NaN, and the solver expects that.
            return np.nan * matrices[..., 0], matrices
    return _eigh(matrices) if matrices.ndim == 2 else each(_eigh, matrices)


def eigvalsh(matrices: Any) -> Any:
    """The eigenvalues alone, which NumPy finds in half the time."""
    if isinstance(matrices, np.ndarray) and np.isfinite(matrices).all():
        return np.linalg.eigvalsh(matrices)
    return eigh(matrices)[0]


def cholesky(matrices: Any) -> Any:
    """The lower factors of a matrix or a stack; NaN unless they are positive definite."""
    if isinstance(matrices, np.ndarray):
        try:
            return np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return np.nan * matrices
    factor = partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    return factor(matrices) if matrices.ndim == 2 else each(factor, matrices)


def map_eigenvalues(function: Callable[[Array], Array], matrices: Array) -> Array:
    """The matrices with the same eigenvectors and `function` of the eigenvalues."""
    values, vectors = eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def project_psd(matrices: Array) -> Array:
    """The nearest positive semidefinite matrices."""
    xp = matrices.__array_namespace__()
    return map_eigenvalues(lambda values: xp.maximum(values, 0.0), matrices)
