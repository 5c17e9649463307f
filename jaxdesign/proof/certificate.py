"""The proof of an upper bound, and its check.

On each part of the space, with b the model's basis and a the polynomials with required means,

    bᵀ·dual·b + multipliers·a  <=  level.

So every design has trace(M·dual) <= level, which bounds its criterion through the polar function.
The check is NumPy alone, and uses nothing that the solver computed but the certificate's numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria.base import psd_root
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError, InputError
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.model.candidates import listing_of
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import sample_for
from jaxdesign.model.witnesses import determining
from jaxdesign.proof.cells import CellProof
from jaxdesign.proof.inequality import CAUTION, PROVERS_CAUTION, Inequality, LevelProof, PartProof
from jaxdesign.proof.listed import ListProof
from jaxdesign.proof.nodes import NodeProof
from jaxdesign.spec.statement import Statement

# How far a product may lie from the span of the model's basis.
_IN_SPAN = 1e-9
# Covers the rounding in the polar function, and in the value that the bound is compared with.
_ROUNDING = 1e-11
# The model is fitted in its basis at some points, and a worse condition would distort it.
_WORST_CONDITION = 1e9
# Leaves room for another machine's rounding in the check, as a share of the level.
_MARGIN = 1e-10
# Of the trace: above the rounding of an eigenvalue, and far below any tolerance.
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that no design on the space has a larger value than `verify()` returns."""

    statement: Statement
    choice: Choice
    parameters: Mapping[str, float]
    boxes: Mapping[int, Enclosure]  # by the index of the part; they fix the coordinates
    basis: Basis | ProductBasis  # it spans the model
    uniform: np.ndarray | None
    level: float
    dual: np.ndarray  # in `basis`
    multipliers: np.ndarray
    proofs: tuple[PartProof, ...]  # one for each piece, or none if nothing is proved

    @property
    def gram_matrices(self) -> tuple[np.ndarray, ...]:
        """The Gram matrices of σ₀, σ₁, …, for one part of the space after another."""
        return tuple(gram for proof in self.proofs for gram in proof.grams)

    def verify(self) -> float:
        """Recompute the upper bound from the problem's own constraints; inf if the proof fails."""
        return self._bound(CAUTION)

    def _bound(self, caution: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(np.exp(log_bound(self, rebuild(self), caution)))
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


def certificate_of(
    instance: Instance,
    level: float,
    dual: np.ndarray,
    multipliers: np.ndarray,
    proofs: tuple[PartProof, ...],
) -> Certificate:
    """A certificate that carries its problem with it."""
    statement, choice, parameters, domain, uniform, _ = instance.source
    basis, span = instance.regressors.basis, instance.regressors.span
    boxes: dict[int, Enclosure] = {}
    for piece in domain.pieces:  # Several have one index if the labels are taken apart.
        box, known = piece.enclosure, boxes.get(piece.index, piece.enclosure)
        low, high = np.minimum(box.low, known.low), np.maximum(box.high, known.high)
        boxes[piece.index] = Enclosure(low, high, box.proved)
    inequality = float(level), span @ dual @ span.T, multipliers
    return Certificate(statement, choice, parameters, boxes, basis, uniform, *inequality, proofs)


def checked_bound(
    instance: Instance,
    level: float,
    dual: np.ndarray,
    multipliers: np.ndarray,
    proofs: tuple[PartProof, ...],
) -> Bound:
    """The certificate, and the bound that the check gives for it."""
    certificate = certificate_of(instance, level, dual, multipliers, proofs)
    return Bound(log_bound(certificate, instance), certificate)


def rebuild(certificate: Certificate) -> Instance:
    """The problem as numbers, from its statement, in the certificate's coordinates."""
    c = certificate
    if isinstance(c.basis, Basis) and c.basis.degree < c.statement.model.degree:
        raise InputError("The certificate is for a model of a lower degree.")
    domain = Domain.build(c.statement.space, c.parameters, c.boxes)
    domain = domain.as_proved(len(c.proofs), any(isinstance(one, NodeProof) for one in c.proofs))
    source = Source(c.statement, c.choice, c.parameters, domain, c.uniform)
    z = _fitting_points(c, source)
    if not np.isfinite(c.basis(z) ** 2).all():
        raise InputError("The certificate's basis overflows at its nodes.")
    return Instance.build(source, c.basis, z)


def log_bound(certificate: Certificate, instance: Instance, caution: float = CAUTION) -> float:
    """log of the bound that the certificate proves: inf if none, -inf if no design exists."""
    c, span, pieces = certificate, instance.regressors.span, instance.domain.pieces
    if len(c.proofs) != len(pieces) or len(c.multipliers) != len(instance.means):
        return np.inf
    if isinstance(c.basis, Basis) and not _fixes_model(
        c.basis, _fitting_points(c, instance.source)
    ):
        return np.inf
    root = psd_root(span.T @ c.dual @ span)
    signed = np.where(instance.means.is_equality, c.multipliers, np.maximum(c.multipliers, 0))
    inequality = Inequality(instance, c.level, root, signed, caution)
    if not all(
        proof.holds(inequality, piece) for proof, piece in zip(c.proofs, pieces, strict=True)
    ):
        return np.inf
    return _log_ratio(instance, c.level, root)


def least_bound(
    instance: Instance,
    dual: np.ndarray,
    multipliers: np.ndarray,
    proofs: Sequence[LevelProof],
) -> Bound:
    """The certificate with the least level that the check of these proofs allows."""
    # The check factors the dual again, with other rounding. Ridges a tenth above and below the
    # stored one cover that in the level of a list and in the polar function, which are monotone.
    root, pairs = lifted_root(dual), zip(proofs, instance.domain.pieces, strict=True)
    above = lifted_root(dual, 1.1) if isinstance(proofs[0], ListProof) else root
    inequality = Inequality(instance, np.inf, above, multipliers, PROVERS_CAUTION)
    level = max(proof.least_level(inequality, piece) for proof, piece in pairs)
    if not level < np.inf:
        return NO_BOUND
    level += _MARGIN * abs(level)
    certificate = certificate_of(instance, level, root @ root.T, multipliers, tuple(proofs))
    return Bound(_log_ratio(instance, level, lifted_root(dual, 0.9)), certificate)


def lifted(dual: np.ndarray, share: float = 1.0) -> np.ndarray:
    """The dual, without the eigenvalues of 0 that rounding leaves."""
    return dual + share * _RIDGE * np.trace(dual) * np.eye(len(dual))


def lifted_root(dual: np.ndarray, share: float = 1.0) -> np.ndarray:
    return psd_root(lifted(dual, share))


def _log_ratio(instance: Instance, level: float, root: np.ndarray) -> float:
    """φ(M) <= trace(M·dual) / φ°(dual) <= level / φ°(dual) in logarithms, for dual = root·rootᵀ."""
    if level <= 0:
        return -np.inf
    bound = np.log(level) - instance.criterion.log_polar(root @ root.T) + _ROUNDING
    bound += instance.regressors.units.fit.doubt
    return np.inf if np.isnan(bound) else float(bound)


def _fitting_points(certificate: Certificate, source: Source) -> np.ndarray:
    """Points that determine the model's polynomials: the nodes, if the proof has any."""
    nodes = [one.nodes for one in certificate.proofs if isinstance(one, NodeProof | CellProof)]
    if any(map(len, nodes)):
        return np.concatenate(nodes)
    domain, basis, rng = source.domain, certificate.basis, np.random.default_rng(0)
    if domain.pieces[0].table or any(isinstance(one, ListProof) for one in certificate.proofs):
        z = listing_of(domain).points
        return z if isinstance(basis, Basis) else z[determining(basis, z, rng)]
    z = sample_for(source, basis, rng)
    pinned = any(piece.enclosure.pins for piece in domain.pieces)
    listed = certificate.statement.model.terms is not None
    if pinned and listed and isinstance(basis, Basis) and not _fixes_model(basis, z):
        # The first release's basis also spans the width that rounding leaves a pinned variable.
        pieces = tuple(piece.unpinned(domain.frame) for piece in domain.pieces)
        return sample_for(source._replace(domain=replace(domain, pieces=pieces)), basis, rng)
    return z


def _fixes_model(basis: Basis, z: np.ndarray) -> bool:
    """Whether the basis holds every polynomial of its degree, and its values at z settle them."""
    values = basis(z)
    if len(z) < values.shape[1] or not np.linalg.cond(values) <= _WORST_CONDITION:
        return False
    values, lower = values / np.linalg.norm(values, axis=1)[:, None], basis.degrees < basis.degree
    products = (z[:, :, None] * values[:, None, lower]).reshape(len(z), -1)
    span = np.linalg.qr(values)[0]
    return bool(np.abs(products - span @ (span.T @ products)).max() <= _IN_SPAN)
