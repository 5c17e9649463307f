"""Functions of symmetric matrices, through their eigenvalues."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.solver.transforms import each

# Padding may multiply the entries of a call by this much, as from half the rows.
_MOST_PADDING = 4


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


def map_spectra(function: Callable[[Any], Any], matrices: Any) -> Any:
    """A pytree of matrices with the same eigenvectors, and `function` of all the eigenvalues."""
    stacks, structure = jax.tree.flatten(matrices)
    if isinstance(stacks[0], np.ndarray) or len(stacks) == 1:
        pairs = _apart(stacks)
    else:
        pairs = jax.lax.platform_dependent(stacks, cpu=_apart, default=eigh_together)
    spectra = jax.tree.leaves(
        function(jax.tree.unflatten(structure, [values for values, _ in pairs]))
    )
    return jax.tree.unflatten(
        structure, [(q * e[..., None, :]) @ q.mT for (_, q), e in zip(pairs, spectra, strict=True)]
    )


def _apart(stacks: list[Any]) -> list[tuple[Any, Any]]:
    return [tuple(eigh(stack)) for stack in stacks]


def eigh_together(stacks: list[Array]) -> list[tuple[Array, Array]]:
    """`eigh` of each stack, in as few calls as a little padding allows.

    On an accelerator a call costs about as much for several matrices as for one.
    """
    found: dict[int, tuple[Array, Array]] = {}
    for group in _groups([stack.shape for stack in stacks]):
        size = stacks[group[0]].shape[-1]
        values, vectors = eigh(jnp.concatenate([_padded(stacks[i], size) for i in group]))
        for i in group:
            shape = stacks[i].shape
            count, n = prod(shape[:-2]), shape[-1]
            found[i] = (
                values[:count, :n].reshape(shape[:-1]),
                vectors[:count, :n, :n].reshape(shape),
            )
            values, vectors = values[count:], vectors[count:]
    return [found[i] for i in range(len(stacks))]


def _groups(shapes: list[tuple[int, ...]]) -> list[list[int]]:
    """The stacks that share a call, each group led by its largest. Numbers need no call."""
    groups: list[list[int]] = []
    for i in sorted(range(len(shapes)), key=lambda i: -shapes[i][-1]):
        own = [shapes[j] for j in [*(groups[-1] if groups else []), i]]
        padded = sum(prod(shape[:-2]) for shape in own) * own[0][-1] ** 2
        if groups and shapes[i][-1] > 1 and padded <= _MOST_PADDING * sum(map(prod, own)):
            groups[-1].append(i)
        else:
            groups.append([i])
    return groups


def _padded(stack: Array, size: int) -> Array:
    """The matrices in the corner of larger ones, whose other eigenvalues come last."""
    n = stack.shape[-1]
    stack = stack.reshape(-1, n, n)
    norms = jnp.linalg.norm(stack, axis=(1, 2), keepdims=True)
    rest = jnp.where(norms > 0, 2 * norms, 1.0) * jnp.diag(jnp.arange(size) >= n)
    return jnp.pad(stack, ((0, 0), (0, size - n), (0, size - n))) + rest
