"""The sum-of-squares proof of an upper bound, and its check.

On each part of the space, with b the model's basis and a the polynomials with required means,

    level - bᵀ·weight·b - multipliers·a  =  σ₀ + Σⱼ gⱼ σⱼ,      σⱼ = vᵀ Gⱼ v,  Gⱼ ⪰ 0.

So every design has trace(M·weight) <= level, which bounds its criterion through the polar
function. The check below is NumPy alone, and uses nothing that the solver computed but the
numbers in the certificate.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.criteria.base import psd_root
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError, InputError
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain, Piece
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.geometry.multipliers import Multiplier, factor_values, half_degree
from jaxdesign.model.instance import Instance
from jaxdesign.spec.statement import Statement

_EPSILON = float(np.finfo(float).eps)
# Rounding is charged at this many times its estimate.
_CAUTION = 4.0
# How far a node may lie from the variety, and a product from the span of the model's basis.
_ON_VARIETY = 1e-11
_IN_SPAN = 1e-9
# Covers the rounding in the polar function, and in the value that the bound is compared with.
_ROUNDING = 1e-11
# Squares below this underflow, so no smaller rounding error can be estimated.
_UNDERFLOW = float(np.finfo(float).tiny) ** 0.5
# The model is fitted in its basis at the nodes, and a worse condition would distort it.
_WORST_CONDITION = 1e9


@dataclass(frozen=True)
class PartProof:
    """The right-hand side on one part. `grams[0]` is σ₀'s, and v is the start of `basis`."""

    basis: Basis
    nodes: np.ndarray  # where the identity is checked
    multipliers: tuple[Multiplier, ...]  # each gⱼ, as a product of the part's inequalities
    grams: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that no design on the space has a larger value than `verify()` returns."""

    _statement: Statement
    _choice: Choice
    _parameters: Mapping[str, float]
    _boxes: Mapping[int, Enclosure]  # by the index of the part; they fix the coordinates
    _basis: Basis  # of the model's degree
    _uniform: np.ndarray | None
    _level: float
    _weight: np.ndarray  # in `_basis`
    _multipliers: np.ndarray
    _proofs: tuple[PartProof, ...]  # none if nothing is proved

    @property
    def gram_matrices(self) -> tuple[np.ndarray, ...]:
        """The Gram matrices of σ₀, σ₁, …, for one part of the space after another."""
        return tuple(gram for proof in self._proofs for gram in proof.grams)

    def verify(self) -> float:
        """Recompute the upper bound from the problem's own constraints; inf if the proof fails."""
        try:
            with np.errstate(all="ignore"):
                instance = rebuild(self)
                return float(np.exp(log_bound(self, instance))) if _fixes_model(self) else np.inf
        except (DesignError, np.linalg.LinAlgError, OverflowError):
            return np.inf

    def __repr__(self) -> str:
        sizes = ", ".join(str(len(gram)) for gram in self.gram_matrices)
        return f"<Certificate with Gram matrices of sizes {sizes}>"


class Bound(NamedTuple):
    """log of a proved upper bound."""

    log_value: float
    certificate: Certificate | None


NO_BOUND = Bound(np.inf, None)


def rebuild(certificate: Certificate) -> Instance:
    """The problem as numbers, from its statement, in the certificate's coordinates."""
    c = certificate
    if c._basis.degree < c._statement.model.degree:
        raise InputError("The certificate is for a model of a lower degree.")
    domain = Domain.build(c._statement.space, c._parameters, c._boxes)
    if c._proofs:
        nodes = np.concatenate([proof.nodes for proof in c._proofs])
    else:
        count, rng = 4 * len(c._weight) + 100, np.random.default_rng(0)
        nodes = np.concatenate([sample(domain, piece, count, rng) for piece in domain.pieces])
    if not np.isfinite(c._basis(nodes) ** 2).all():
        raise InputError("The certificate's basis overflows at its nodes.")
    return Instance.build(
        c._statement, c._choice, c._parameters, domain, c._basis, nodes, c._uniform
    )


