"""Polynomials with rational coefficients, in coordinates z that a box suggests."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import comb, prod
from operator import add
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat, fmpq_mpoly_ctx, fmpz_poly

from jaxdesign.rigorous.matrices import balls, centres, rational

Poly: TypeAlias = Any  # an fmpq_mpoly
Exponent = tuple[int, ...]


class Coordinates:
    """x = centre + half·z, exactly. Any positive `half` is sound; these are the file format's."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        centre = low / 2 + high / 2
        half = np.maximum(high - centre, centre - low)
        flat = half <= 4 * np.spacing(np.abs(centre))
        half = np.where(flat, np.maximum(np.abs(centre), 1.0), half)
        self.centre, self.half = ([*map(rational, own.tolist())] for own in (centre, half))
        # A graded order, so that a remainder never has a higher degree.
        self.ring: Any = fmpq_mpoly_ctx.get(("z", len(low)), "degrevlex")
        self.z: tuple[Poly, ...] = self.ring.gens()
        self.x = [c + h * z for c, h, z in zip(self.centre, self.half, self.z, strict=True)]

    def inward(self, axis: int, x: Any) -> Any:
        return (x - self.centre[axis]) / self.half[axis]

    def polynomial(self, terms: Mapping[Exponent, Fraction]) -> Poly:
        """One that the parser gives, in the user's units, written in z."""
        return self.ring.from_dict({e: rational(c) for e, c in terms.items()}).compose(*self.x)

    def chebyshev(self, orders: Sequence[int]) -> Poly:
        """The product of Tⱼ(zᵢ), for the order j of each axis i."""
        factors = (
            sum(c * z**k for k, c in enumerate(fmpz_poly.chebyshev_t(order).coeffs()))
            for z, order in zip(self.z, orders, strict=True)
            if order
        )
        return prod(factors, start=self.ring.constant(1))

    def adapted(self, basis: Mapping[str, Any]) -> list[Poly]:
        """A stored basis: V₀ = 1, V₁ = (z − mean)·linear, Vₜ₊₁ = [V₁ ⊗ Vₜ, Vₜ, Vₜ₋₁]·steps[t − 1].

        Coefficients are rounded to the working precision, since any polynomials would be sound.
        """
        shifted = [z - rational(m) for z, m in zip(self.z, basis["mean"].tolist(), strict=True)]
        layers = [[self.ring.constant(1)], self._mixed(shifted, basis["linear"])]
        for step in basis["steps"]:
            products = [u * v for u in layers[1] for v in layers[-1]]
            layers.append(self._mixed(products + layers[-1] + layers[-2], step))
        return [v for layer in layers for v in layer]

    def _mixed(self, polynomials: list[Poly], mix: np.ndarray) -> list[Poly]:
        monomials = support(polynomials)
        mixed = centres(balls(mix.T) * arb_mat(coefficients(polynomials, monomials)))
        return [self.ring.from_dict(dict(zip(monomials, r, strict=True))) for r in mixed.tolist()]


def terms_of(polynomial: Poly) -> list[tuple[Exponent, fmpq]]:
    return [(tuple(map(int, e)), c) for e, c in polynomial.terms()]


def axes_of(polynomial: Poly) -> set[int]:
    return {axis for axis, degree in enumerate(polynomial.degrees()) if degree > 0}


def constant_of(polynomial: Poly) -> fmpq:
    return polynomial[(0,) * polynomial.context().nvars()]


def size_of(polynomial: Poly) -> fmpq:
    """The largest coefficient's, or 1 for the zero polynomial."""
    return max(map(abs, polynomial.coeffs()), default=fmpq(1))


def support(polynomials: Sequence[Poly]) -> list[Exponent]:
    found = {e for polynomial in polynomials for e in polynomial.monoms()}
    return sorted(tuple(map(int, e)) for e in found)


def coefficients(polynomials: Sequence[Poly], monomials: Sequence[Exponent]) -> fmpq_mat:
    """A row for each polynomial. The monomials must hold all their terms."""
    column, matrix = (
        {e: j for j, e in enumerate(monomials)},
        fmpq_mat(len(polynomials), len(monomials)),
    )
    for i, polynomial in enumerate(polynomials):
        for e, c in terms_of(polynomial):
            matrix[i, column[e]] = c
    return matrix


def quadratic_form(matrix: fmpq_mat, polynomials: Sequence[Poly]) -> Poly:
    """vᵀ·matrix·v."""
    monomials = support(polynomials)
    rows = coefficients(polynomials, monomials)
    terms: dict[Exponent, Any] = defaultdict(int)
    for a, row in zip(monomials, (rows.transpose() * matrix * rows).tolist(), strict=True):
        for b, entry in zip(monomials, row, strict=True):
            if entry:
                terms[tuple(map(add, a, b))] += entry
    return polynomials[0].context().from_dict(terms)


def gram_matrix(polynomial: Poly, monomials: Sequence[Exponent]) -> fmpq_mat:
    """A symmetric H with mᵀHm = the polynomial. The monomials m must hold each term's halves."""
    index, matrix = (
        {e: i for i, e in enumerate(monomials)},
        fmpq_mat(len(monomials), len(monomials)),
    )
    for e, c in terms_of(polynomial):
        i, j = (index[half] for half in halves(e))
        matrix[i, j] += c / 2
        matrix[j, i] += c / 2
    return matrix


def halves(exponent: Exponent) -> tuple[Exponent, Exponent]:
    """Two monomials with this product, whose degrees differ by 1 at most."""
    factors = [axis for axis, power in enumerate(exponent) for _ in range(power)]
    axes = range(len(exponent))
    return tuple(map(factors[::2].count, axes)), tuple(map(factors[1::2].count, axes))


def in_chebyshev(polynomial: Poly) -> dict[Exponent, fmpq]:
    """The coefficients of the products of Chebyshev polynomials, by their orders."""
    terms: dict[Exponent, Any] = dict(terms_of(polynomial))
    for axis in axes_of(polynomial):
        before, terms = terms, defaultdict(int)
        for e, c in before.items():
            for order, share in _power_in_chebyshev(e[axis]):
                terms[(*e[:axis], order, *e[axis + 1 :])] += c * share
    return terms


@cache
def _power_in_chebyshev(k: int) -> list[tuple[int, fmpq]]:
    """cosᵏθ = 2⁻ᵏ Σ C(k, j) cos((k − 2j)θ)."""
    return [(abs(k - 2 * j), fmpq(comb(k, j), 2**k)) for j in range(k + 1)]


def monomial_values(monomials: Sequence[Exponent], points: Sequence[Sequence[Any]]) -> arb_mat:
    """A row of balls for each point."""
    table = np.full((len(points), len(monomials)), arb(1), object)
    powers = np.array(monomials, int)
    for axis in np.flatnonzero(powers.any(axis=0)).tolist() if monomials else ():
        z, power = np.array([arb(point[axis]) for point in points], object), table[:, :1] * 0 + 1
        for k in range(1, powers[:, axis].max() + 1):
            power = power * z[:, None]
            table[:, powers[:, axis] == k] *= power
    return balls(table)


def values(polynomials: Sequence[Poly], points: Sequence[Sequence[Any]]) -> arb_mat:
    """Balls, with a row for each point and a column for each polynomial."""
    monomials = support(polynomials)
    rows = arb_mat(coefficients(polynomials, monomials))
    return monomial_values(monomials, points) * rows.transpose()
