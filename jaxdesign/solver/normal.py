"""The normal equations of a sparse operator, solved as their size and structure allow."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from jaxdesign.solver.costs import stream_seconds
from jaxdesign.solver.operator import Inverse, Normal, Operator, invert, scatter
from jaxdesign.solver.sparse import SparseBlocks

# Up to this many unknowns, in all or else in each group, the normal matrix is inverted.
MOST_INVERTED, _MOST_INVERTED_EACH = 3000, 500
# The entries of M for 100 terms. Their dense matrix takes 200 MB, and seconds to factorise.
_MOST_COUPLED = 5100
# Unknowns that no block tells apart must not make the normal matrix singular.
_RIDGE = 1e-13
# A solve starts from the last iterate, so the error that it leaves shrinks with ADMM's steps.
_REDUCTION, _MOST_STEPS, _TYPICAL_STEPS = 1e-2, 30, 5
# The rescaling is found once, and every iterate inherits its error.
_ACCURATE, _MOST_STEPS_ONCE = 1e-13, 2000


def is_inverted(starts: np.ndarray) -> bool:
    """Whether the maps may be whitened: that would spoil a preconditioner that is only diagonal."""
    return bool(starts[-1] <= MOST_INVERTED or np.diff(starts).max() <= _MOST_INVERTED_EACH)


def normal_of(
    blocks: list[SparseBlocks], model: list[SparseBlocks], rows: np.ndarray, starts: np.ndarray
) -> Normal:
    """The inverse of AᵀA, of its block for each group of unknowns, or of its diagonal.

    The groups begin at `starts`, and each of the `blocks` has matrices on one group only.
    """
    size, widest = int(starts[-1]), int(np.diff(starts).max())
    if size <= MOST_INVERTED:
        total = rows.T @ rows
        for stack in blocks + model:
            total += stack.normal_matrix(size)
        return Inverse(invert(total + np.diag(_RIDGE * total.diagonal())))
    if not is_inverted(starts):
        squares = (stack.diagonal(size) for stack in blocks + model)
        diagonal = sum(squares, (rows**2).sum(axis=0))
        return Iterative(np.arange(size)[:, None], 1 / diagonal[:, None, None])
    total = sp.csr_array(sum(stack.normal_matrix(size) for stack in blocks))
    unknowns, padded = (
        np.zeros((len(starts) - 1, widest), int),
        np.zeros((len(starts) - 1, widest, widest)),
    )
    inverses = []
    for group, (start, end) in enumerate(pairwise(starts)):
        own = total[start:end, start:end].toarray()
        inverses.append(invert(own + np.diag(_RIDGE * own.diagonal())))
        unknowns[group, : end - start] = np.arange(start, end)
        padded[group, : end - start, : end - start] = inverses[-1]
    return Iterative(unknowns, padded, Coupling.of(model, rows, sp.block_diag(inverses, "csr")))


class Coupling(NamedTuple):
    """The model and the rows tie all the groups together, but through few numbers S·w.

    With D the groups' own blocks and AᵀA = D + Sᵀ K S, Woodbury's identity gives

        (AᵀA)⁻¹ = D⁻¹ − D⁻¹ Sᵀ Q S D⁻¹,    Q = (I + K S D⁻¹ Sᵀ)⁻¹ K.
    """

    rows: Any  # S, by its entries
    columns: Any
    values: Any
    matrix: Any  # Q

    @classmethod
    def of(cls, model: list[SparseBlocks], rows: np.ndarray, inverse: Any) -> "Coupling | None":
        """None if those numbers are too many."""
        shared = sp.vstack([*(stack.entries(rows.shape[1]) for stack in model), sp.csr_array(rows)])
        if shared.shape[0] > _MOST_COUPLED:
            return None
        kernel = sl.block_diag(*(k for stack in model for k in stack.kernel()), np.eye(len(rows)))
        system = np.eye(len(kernel)) + kernel @ (shared @ inverse @ shared.T).toarray()
        entry, unknown, value = sp.find(shared)
        return cls(entry, unknown, value, np.linalg.solve(system, kernel))

    def __call__(self, w: Any) -> Any:
        """Sᵀ Q S·w."""
        shared = self.matrix @ scatter(self.rows, self.values * w[self.columns], len(self.matrix))
        return scatter(self.columns, self.values * shared[self.rows], len(w))


class Iterative(NamedTuple):
    """Conjugate gradients, preconditioned by the inverses of diagonal blocks of AᵀA."""

    unknowns: Any  # (m, u): those of each block, padded with any others
    inverses: Any  # (m, u, u), with zeros for the padding
    coupling: Coupling | None = None  # with it the preconditioner is exact, but for rounding

    def solve(self, operator: Operator, right: Any, guess: Any) -> Any:
        if guess is None:
            return np.asarray(_once(operator, right))
        residual = right - operator.adjoint(operator.apply(guess))
        # The part along the mass would only add a multiple of the rescaling.
        residual -= operator.mass * (operator.rescaling @ residual)
        return guess + _conjugate_gradients(operator, residual, _REDUCTION, _MOST_STEPS)

    def seconds(self, product: float) -> float:
        if self.coupling is None:
            return (_TYPICAL_STEPS + 1) * (product + stream_seconds(self.inverses.size))
        return 3 * product + 2 * stream_seconds(2 * self.inverses.size + self.coupling.matrix.size)

    def precondition(self, residual: Any) -> Any:
        first = self._by_blocks(residual)
        return first if self.coupling is None else first - self._by_blocks(self.coupling(first))

    def _by_blocks(self, residual: Any) -> Any:
        blocks = (self.inverses * residual[self.unknowns][:, None]).sum(axis=-1)
        return scatter(self.unknowns, blocks, len(residual))


def _conjugate_gradients(operator: Any, right: Any, tolerance: float, steps: int) -> Any:
    def product(w: Any) -> Any:
        return operator.adjoint(operator.apply(w))

    precondition = operator.normal.precondition
    return jax.scipy.sparse.linalg.cg(product, right, tol=tolerance, maxiter=steps, M=precondition)[
        0
    ]


@jax.jit
def _once(operator: Operator, right: Any) -> Any:
    return _conjugate_gradients(operator, right, _ACCURATE, _MOST_STEPS_ONCE)
