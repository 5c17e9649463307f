"""The conic program that the solver takes, and its linear maps.

    minimise    objective(Σᵢ wᵢ bᵢ bᵢᵀ) + cost·w            over w in Rᵁ
    subject to  Σᵢ wᵢ g_jᵢ v_jᵢ v_jᵢᵀ ⪰ 0   for each block j
                rows·w >= 0, or == 0 where marked
                Σᵢ wᵢ = 1                     unless `rescaling` is zero

Every matrix is a weighted sum of rank-one terms, so each map is one dense product.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg as sl
from jax import Array

from jaxdesign.solver.objectives import Objective


class Blocks(NamedTuple):
    """m semidefinite blocks of one size N, each on u of the U weights."""

    vectors: Any  # (m, u, N)
    multipliers: Any  # (m, u)
    indices: Any  # (m, u), or None if every block takes all the weights

    def matrices(self, w: Any) -> Any:
        weights = self.multipliers * (w if self.indices is None else w[self.indices])
        return (self.vectors * weights[..., None]).mT @ self.vectors

    def adjoint(self, matrices: Array, size: int) -> Array:
        values = self.multipliers * ((self.vectors @ matrices) * self.vectors).sum(-1)
        if self.indices is None:
            return values.sum(0)
        return jnp.zeros(size).at[self.indices].add(values)


class Program(NamedTuple):
    """The data of one solve. Programs of one shape share a compilation."""

    blocks: tuple[Blocks, ...]
    objective: Objective
    model: Any  # (U, p): the vectors b
    model_weight: Any  # the objective block's scale beside the others
    rows: Any  # (r, U)
    is_equality: Any  # (r,)
    cost: Any  # (U,)
    inverse: Any  # (U, U): the inverse of the normal matrix AᵀA of all the maps together
    rescaling: Any  # (U,): the cheapest change of w that adds 1 to its sum

    def normalised(self) -> "Program":
        """The same program with the constraint Σw = 1."""
        spread = self.inverse.sum(1)
        return self._replace(rescaling=spread / spread.sum())

    def model_matrix(self, w: Any) -> Any:
        return (self.model * w[:, None]).T @ self.model

    def model_adjoint(self, matrix: Array) -> Array:
        return ((self.model @ matrix) * self.model).sum(-1)


def normal_matrix(
    blocks: tuple[Blocks, ...], model: Any, model_weight: Any, rows: Any, xp: Any
) -> Any:
    """AᵀA, with NumPy on the host or with jax.numpy on a device."""
    total = (model_weight * (model @ model.T)) ** 2 + rows.T @ rows
    for group in blocks:
        for j, (vectors, g) in enumerate(zip(group.vectors, group.multipliers, strict=True)):
            term = vectors @ vectors.T
            term *= term
            term *= g[:, None]
            term *= g
            if group.indices is None:
                total += term
            elif xp is jnp:
                total = total.at[jnp.ix_(group.indices[j], group.indices[j])].add(term)
            else:
                total[xp.ix_(group.indices[j], group.indices[j])] += term
    return total


def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix, which it overwrites."""
    root, failed = sl.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is singular to working precision.")
    lower = sl.lapack.dpotri(root, lower=1, overwrite_c=1)[0]
    return lower + np.tril(lower, -1).T
