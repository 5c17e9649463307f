"""A proof in the node form, and its check:

    level - bᵀ·dual·b - multipliers·a  =  σ₀ + Σⱼ gⱼ σⱼ,      σⱼ = vᵀ Gⱼ v,  Gⱼ ⪰ 0,

holds at nodes that determine every polynomial of that degree on the part's variety.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import Basis
from jaxdesign.criteria.base import psd_root
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.multipliers import Multiplier, factor_values, half_degree
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.projection import onto_variety
from jaxdesign.model.instance import Instance
from jaxdesign.proof.cancellation import exact_inequalities, worst_rounding
from jaxdesign.proof.inequality import CAUTION, EPSILON, UNDERFLOW, Inequality

# How far a node may lie from the variety.
_ON_VARIETY = 1e-11
# Between the nodes the identity holds to rounding, times their Lebesgue constant.
_OTHER_POINTS, _SAME_IDENTITY = 200, 1e-8
# Inequalities that can be off by this share of the identity's terms are always evaluated exactly.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class NodeProof:
    """`grams[0]` is σ₀'s, and v is the start of `basis`."""

    basis: Basis
    nodes: np.ndarray  # where the identity is checked
    multipliers: tuple[Multiplier, ...]  # each gⱼ, as a product of the part's inequalities
    grams: tuple[np.ndarray, ...]

    def holds(self, inequality: Inequality, piece: Piece) -> bool:
        # The first release knew of no pins. What holds on its larger variety holds on the piece,
        # but a model that is given by its degree had more terms there.
        listed = inequality.instance.statement.model.terms is not None
        if listed and piece.enclosure.pins and not lies_on_variety(piece, self.nodes):
            piece = piece.unpinned(inequality.instance.domain.frame)
        return _is_unisolvent(inequality.instance, piece, self) and _has_room(
            inequality, piece, self
        )


def _is_unisolvent(instance: Instance, piece: Piece, proof: NodeProof) -> bool:
    """Whether both sides have a degree that this many nodes on the variety can determine."""
    region, order, n = piece.region, proof.basis.degree, proof.nodes.shape[1]
    m = len(piece.inequalities)
    for multiplier, gram in zip(proof.multipliers, proof.grams, strict=True):
        if any(not 0 <= j < m + n * piece.enclosure.proved for j in multiplier):
            return False
        if len(gram) > proof.basis.size(order - half_degree(region, multiplier)):
            return False
    return (
        proof.multipliers[0] == ()
        and len(proof.grams[0]) == proof.basis.size(order)
        and order >= instance.degree
        # The model is a polynomial only where every category has one label.
        and all(len(piece.levels[axis]) == 1 for axis in instance.statement.space._labels)
        and 2 * order >= instance.means.polynomials.degrees.max(initial=0)
        and len(proof.nodes) == piece.dimension(2 * order, len(proof.nodes))
        and lies_on_variety(piece, proof.nodes)
    )


def lies_on_variety(piece: Piece, nodes: np.ndarray) -> bool:
    distances = piece.region.distances(nodes)[0][:, len(piece.inequalities) :]
    return bool(np.abs(distances).max(initial=0) <= _ON_VARIETY)


def _other_points(instance: Instance, piece: Piece, basis: Basis) -> np.ndarray | None:
    """Points of the piece as the solver sees it, where that may differ from the exact variety.

    Equalities and levels that rounding has moved, such as multiples of π, may meet in fewer points
    than they were meant to. Too few nodes would then be asked for, and the identity fails off them.
    And a basis with more polynomials than the variety has tells nodes apart by their rounding.
    """
    at_odds = piece.equalities and len(piece.equalities) + len(piece.levels) > 1
    if not at_odds and len(basis.degrees) <= piece.most_polynomials(basis.degree):
        return None
    return sample(instance.domain, piece, _OTHER_POINTS, np.random.default_rng(0))


