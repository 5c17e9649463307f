"""The coordinates of one part in the node form: a basis, nodes, and a reference measure.

The moments up to degree 2k are held as signed weights on U nodes, at which the polynomials of
that degree are unisolvent. Nodes on the variety take care of the equalities.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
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
from jaxdesign.relaxation.folding import Fold, class_sizes
from jaxdesign.relaxation.kernel import kernel, pick_nodes
from jaxdesign.solver.control import repeat
from jaxdesign.solver.operator import cho_solve
from jaxdesign.solver.placement import is_large, placed

# Fewer points could miss a whole side of a part.
_FEWEST_POINTS = 160
# A few steps toward the D-optimal weights bring the reference near to where the optimum will be.
_REWEIGHTINGS = 3
_UNIFORM_SHARE = 0.2
# Each degree past the model's counts this much less in the solver's metric: such moments are
# only auxiliary, and often not unique.
_FADING = 0.8
# A multiplier vanishes on the part if, all over the cloud, one of its factors is below this.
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
    kernel_root: Any  # lower Cholesky factor of the `kernel` on the nodes
    cloud: Any
    measure: Any  # a measure inside the region, as weights on the cloud
    reference: Any  # (U,): the same, as weights on the nodes
    stacks: tuple[Stack, ...]
    orders: dict[Multiplier, int] = field(metadata=HOST)  # of each block, stack after stack
    fold: Fold | None = field(default=None, metadata=HOST)  # then each node stands for an orbit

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
        chosen, factor = pick_nodes([values], size)
        if len(chosen) < size and region.equality.any():
            # The inequalities hide a piece of the variety, or the cloud missed it.
            cloud = np.concatenate([cloud, on_variety(region, len(cloud), rng)])
            basis = Basis.orthonormal(cloud, order, piece.most_polynomials)
            values = basis(cloud)
            chosen, factor = pick_nodes([values], size)
        return cls._of(basis, cloud, values, chosen, factor, inside)._blocked(region, delta)

    @classmethod
    def folded(
        cls, piece: Piece, cloud: np.ndarray, order: int, delta: int, variables: np.ndarray
    ) -> "Layout | None":
        """The layout for symmetric functionals, given the parities of the variables.

        Its nodes come from the start of the cloud. None if that has too few independent ones.
        """
        size = class_sizes(variables, 2 * order)[0]
        own = cloud[: cloud_size(size)]
        basis = Basis.symmetric(cloud, order, variables)
        values, parities = basis(own), basis.parities(variables)
        fold = Fold(variables, parities, cloud, piece.dimension(2 * order, len(cloud)))
        chosen, factor = pick_nodes(_split(values, fold), size)
        if len(chosen) < size:
            return None
        bare = cls._of(basis, own, values, chosen, factor, len(own), fold)
        return bare._blocked(piece.region, delta)

    @classmethod
    def _of(
        cls,
        basis: Basis,
        cloud: np.ndarray,
        values: np.ndarray,
        chosen: np.ndarray,
        factor: np.ndarray,
        inside: int,
        fold: Fold | None = None,
    ) -> "Layout":
        blocks = _split(values, fold)
        large = is_large(len(chosen), max(v.shape[1] for v in blocks))
        measure = placed(_reference_measure, large)(blocks, inside)
        root = np.tril(factor[chosen])
        reference = sl.solve_triangular(root.T, measure @ factor, check_finite=False)
        nodes, vectors = cloud[chosen], values[chosen]
        return cls(basis, nodes, vectors, root, cloud, measure, reference, (), {}, fold)

    def _blocked(self, region: Region, delta: int) -> "Layout":
        factors, order = factor_values(region, self.cloud), self.basis.degree
        orders = {
            multiplier: order - half_degree(region, multiplier)
            for multiplier in [(), *choose(region, order)]
            if np.abs(factors[:, multiplier]).min(axis=1, initial=1.0).max() > _NEGLIGIBLE
        }
        return self.with_blocks(region, orders, delta)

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

    def classes(self, size: int) -> list[Any]:
        """The first polynomials of the basis, by the diagonal blocks that they fall into."""
        return _classes(self.fold, size)

    def joined(self, blocks: Sequence[Any], size: int) -> Any:
        """The matrices with a stack of these diagonal blocks for each of the `classes`."""
        if self.fold is None:
            return blocks[0]
        whole = np.zeros((len(blocks[0]), size, size))
        for rows, block in zip(self.classes(size), blocks, strict=True):
            whole[:, rows[:, None], rows] = block
        return whole

    @cached_property
    def proof_nodes(self) -> np.ndarray:
        """Nodes that determine every polynomial of twice the order, whatever its parity."""
        if self.fold is None:
            return self.nodes
        for z in self.fold.candidates(self.nodes):
            if len(chosen := pick_nodes([self.basis(z)], self.fold.size)[0]) == self.fold.size:
                break
        return z[chosen]

    def moment_matrix(self, w: Any, axis: int | None = None) -> Any:
        """M_k in `basis`, whose leading blocks are the lower orders; or that of a coordinate."""
        matrix = (self.vectors.T * (w if axis is None else w * self.nodes[:, axis])) @ self.vectors
        if self.fold is None:
            return matrix
        own, parity = self.fold.parities, 0 if axis is None else self.fold.variables[axis]
        return matrix * (own[:, None] ^ own == parity)

    def interpolate(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights on the nodes with the same moments as these weighted points."""
        ours, theirs = (_split(v, self.fold) for v in (self.vectors, self.basis(points)))
        return cho_solve(self.kernel_root, kernel(ours, theirs) @ weights)

    def absorb(self, residual: Any) -> Any:
        """The smallest R for which vᵀ R v has these values at the nodes."""
        return self.moment_matrix(cho_solve(self.kernel_root, residual))


def cloud_size(nodes: int) -> int:
    """Spare points make for better nodes, but the kernel on them takes their square in memory."""
    return max(_FEWEST_POINTS, min(4 * nodes, 3 * nodes // 2 + 2000))


def _classes(fold: Fold | None, size: int) -> list[Any]:
    if fold is None:
        return [slice(size)]
    parities = fold.parities[:size]
    return [np.flatnonzero(parities == parity) for parity in np.unique(parities)]


def _split(values: np.ndarray, fold: Fold | None) -> list[np.ndarray]:
    return [values[:, rows] for rows in _classes(fold, values.shape[1])]


def _reference_measure(blocks: list[Any], inside: Any, xp: Any) -> Any:
    """Multiplicative steps toward the D-optimal design on the first `inside` points."""
    count = len(blocks[0])

    def mixed(weights: Any) -> Any:
        return (1 - _UNIFORM_SHARE) * weights + _UNIFORM_SHARE / count

    def reweight(weights: Any, _: Any) -> Any:
        own = mixed(weights)
        variances = (xp.einsum("ij,ij->i", v @ xp.linalg.inv((v.T * own) @ v), v) for v in blocks)
        weights = weights * sum(variances)
        return weights / weights.sum()

    start = (xp.arange(count) < inside) / inside
    return mixed(repeat(reweight, _REWEIGHTINGS, _REWEIGHTINGS, start, xp))