def log_bound(certificate: Certificate, instance: Instance) -> float:
    """log of the bound that the certificate proves: inf if none, -inf if no design exists."""
    c, span, pieces = certificate, instance.regressors.span, instance.domain.pieces
    if len(c._proofs) != len(pieces) or len(c._multipliers) != len(instance.means):
        return np.inf
    if not _spans_model(c._basis, instance, np.concatenate([proof.nodes for proof in c._proofs])):
        return np.inf
    root = psd_root(span.T @ c._weight @ span)
    multipliers = np.where(
        instance.means.is_equality, c._multipliers, np.maximum(c._multipliers, 0)
    )
    for piece, proof in zip(pieces, c._proofs, strict=True):
        if not _is_unisolvent(instance, piece, proof):
            return np.inf
        if not _holds(instance, piece, proof, c._level, root, multipliers):
            return np.inf
    if c._level <= 0:
        return -np.inf
    bound = np.log(c._level) - instance.criterion.log_polar(root @ root.T) + _ROUNDING
    return np.inf if np.isnan(bound) else float(bound)


def _fixes_model(certificate: Certificate) -> bool:
    """Whether the values at the nodes settle the model's coefficients in the basis."""
    values = [certificate._basis(proof.nodes) for proof in certificate._proofs]
    return bool(values) and bool(np.linalg.cond(np.concatenate(values)) <= _WORST_CONDITION)


def _spans_model(basis: Basis, instance: Instance, nodes: np.ndarray) -> bool:
    """Whether the basis holds every polynomial of the model's degree, as the model assumes."""
    values = basis(nodes)
    values, lower = values / np.linalg.norm(values, axis=1)[:, None], basis.degrees < basis.degree
    products = (nodes[:, :, None] * values[:, None, lower]).reshape(len(nodes), -1)
    span = np.linalg.qr(values)[0]
    missed = np.abs(products - span @ (span.T @ products)).max()
    return basis.degree >= instance.statement.model.degree and bool(missed <= _IN_SPAN)


def _is_unisolvent(instance: Instance, piece: Piece, proof: PartProof) -> bool:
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
        and order >= instance.regressors.basis.degree
        and 2 * order >= instance.means.polynomials.degrees.max(initial=0)
        and len(proof.nodes) == piece.dimension(2 * order, len(proof.nodes))
        and bool(np.abs(region.distances(proof.nodes)[0][:, m:]).max(initial=0) <= _ON_VARIETY)
    )


def _holds(
    instance: Instance,
    piece: Piece,
    proof: PartProof,
    level: float,
    root: np.ndarray,
    multipliers: np.ndarray,
) -> bool:
    """Whether σ₀ stays a sum of squares once it takes up what the identity misses by."""
    squares = [psd_root((gram + gram.T) / 2) for gram in proof.grams[1:]]
    first = (proof.grams[0] + proof.grams[0].T) / 2

    def sides(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The basis at unit length, and on that scale the misfit and the size of the terms."""
        v, g = proof.basis(z), factor_values(piece.region, z)
        terms = [((instance.regressors(z) @ root) ** 2).sum(1), ((v @ first) * v).sum(1)]
        terms += list((instance.means.polynomials.values(z) * multipliers).T)
        for multiplier, square in zip(proof.multipliers[1:], squares, strict=True):
            terms.append(g[:, multiplier].prod(1) * ((v[:, : len(square)] @ square) ** 2).sum(1))
        scale = (v**2).sum(1)
        size = abs(level) + np.abs(terms).sum(0)
        return v / np.sqrt(scale)[:, None], (level - np.sum(terms, 0)) / scale, size / scale

    v, misfit, size = sides(proof.nodes)
    kernel = (v @ v.T) ** 2
    least = np.linalg.eigvalsh(kernel)[0] - _CAUTION * len(kernel) * _EPSILON
    if not least > 0:
        return False
    # The misfit is nearly the zero polynomial, so a second evaluation one bit away differs from
    # the first by rounding alone.
    noise = np.abs(sides(np.nextafter(proof.nodes, np.inf))[1] - misfit) + _EPSILON * size
    off = np.abs(piece.region.distances(proof.nodes)[0][:, piece.region.equality])
    noise += off.max(axis=1, initial=0.0) * size * proof.basis.degree**2
    correction = (v.T * np.linalg.solve(kernel, misfit)) @ v
    noise += np.abs(((v @ correction) * v).sum(1) - misfit)
    values = np.linalg.eigvalsh(first + correction)
    allowance = np.linalg.norm(noise) / np.sqrt(least) + len(first) * _EPSILON * abs(values[-1])
    return bool(values[0] >= _CAUTION * allowance + _UNDERFLOW)