class _Identity(NamedTuple):
    """A proof's numbers, with each σⱼ but the first as a sum of squares."""

    inequality: Inequality
    piece: Piece
    basis: Basis
    first: np.ndarray  # σ₀'s Gram matrix
    squares: list[tuple[Multiplier, np.ndarray]]  # each gⱼ, with Fⱼ for σⱼ = ‖v·Fⱼ‖²
    exact: bool = False  # whether the inequalities are evaluated in exact arithmetic

    def sigmas(self, v: np.ndarray) -> list[tuple[Multiplier, np.ndarray]]:
        """Each gⱼ, with σⱼ at these values of the basis."""
        return [(g, ((v[:, : len(root)] @ root) ** 2).sum(1)) for g, root in self.squares]

    def sides(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The basis at unit length, and on that scale the misfit and the size of the terms."""
        inequality, v, g = self.inequality, self.basis(z), factor_values(self.piece.region, z)
        instance, level = inequality.instance, inequality.level
        if self.exact:
            g[:, : len(self.piece.inequalities)] = exact_inequalities(self.piece, z)
        terms = [((instance.regressors(z) @ inequality.root) ** 2).sum(1)]
        terms.append(((v @ self.first) * v).sum(1))
        terms += list((instance.means.polynomials.values(z) * inequality.multipliers).T)
        terms += [g[:, multiplier].prod(1) * sigma for multiplier, sigma in self.sigmas(v)]
        scale = (v**2).sum(1)
        size = abs(level) + np.abs(terms).sum(0)
        return v / np.sqrt(scale)[:, None], (level - np.sum(terms, 0)) / scale, size / scale

    def measured(self, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The `sides` at the nodes, the misfit's rounding, and the basis one bit away.

        The misfit is nearly the zero polynomial, so a second evaluation there differs from the
        first by rounding alone.
        """
        v, misfit, size = self.sides(nodes)
        nudged, other, _ = self.sides(np.nextafter(nodes, np.inf))
        region = self.piece.region
        off = np.abs(region.distances(nodes)[0][:, region.equality]).max(axis=1, initial=0.0)
        noise = np.abs(other - misfit) + size * (EPSILON + off * self.basis.degree**2)
        return v, misfit, size, noise, nudged


def _has_room(inequality: Inequality, piece: Piece, proof: NodeProof) -> bool:
    """Whether σ₀ stays a sum of squares once it takes up what the identity misses by.

    A polynomial with the values r at the nodes is vᵀRv for an R of norm at most ‖r‖ / √λ, where λ
    is the least eigenvalue of the kernel (v·v′)². That bounds what rounding can do to σ₀.
    """
    first, *others = ((gram + gram.T) / 2 for gram in proof.grams)
    squares = list(zip(proof.multipliers[1:], map(psd_root, others), strict=True))
    identity = _Identity(inequality, piece, proof.basis, first, squares)
    v, misfit, size, noise, nudged = identity.measured(proof.nodes)
    kernel, moved = (v @ v.T) ** 2, 0.0
    if (factor := _cholesky(kernel, 0.0)) is None:
        return False
    allowed = min(CAUTION * np.linalg.norm(noise), _CANCELLED * np.linalg.norm(size))
    if np.linalg.norm(worst_rounding(piece, identity.sigmas(v), proof.nodes)) > allowed:
        identity = identity._replace(exact=True)
        identity = identity._replace(first=_with_values(first, v, identity.sides(proof.nodes)[1]))
        v, misfit, size, noise, nudged = identity.measured(proof.nodes)
    correction = (v.T * sl.lapack.dpotrs(factor, misfit, lower=1)[0]) @ v
    noise += np.abs(((v @ correction) * v).sum(1) - misfit)

    def left_at(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `sides`, with the size of the misfit that the correction leaves."""
        own, misfit, size = identity.sides(z)
        return own, np.abs(((own @ correction) * own).sum(1) - misfit), size

    if piece.region.is_curved:
        # On a nearly flat arc the basis is steep across it, so the nodes count where they should
        # be. Each row vvᵀ moves by at most 2‖Δv‖, and √λ by at most the norm of all that.
        exact, left, _ = left_at(onto_variety(piece.region, proof.nodes))
        moved = 2 * max(np.linalg.norm(exact - v), np.linalg.norm(nudged - v))
        # This is measured and not estimated, so it needs half the caution.
        noise = np.maximum(noise, left / 2)
    if (fresh := _other_points(inequality.instance, piece, proof.basis)) is not None:
        _, left, size = left_at(fresh)
        if not (left <= _SAME_IDENTITY * size).all():
            return False
    values = np.linalg.eigvalsh(identity.first + correction)
    room = (values[0] - UNDERFLOW) / inequality.caution - len(first) * EPSILON * abs(values[-1])
    # It takes ‖noise‖ / (√λ − moved) <= room. One factorisation shows whether λ is that large.
    least = (np.linalg.norm(noise) / room + moved) ** 2 + CAUTION * len(kernel) * EPSILON
    return bool(room > 0) and _cholesky(kernel, least) is not None


def _with_values(gram: np.ndarray, v: np.ndarray, values: np.ndarray) -> np.ndarray:
    """About the G′ with vᵀ(G′ − G)v = values that differs least in the metric of G itself.

    That spares the directions in which G has no room, if the values allow it.
    """
    metric = gram + np.abs(values).max() * np.eye(len(gram))
    shares = np.linalg.lstsq((v @ metric @ v.T) ** 2, values)[0]
    change = metric @ ((v.T * shares) @ v) @ metric
    return gram + (change + change.T) / 2


def _cholesky(matrix: np.ndarray, shift: float) -> np.ndarray | None:
    """The lower factor of matrix − shift·I; None unless that is positive definite."""
    shifted = matrix.copy().T
    shifted[np.diag_indices(len(matrix))] -= shift
    factor, failed = sl.lapack.dpotrf(shifted, lower=1, overwrite_a=1, clean=0)
    # Some builds of LAPACK let a NaN pass. It always reaches the diagonal.
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor
