"""A proof by subdivision, and its check. The piece's box is halved into cells, and on each

    bᵀ·dual·b + multipliers·a + Σⱼ σⱼ gⱼ,      σⱼ = μⱼ + Σᵢ αⱼᵢ tᵢ + βⱼᵢ (1 − tᵢ),

is at most its largest Bernstein coefficient. Here tᵢ runs from 0 to 1 across the cell, and the μ, α
and β >= 0 are the cell's own. The added terms are not negative on the piece, so the largest
coefficient of all is a level, whatever the cells and those numbers are. On a cell that misses the
piece, a large μⱼ makes all of them negative.

With m inequalities, gⱼ is inequality j for j < m. Equality i gives the next two, as +h and −h. Each
is written in the coordinates of the piece's own box, and divided by its largest coefficient there.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse as sp

from jaxdesign.algebra import bernstein
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.bernstein import Interpolants
from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.slices import Cells, Slices
from jaxdesign.model.instance import Instance
from jaxdesign.proof.inequality import EPSILON, Inequality, LevelProof
from jaxdesign.proof.nodes import lies_on_variety

LEAF = -1
# A cell with more coefficients takes milliseconds, and a proof needs thousands of cells.
MOST_COEFFICIENTS = 2**15
# On all the slices together. The polynomial is evaluated at as many points, in about a second.
MOST_VALUES = 2**20
# So many coefficients at a time stay in the processor's cache.
CHUNK = 2**18
_TABLED = 2**13  # cells at a time


@dataclass(frozen=True)
class CellProof(LevelProof):
    axes: tuple[int, ...]  # those of `Slices`
    # For each cell, the place among `axes` across which it is halved, or LEAF. First come the
    # slices, then their halves in order, then the halves of those.
    splits: np.ndarray
    # A row for each leaf, in that order. It has μ, α₁, β₁, α₂, … for one constraint after another.
    multipliers: sp.csr_array
    nodes: np.ndarray  # points of the piece that determine the model, if the basis is adapted

    def least_level(self, inequality: Inequality, piece: Piece) -> float:
        expansion = Expansion.of(inequality, piece, self.axes)
        if expansion is None or not _determine_model(inequality.instance, piece, self.nodes):
            return np.inf
        leaves, mu = self._leaves(expansion.slices), self.multipliers
        shape = expansion.count, factor_count(len(self.axes))
        if leaves is None or mu.shape[0] != leaves.size or mu.shape[1] > prod(shape):
            return np.inf
        if not expansion.factors[mu.indices % shape[1]].all():
            return np.inf
        level = -np.inf
        for start in range(0, leaves.size, _TABLED):
            own = mu[start : start + _TABLED]
            dense = np.pad(own.toarray(), ((0, 0), (0, prod(shape) - own.shape[1])))
            cells = leaves.take(slice(start, start + _TABLED))
            highest = expansion.levels(cells, dense.reshape(-1, *shape)).max()
            level = max(level, np.nan_to_num(highest, nan=np.inf, posinf=np.inf))
        return float(level)

    def _leaves(self, slices: Slices) -> Cells | None:
        """The cells that are not halved; None unless `splits` is a whole tree."""
        cells, splits, leaves = slices.whole, self.splits, []
        while cells.size:
            own, splits = splits[: cells.size], splits[cells.size :]
            if len(own) < cells.size or own.min() < LEAF or own.max() >= len(self.axes):
                return None
            leaves.append(cells.take(own == LEAF))
            cells = slices.halves(cells.take(own != LEAF), own[own != LEAF])
        return None if len(splits) else Cells.join(leaves)


@dataclass(frozen=True)
class Expansion:
    """The left side of an inequality, and the piece's constraints, on each of its slices."""

    slices: Slices
    degrees: tuple[int, ...]
    heights: Interpolants  # one for each slice
    constraints: Interpolants  # `count` for each slice
    count: int

    @classmethod
    def of(cls, inequality: Inequality, piece: Piece, axes: tuple[int, ...]) -> "Expansion | None":
        """None if these axes do not describe the piece, or there are too many coefficients."""
        shape = layout(inequality.instance, piece, axes)
        if shape is None:
            return None
        slices, degrees = shape
        every, caution = np.arange(len(slices.origins))[:, None], inequality.caution
        z = piece.region.frame.outward(slices.points(every, bernstein.grid(degrees)))
        values, errors = (
            each.reshape(z.shape[:2]) for each in inequality.heights(z.reshape(-1, z.shape[2]))
        )
        # By Markov's inequality, no slope is above degree² times the largest value.
        moved = slices.rounding * sum(d**2 for d in degrees) * np.abs(values).max()
        heights = Interpolants.of(values, errors.max(axis=1) + moved, degrees, caution)
        g = signed_constraints(piece)
        own = slices.degrees(g.orders).tolist()
        local = slices.points(every, bernstein.grid(own))
        size = np.abs(g.coefficients).sum(axis=0) * max(np.abs(local).max(), 1.0) ** g.degrees
        errors = size * (g.degrees * slices.doubt + caution * EPSILON * len(g.coefficients))
        values = g.values(local).mT.reshape(-1, local.shape[1])
        constraints = Interpolants.of(values, np.tile(errors, len(local)), own, caution)
        return cls(slices, degrees, heights, constraints, len(errors))

    @property
    def size(self) -> int:
        """How many coefficients a polynomial has on a cell."""
        return prod(d + 1 for d in self.degrees)

    @property
    def factors(self) -> np.ndarray:
        """Which of 1, t₁, 1 − t₁, t₂, … can multiply the constraints within the cells' degrees."""
        room = np.less_equal(self.constraints.coefficients.shape[1:], self.degrees)
        return np.r_[True, room.repeat(2)]

    def tables(self, cells: Cells, less: int = 0) -> list[np.ndarray]:
        """For each axis, at the cells' degree or that much below."""
        return list(
            map(bernstein.table, cells.low.T, cells.high.T, np.subtract(self.degrees, less))
        )

    def levels(self, cells: Cells, multipliers: np.ndarray) -> np.ndarray:
        """The largest coefficient on each cell, rounded up, for σ of shape (ℓ, count, factors)."""
        tables, lower, levels = self.tables(cells), self.tables(cells, 1), np.empty(cells.size)
        # Cells with the same terms come together.
        order = np.lexsort((multipliers > 0).any(axis=2).T) if self.count else np.arange(cells.size)
        for rows in np.array_split(order, -(-cells.size * self.size // CHUNK)):
            total = self.heights.above(cells.slices[rows], [table[rows] for table in tables])
            for j, factor in np.argwhere((multipliers[rows] > 0).any(axis=0)).tolist():
                places = np.flatnonzero(multipliers[rows, j, factor] > 0)
                own, axis = rows[places], (factor - 1) // 2
                theirs = [(lower if i == axis else tables)[i][own] for i in range(len(tables))]
                g = self.constraints.above(cells.slices[own] * self.count + j, theirs)
                g *= multipliers[own, j, factor, None]
                total[places] += (
                    bernstein.times_line(g, self.degrees, axis, factor % 2) if factor else g
                )
            # A sum that has overflowed downward would stay there, whatever was added later.
            levels[rows] = np.where(total.min(axis=1) > -np.inf, total.max(axis=1), np.inf)
        return levels


def factor_count(axes: int) -> int:
    """How many numbers a σ has."""
    return 1 + 2 * axes


def layout(
    instance: Instance, piece: Piece, axes: tuple[int, ...]
) -> tuple[Slices, tuple[int, ...]] | None:
    """The slices along these axes and the degree along each, if they are within the limits."""
    slices, basis = Slices.of(piece, axes, MOST_VALUES // 4), instance.regressors.basis
    # The model is a polynomial only where every category has one label.
    if slices is None or instance.domain.labels[list(axes)].any():
        return None
    model = basis.degree if isinstance(basis, Basis) else slices.degrees(basis.orders)
    others = np.vstack([instance.means.polynomials.orders, signed_constraints(piece).orders])
    degrees = np.maximum(np.maximum(2 * model, 1), slices.degrees(others)).tolist()
    size = prod(d + 1 for d in degrees)
    fits = size <= MOST_COEFFICIENTS and size * len(slices.origins) <= MOST_VALUES
    return (slices, tuple(degrees)) if fits else None


def signed_constraints(piece: Piece) -> Polynomials:
    """The gⱼ."""
    stack, m = piece.region.constraints, len(piece.inequalities)
    h = stack.coefficients[:, m + len(piece.levels) :]
    both = np.stack([h, -h], axis=2).reshape(len(h), -1)
    return stack._replace(coefficients=np.hstack([stack.coefficients[:, :m], both]))


def _determine_model(instance: Instance, piece: Piece, nodes: np.ndarray) -> bool:
    """Whether the model, which an adapted basis fits at the nodes, is right on the whole piece."""
    basis = instance.regressors.basis
    if not isinstance(basis, Basis):
        return not len(nodes)
    if not (
        len(nodes) == piece.dimension(basis.degree, len(nodes)) and lies_on_variety(piece, nodes)
    ):
        return False
    own = Basis.orthonormal(piece.region.frame.inward(nodes), basis.degree)
    return len(own.degrees) == len(nodes)
