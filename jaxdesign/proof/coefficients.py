"""A proof in the sparse form, and its check. With Gⱼ ⪰ 0 and any polynomials tₖ,

    bᵀ·dual·b + multipliers·a + Σⱼ gⱼ · vⱼᵀ Gⱼ vⱼ + Σₖ hₖ tₖ  =  r₀ + Σ rₐ ψₐ

is expanded in the piece's products ψ. Each of those is bounded on the box, and the added terms
are not negative on the piece. So r₀ + Σ |rₐ| max |ψₐ| is a level, whatever the Gⱼ are. With none
at all it is a cheap and loose one.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import Series, upper_pairs
from jaxdesign.criteria.base import psd_root
from jaxdesign.geometry.multipliers import Multiplier
from jaxdesign.geometry.piece import Piece
from jaxdesign.model.quotient import Quotient
from jaxdesign.proof.inequality import CAUTION, EPSILON, UNDERFLOW, Inequality, LevelProof

# An entry of the dual this far below the largest is bounded as it stands, and not expanded.
_NEGLIGIBLE = 1e-13
# Each coefficient passes through about this many roundings for each degree of its polynomial.
_ROUNDINGS = 8


class Square(NamedTuple):
    """g · vᵀ G v."""

    multiplier: Multiplier  # g, as a product of the factors that `Quotient` numbers
    rows: np.ndarray  # v, among the elements of the basis
    gram: np.ndarray


class Cofactor(NamedTuple):
    """h·t."""

    equality: int  # h, among those that are not solved for a variable
    elements: np.ndarray  # of t
    coefficients: np.ndarray


@dataclass(frozen=True)
class SparseProof(LevelProof):
    basis: np.ndarray  # (N, n): orders
    squares: tuple[Square, ...] = ()
    cofactors: tuple[Cofactor, ...] = ()

    @property
    def grams(self) -> tuple[np.ndarray, ...]:
        return tuple(square.gram for square in self.squares)

    def least_level(self, inequality: Inequality, piece: Piece) -> float:
        instance, products = inequality.instance, inequality.instance.regressors.basis
        if not (isinstance(products, ProductBasis) and piece.enclosure.proved):
            return np.inf
        quotient = Quotient(piece, instance.domain.frame, products.labels)
        own = np.concatenate([self.basis, *(cofactor.elements for cofactor in self.cofactors)])
        if (own > quotient.highest).any():
            return np.inf
        try:
            terms = [*self._squares(quotient), *self._cofactors(quotient)]
        except IndexError:
            return np.inf
        model, neglected = _model(inequality, quotient, products)
        terms += [model, (quotient.means(instance), inequality.multipliers)]
        total = Series.join([stack.mixed(values[None]) for stack, values in terms])
        coefficients, sizes = total.coefficients.sum(axis=0), quotient.sizes(total.elements)
        constant = ~total.elements.any(axis=1)
        level = coefficients[constant].sum() + np.abs(coefficients[~constant]) @ sizes[~constant]
        spread = sum(
            np.abs(values) @ (1 + abs(stack.coefficients) @ quotient.sizes(stack.elements))
            for stack, values in terms
        )
        degree = 1 + np.where(products.labels, 0, total.elements).sum(axis=1).max(initial=0)
        allowance = CAUTION * _ROUNDINGS * degree * EPSILON * spread + UNDERFLOW
        return float(np.nan_to_num(level + neglected + allowance, nan=np.inf, posinf=np.inf))

    def _squares(self, quotient: Quotient) -> list[tuple[Series, np.ndarray]]:
        """The entries of the localizing matrices, and those of the semidefinite part of each G."""
        by_size, known = defaultdict(list), dict[Multiplier, int]()
        for square in self.squares:
            by_size[len(square.rows)].append(square)
            known.setdefault(square.multiplier, len(known))
        entries = []
        for size, squares in by_size.items():
            owner, a, b = upper_pairs([size] * len(squares))
            grams, rows = (
                np.array(each) for each in zip(*((s.gram, s.rows) for s in squares), strict=True)
            )
            roots = psd_root((grams + grams.mT) / 2)
            g = np.array([known[square.multiplier] for square in squares])[owner]
            entries.append(
                (g, rows[owner, a], rows[owner, b], (roots @ roots.mT)[owner, a, b] * (1 + (a < b)))
            )
        if not entries:
            return []
        g, a, b, values = map(np.concatenate, zip(*entries, strict=True))
        basis = Series.of_elements(self.basis)
        return [(quotient.localised(quotient.multipliers(list(known)), g, basis, a, b), values)]

    def _cofactors(self, quotient: Quotient) -> list[tuple[Series, np.ndarray]]:
        terms = []
        for equality, elements, coefficients in self.cofactors:
            h, rows = quotient.of_terms([quotient.equalities[equality]]), np.arange(len(elements))
            terms.append(
                (quotient.ring.times(h, 0 * rows, Series.of_elements(elements), rows), coefficients)
            )
        return terms


def _model(
    inequality: Inequality, quotient: Quotient, products: ProductBasis
) -> tuple[tuple[Series, np.ndarray], float]:
    """The products of the model's basis with their entries of the dual; and a bound on the rest."""
    basis = quotient.reduced(Series.of_elements(products.orders))
    sizes = abs(basis.coefficients) @ quotient.sizes(basis.elements)
    present = np.flatnonzero(sizes)
    form = inequality.form[np.ix_(present, present)]
    large = ~(np.abs(form) <= _NEGLIGIBLE * np.abs(form).max(initial=0.0))
    large |= large.T
    a, b = np.nonzero(np.triu(large))
    neglected = sizes[present] @ np.where(large, 0.0, np.abs(form)) @ sizes[present]
    pairs = quotient.ring.times(basis, present[a], basis, present[b])
    return (pairs, form[a, b] * (1 + (a < b))), float(neglected)
