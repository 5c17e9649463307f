"""The coordinates of one part at one order: a basis, nodes, and a reference measure.

The moments up to degree 2k are held as signed weights on U nodes, at which the polynomials of
that degree are unisolvent. Nodes on the variety take care of the equalities.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.cloud import on_variety
from jaxdesign.geometry.multipliers import Multiplier, choose, factor_values, half_degree
from jaxdesign.geometry.region import Region

_REWEIGHTINGS = 3
_UNIFORM_SHARE = 0.2
# Each degree past the model's counts this much less in the solver's metric: such moments are
# only auxiliary, and often not unique.
_FADING = 0.8
# A node whose squared distance from the span of the others is below this adds nothing.
_INDEPENDENT = 1e-12
_NEGLIGIBLE = 1e-12
# On a variety a multiplier may vanish wherever some polynomial does not.
_RIDGE = 1e-8


@dataclass(frozen=True)
class Block:
    """A localizing matrix: Σ wᵢ g(zᵢ) v vᵀ, with v = basis[:N] @ whitening."""

    multiplier: Multiplier
    values: np.ndarray  # g at the nodes
    whitening: np.ndarray  # (N, N); the matrix is diagonal at the reference measure


@dataclass(frozen=True)
class Layout:
    """One part at order k. The first block is the moment matrix."""

    region: Region
    basis: Basis
    nodes: np.ndarray  # (U, n)
    vectors: np.ndarray  # (U, N): the basis at the nodes
    kernel_root: np.ndarray  # lower Cholesky factor of (vectors vectorsᵀ)²
    reference: np.ndarray  # (U,): a measure inside the region, as weights on the nodes
    blocks: tuple[Block, ...]
    cloud: np.ndarray
    measure: np.ndarray  # the reference measure, as weights on the cloud

    @classmethod
    def build(
        cls,
        region: Region,
        cloud: np.ndarray,
        order: int,
        delta: int,
        size: int,
        rng: np.random.Generator,
    ) -> "Layout":
        """`size` is the number of nodes that the algebra calls for."""
        multipliers = [(), *choose(region, order)]
        inside = len(cloud)
        basis = Basis.orthonormal(cloud, order)
        values = basis(cloud)
        chosen, factor = _pick_nodes(values, size)
        if len(chosen) < size and region.equality.any():
            # The inequalities hide a piece of the variety, or the cloud missed it.
            cloud = np.concatenate([cloud, on_variety(region, len(cloud), rng)])
            basis = Basis.orthonormal(cloud, order)
            values = basis(cloud)
            chosen, factor = _pick_nodes(values, size)
        measure = _reference_measure(values, inside)
        root, factors = factor[chosen], factor_values(region, cloud)
        reference = sl.solve_triangular(root.T, measure @ factor, check_finite=False)
        blocks = []
        for multiplier in multipliers:
            g = factors[:, multiplier].prod(axis=1)
            top = order - half_degree(region, multiplier)
            width = basis.size(top)
            if width and np.abs(g).max() > _NEGLIGIBLE:
                whitening = whiten(values[:, :width], np.abs(g) * measure)
                whitening *= fading(basis, top, delta)
                blocks.append(Block(multiplier, g[chosen], whitening))
        nodes, vectors = cloud[chosen], values[chosen]
        return cls(region, basis, nodes, vectors, root, reference, tuple(blocks), cloud, measure)

    def moment_matrix(self, w: np.ndarray) -> np.ndarray:
        """M_k in `basis`, whose leading blocks are the lower orders."""
        return (self.vectors.T * w) @ self.vectors

    def interpolate(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights on the nodes with the same moments as these weighted points."""
        moments = (self.vectors @ self.basis(points).T) ** 2 @ weights
        return sl.cho_solve((self.kernel_root, True), moments, check_finite=False)

    def absorb(self, residual: np.ndarray) -> np.ndarray:
        """The smallest R for which vᵀ R v has these values at the nodes."""
        root = (self.kernel_root, True)
        return self.moment_matrix(sl.cho_solve(root, residual, check_finite=False))


def fading(basis: Basis, top: int, delta: int) -> np.ndarray:
    """The weight in the solver's metric of each polynomial of a block of order `top`."""
    return _FADING ** np.maximum(basis.degrees[: basis.size(top)] - (top - delta), 0)


def whiten(values: Any, weights: Any, xp: Any = np) -> Any:
    """W with Wᵀ (Σ weights v vᵀ) W = I. It is upper triangular, and so keeps the grading."""
    gram = (values.T * weights) @ values
    root = xp.linalg.cholesky(gram + _RIDGE * gram.diagonal().max() * np.eye(len(gram)))
    return sl.lapack.dtrtri(root.T)[0] if xp is np else xp.linalg.inv(root.T)


def _reference_measure(values: np.ndarray, inside: int) -> np.ndarray:
    """Multiplicative steps toward the D-optimal design on the first `inside` points."""
    uniform = np.full(len(values), 1 / len(values))
    weights = np.where(np.arange(len(values)) < inside, 1 / inside, 0.0)
    for _ in range(_REWEIGHTINGS):
        mixed = (1 - _UNIFORM_SHARE) * weights + _UNIFORM_SHARE * uniform
        inverse = np.linalg.inv((values.T * mixed) @ values)
        weights *= np.einsum("ij,ij->i", values @ inverse, values)
        weights /= weights.sum()
    return (1 - _UNIFORM_SHARE) * weights + _UNIFORM_SHARE * uniform


def _pick_nodes(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Pivoted Cholesky of the kernel (V Vᵀ)²: the chosen rows, and the factor on all rows.

    The kernel spans the polynomials of twice the degree, so no basis of them is needed.
    """
    lengths = (values**2).sum(axis=1)
    unit = values / np.sqrt(lengths)[:, None]
    kernel = unit @ unit.T
    kernel *= kernel
    factor, pivots, rank, _ = sl.lapack.dpstrf(kernel.T, tol=_INDEPENDENT, lower=1, overwrite_a=1)
    rank, pivots = min(rank, size), pivots - 1
    full = np.empty((len(values), rank))
    full[pivots] = np.tril(factor[:, :rank])
    return pivots[:rank], full * lengths[:, None]
