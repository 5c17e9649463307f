"""The linear map A from the unknowns w to a program's matrices: apply, adjoint, normal equations.

Its parts take NumPy arrays on the host and JAX arrays on a device. This file has the dense ones,
in which w holds weights on nodes, and `sparse` has those in which it holds moments.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import scipy.linalg as sl

from jaxdesign.solver.control import fold
from jaxdesign.solver.costs import eigh_seconds, stream_seconds
from jaxdesign.solver.placement import is_large, placed

_SINGULAR = "The matrix is singular to working precision."


class Map(Protocol):
    """A pytree that takes w to symmetric matrices."""

    def matrices(self, w: Any) -> Any: ...

    def adjoint(self, matrices: Any, size: int) -> Any:
        """The vector of that size whose product with w is ⟨matrices, self.matrices(w)⟩."""

    @property
    def seconds(self) -> tuple[float, float]:
        """The nominal cost of the map with its adjoint, and of projecting its matrices."""


class Normal(Protocol):
    """A pytree that solves AᵀA·w = right."""

    def solve(self, operator: "Operator", right: Any, guess: Any) -> Any:
        """The answer may be off by a multiple of `operator.rescaling`."""

    def seconds(self, product: float) -> float:
        """The nominal cost of a solve, given that of a product with AᵀA."""


class Point(NamedTuple):
    """One value for each part of an operator."""

    blocks: tuple[Any, ...]
    model: Any
    rows: Any


class Operator(NamedTuple):
    blocks: tuple[Map, ...]  # each a stack of matrices of one size, which must be semidefinite
    model: Map  # the objective's argument M
    rows: Any  # (r, U)
    mass: Any  # (U,): w has the total mass·w
    normal: Normal
    rescaling: Any  # (U,): the cheapest change of w that adds 1 to its mass; 0 if that is free

    def apply(self, w: Any) -> Point:
        blocks = tuple(stack.matrices(w) for stack in self.blocks)
        return Point(blocks, self.model.matrices(w), self.rows @ w)

    def adjoint(self, point: Point) -> Any:
        size = len(self.mass)
        total = self.model.adjoint(point.model, size) + point.rows @ self.rows
        for stack, matrices in zip(self.blocks, point.blocks, strict=True):
            total = total + stack.adjoint(matrices, size)
        return total

    def solve(self, right: Any, guess: Any) -> Any:
        """The w that minimises ½‖Aw‖² − right·w, of mass 1 unless the mass is free."""
        w = self.normal.solve(self, right, guess)
        return w + self.rescaling * (1 - self.mass @ w)

    def normalised(self) -> "Operator":
        """The same operator with the mass held at 1."""
        free = self._replace(rescaling=0 * self.mass)
        spread = self.normal.solve(free, self.mass, None)
        return self._replace(rescaling=spread / (self.mass @ spread))

    @property
    def seconds(self) -> float:
        """The nominal cost of one iteration of the solver."""
        product, projections = np.sum([one.seconds for one in (*self.blocks, self.model)], axis=0)
        return float(product + projections + self.normal.seconds(product))


class Outer(NamedTuple):
    """The one matrix Σᵢ wᵢ vᵢ vᵢᵀ."""

    vectors: Any  # (U, N)

    def matrices(self, w: Any) -> Any:
        return (self.vectors * w[:, None]).T @ self.vectors

    def adjoint(self, matrices: Any, size: int) -> Any:
        return ((self.vectors @ matrices) * self.vectors).sum(-1)

    @property
    def seconds(self) -> tuple[float, float]:
        return block_seconds(*self.vectors.shape)


class Blocks(NamedTuple):
    """The m matrices Σᵢ wᵢ gᵢ vᵢ vᵢᵀ of one size N, each on u of the U weights."""

    vectors: Any  # (m, u, N)
    multipliers: Any  # (m, u)
    indices: Any  # (m, u), or None if every block takes all the weights

    def matrices(self, w: Any) -> Any:
        weights = self.multipliers * (w if self.indices is None else w[self.indices])
        return (self.vectors * weights[..., None]).mT @ self.vectors

    def adjoint(self, matrices: Any, size: int) -> Any:
        values = self.multipliers * ((self.vectors @ matrices) * self.vectors).sum(-1)
        return values.sum(0) if self.indices is None else scatter(self.indices, values, size)

    @property
    def seconds(self) -> tuple[float, float]:
        count, *shape = self.vectors.shape
        product, projection = block_seconds(*shape)
        return count * product, count * projection


class Split(NamedTuple):
    """A block diagonal matrix, as one stack for each size of block."""

    stacks: tuple[Any, ...]

    def matrices(self, w: Any) -> Any:
        return tuple(stack.matrices(w) for stack in self.stacks)

    def adjoint(self, matrices: Any, size: int) -> Any:
        return sum(
            stack.adjoint(own, size) for stack, own in zip(self.stacks, matrices, strict=True)
        )

    @property
    def seconds(self) -> tuple[float, float]:
        product, projection = np.sum([stack.seconds for stack in self.stacks], axis=0)
        return product, projection


class Inverse(NamedTuple):
    """(AᵀA)⁻¹ as a dense matrix."""

    matrix: Any

    def solve(self, operator: Operator, right: Any, guess: Any) -> Any:
        return self.matrix @ right

    def seconds(self, product: float) -> float:
        return stream_seconds(self.matrix.size)


def block_seconds(nodes: int, size: int) -> tuple[float, float]:
    """As `Map.seconds`, for one matrix on that many nodes."""
    return nodes * size**2 / 1e10, eigh_seconds(size)


def dense_operator(
    blocks: tuple[Blocks, ...], model: Outer | Split, rows: Any, xp: Any = np
) -> Operator:
    """The operator on weights, with their sum left free."""
    size = rows.shape[1]
    large = is_large(size, max((stack.vectors.shape[-1] for stack in blocks), default=0))
    inverted = placed(_inverse_normal, large) if xp is np else partial(_inverse_normal, xp=xp)
    inverse = inverted(blocks, model, rows)
    if xp is np and np.isnan(inverse[0, 0]):  # That is how a device fails.
        raise np.linalg.LinAlgError(_SINGULAR)
    return Operator(blocks, model, rows, xp.ones(size), Inverse(inverse), xp.zeros(size))


def _inverse_normal(blocks: tuple[Blocks, ...], model: Outer | Split, rows: Any, xp: Any) -> Any:
    return invert(normal_matrix(blocks, model, rows, xp))


def normal_matrix(blocks: tuple[Blocks, ...], model: Outer | Split, rows: Any, xp: Any = np) -> Any:
    """AᵀA. Each block adds gᵢ gⱼ (vᵢ·vⱼ)² to the entry (i, j)."""
    total = rows.T @ rows
    if isinstance(model, Split):
        blocks = (*model.stacks, *blocks)
    else:
        total += (model.vectors @ model.vectors.T) ** 2
    for stack in blocks:
        if stack.indices is not None and stack.indices.shape[1] == 1:  # These touch the diagonal.
            terms = (stack.multipliers * (stack.vectors**2).sum(axis=2)) ** 2
            total += xp.diag(scatter(stack.indices, terms, len(total)))
        else:
            total = fold(_with_block, total, stack, xp)
    return total


def _with_block(total: Any, block: Blocks) -> Any:
    """The sum with the term of one block of a stack. NumPy's is changed in place."""
    term = block.vectors @ block.vectors.T
    term *= term
    term *= block.multipliers[:, None]
    term *= block.multipliers
    if block.indices is None:
        total += term
    elif isinstance(total, np.ndarray):
        total[block.indices[:, None], block.indices] += term
    else:
        total = total.at[block.indices[:, None], block.indices].add(term)
    return total


def scatter(indices: Any, values: Any, size: int) -> Any:
    """The sum of the values at each index."""
    if isinstance(values, np.ndarray):
        return np.bincount(indices.ravel(), values.ravel(), size)
    return jax.numpy.zeros(size).at[indices].add(values)


def invert(matrix: Any) -> Any:
    """The inverse of a positive definite matrix. On the host it overwrites the matrix."""
    if not isinstance(matrix, np.ndarray):
        return cho_solve(jax.numpy.linalg.cholesky(matrix), jax.numpy.eye(len(matrix)))
    root, failed = sl.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError(_SINGULAR)
    lower = sl.lapack.dpotri(root, lower=1, overwrite_c=1)[0]
    return lower + np.tril(lower, -1).T


def cho_solve(root: Any, right: Any) -> Any:
    """(root·rootᵀ)⁻¹·right, for a lower triangular root."""
    library: Any = sl if isinstance(root, np.ndarray) else jax.scipy.linalg
    return library.cho_solve((root, True), right, check_finite=False)
