"""The coordinates of one part in the node form: a basis, nodes, and a reference measure.

The moments up to degree 2k are held as signed weights on U nodes, at which the polynomials of
that degree are unisolvent. Nodes on the variety take care of the equalities.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.cloud import on_variety
from jaxdesign.geometry.multipliers import Multiplier, choose, factor_values, half_degree
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.region import Region
from jaxdesign.pytree import HOST, pytree
from jaxdesign.solver.operator import cho_solve

# A few steps toward the D-optimal weights bring the reference near to where the optimum will be.
_REWEIGHTINGS = 3
_UNIFORM_SHARE = 0.2
# Each degree past the model's counts this much less in the solver's metric: such moments are
# only auxiliary, and often not unique.
_FADING = 0.8
# A node whose squared distance from the span of the others is below this adds nothing.
_INDEPENDENT = 1e-12
# A multiplier that stays below this on the cloud vanishes on the part.
_NEGLIGIBLE = 1e-12


class Stack(NamedTuple):
    """The k localizing matrices Σ wᵢ g(zᵢ) v vᵀ of one order, with v the start of the basis."""

    factors: Any  # (k, 2): each multiplier g, as two columns of the table in `values`
    fading: Any  # (N,): the weight of each polynomial of v in the solver's metric

    def values(self, region: Region, z: Any, xp: Any = np) -> Any:
        """The multipliers at the points, shape (k, ℓ)."""
        local = region.frame.inward(z)
        table = [region.constraints.values(local, xp), 1 - local**2, xp.ones((len(z), 1))]
        return xp.concatenate(table, axis=1).T[self.factors].prod(axis=1)


@pytree
@dataclass(frozen=True)
class Layout:
    """One part at order k. Its stacks have falling orders, and the first is the moment matrix."""

    basis: Basis
    nodes: Any  # (U, n)
    vectors: Any  # (U, N): the basis at the nodes
    kernel_root: Any  # lower Cholesky factor of (vectors vectorsᵀ)²
    cloud: Any
    measure: Any  # a measure inside the region, as weights on the cloud
    reference: Any  # (U,): the same, as weights on the nodes
    stacks: tuple[Stack, ...]
    orders: dict[Multiplier, int] = field(metadata=HOST)  # of each block, stack after stack

    @classmethod
    def build(
        cls,
        piece: Piece,
        cloud: np.ndarray,
        order: int,
        delta: int,
        size: int,
        rng: np.random.Generator,
    ) -> "Layout":
        """`size` is the number of nodes that the algebra calls for."""
        region, inside = piece.region, len(cloud)
        basis = Basis.orthonormal(cloud, order, piece.most_polynomials)
        values = basis(cloud)
        chosen, factor = _pick_nodes(values, size)
        if len(chosen) < size and region.equality.any():
            # The inequalities hide a piece of the variety, or the cloud missed it.
            cloud = np.concatenate([cloud, on_variety(region, len(cloud), rng)])
            basis = Basis.orthonormal(cloud, order, piece.most_polynomials)
            values = basis(cloud)
            chosen, factor = _pick_nodes(values, size)
        measure, root = _reference_measure(values, inside), factor[chosen]
        reference = sl.solve_triangular(root.T, measure @ factor, check_finite=False)
        factors = factor_values(region, cloud)
        orders = {
            multiplier: order - half_degree(region, multiplier)
            for multiplier in [(), *choose(region, order)]
            if np.abs(factors[:, multiplier].prod(axis=1)).max() > _NEGLIGIBLE
        }
        bare = cls(basis, cloud[chosen], values[chosen], root, cloud, measure, reference, (), {})
        return bare.with_blocks(region, orders, delta)

    def with_blocks(self, region: Region, orders: Mapping[Multiplier, int], delta: int) -> "Layout":
        """The layout with a block of the given order for each multiplier that has room for one."""
        orders = {one: top for one, top in sorted(orders.items(), key=lambda o: -o[1]) if top >= 0}
        m, equalities, stacks = int((~region.equality).sum()), int(region.equality.sum()), []
        for top, multipliers in groupby(orders, orders.__getitem__):
            columns = [[j + equalities * (j >= m) for j in one] for one in multipliers]
            excess = self.basis.degrees[: self.basis.size(top)] - (top - delta)
            factors = np.array([[*own, -1, -1][:2] for own in columns])
            stacks.append(Stack(factors, _FADING ** np.maximum(excess, 0)))
        return replace(self, stacks=tuple(stacks), orders=orders)

    def at(self, nodes: Any, xp: Any = np) -> "Layout":
        """The same basis on other nodes. It lacks the kernel's root until it is `factored`."""
        return replace(self, nodes=nodes, vectors=self.basis(nodes, xp), kernel_root=None)

    def factored(self, xp: Any = np) -> "Layout":
        return replace(self, kernel_root=xp.linalg.cholesky((self.vectors @ self.vectors.T) ** 2))

    def moment_matrix(self, w: Any) -> Any:
        """M_k in `basis`, whose leading blocks are the lower orders."""
        return (self.vectors.T * w) @ self.vectors

    def interpolate(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights on the nodes with the same moments as these weighted points."""
        return cho_solve(self.kernel_root, (self.vectors @ self.basis(points).T) ** 2 @ weights)

    def absorb(self, residual: Any) -> Any:
        """The smallest R for which vᵀ R v has these values at the nodes."""
        return self.moment_matrix(cho_solve(self.kernel_root, residual))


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
