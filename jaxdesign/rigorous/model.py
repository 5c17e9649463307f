"""The user's regressors f, exactly, and the certificate's dual as a matrix in them."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from jaxdesign.rigorous.matrices import balls, centres, entries, least_squares, near_root
from jaxdesign.rigorous.outcomes import NotCovered, NotProved, check_size
from jaxdesign.rigorous.polynomials import (
    Coordinates,
    Exponent,
    Poly,
    coefficients,
    in_chebyshev,
    support,
    values,
)
from jaxdesign.rigorous.space import Slice
from jaxdesign.spec.polynomial import Terms, exponents
from jaxdesign.spec.statement import Statement

# Exact products of matrices of this size take some tens of seconds.
MOST_TERMS = 500
# Slices join the search for dependent terms this many at a time.
_CHUNK = 256
# A singular value this far below the largest may come from the rounding of the data alone.
_ROUNDING = 1e-12


class Regressor(NamedTuple):
    """A polynomial, times a Helmert contrast for each of its categories.

    Among k labels, the contrast j is √(k / (j (j + 1))) times 1 on the first j, −j on the next,
    and 0 after. The roots are kept apart in `scale`, so that the rest is rational.
    """

    polynomial: Poly
    contrasts: tuple[tuple[int, int, int], ...]  # the axis, j and k

    @property
    def scale(self) -> arb:
        return arb(prod(fmpq(k, j * (j + 1)) for _, j, k in self.contrasts)).sqrt()

    def pattern(self, labels: Mapping[int, int]) -> int:
        return prod((labels[i] < j) - j * (labels[i] == j) for i, j, _ in self.contrasts)

    def on(self, labels: Mapping[int, int]) -> Poly:
        """Without its scale."""
        return self.pattern(labels) * self.polynomial


def regressors_of(
    terms: Terms, coordinates: Coordinates, counts: Mapping[int, int]
) -> list[Regressor]:
    """One for each choice of contrasts. `counts` has the number of labels of each category."""
    axes = [axis for axis in sorted(counts) if any(e[axis] for e in terms)]
    numeric = {tuple(0 if i in counts else k for i, k in enumerate(e)): c for e, c in terms.items()}
    polynomial = coordinates.polynomial(numeric)
    choices = product(*([(i, j, counts[i]) for j in range(1, counts[i])] for i in axes))
    return [Regressor(polynomial, contrasts) for contrasts in choices]


def model_of(
    statement: Statement,
    parameters: Mapping[str, float],
    coordinates: Coordinates,
    slices: Sequence[Slice],
) -> list[Regressor]:
    """The listed terms; or the monomials up to the degree, less those that earlier ones span."""
    counts = {axis: len(labels) for axis, labels in statement.space._labels.items()}
    if statement.model.terms is not None:
        stated = [term.terms(parameters) for term in statement.model.terms]
    else:
        every = exponents(len(coordinates.z), statement.model.degree)
        stated = [{e: Fraction(1)} for e in every if all(e[axis] <= 1 for axis in counts)]
    groups = [regressors_of(terms, coordinates, counts) for terms in stated]
    check_size(sum(map(len, groups)), MOST_TERMS, "the number of terms in the model")
    if statement.model.terms is not None:
        return [f for group in groups for f in group]
    # A product of Chebyshev polynomials is a multiple of its monomial, plus earlier ones.
    owners, candidates = [], []
    for owner, ([e], group) in enumerate(zip(stated, groups, strict=True)):
        numeric = coordinates.chebyshev([0 if i in counts else k for i, k in enumerate(e)])
        owners += [owner] * len(group)
        candidates += [Regressor(numeric, f.contrasts) for f in group]
    # A term stays or goes with all its contrasts.
    kept = sorted({owners[index] for index in _independent(candidates, slices)})
    return [f for owner in kept for f in groups[owner]]


def values_at(
    model: Sequence[Regressor], points: Sequence[Sequence[Any]], labels: Sequence[Mapping[int, int]]
) -> arb_mat:
    """f, with a row for each point."""
    table = values([f.polynomial for f in model], points)
    if not any(f.contrasts for f in model):
        return table
    patterns = np.array([[f.pattern(own) for f in model] for own in labels], object)
    return balls(entries(table) * patterns * np.array([f.scale for f in model], object))


def dual_root(
    model: Sequence[Regressor],
    certificate: Mapping[str, Any],
    coordinates: Coordinates,
    slices: Sequence[Slice],
) -> fmpq_mat:
    """Some R for which ‖Rᵀf‖², with f less its scales, is near the stored bᵀ·weight·b.

    Any R is sound. With f = Aᵀb and weight = W Wᵀ, it solves A R = W.
    """
    basis = certificate["basis"]
    if len(certificate["weight"]) < len(model):
        raise NotProved("the stored basis has fewer polynomials than the model has terms")
    try:
        if "products" in basis:
            change = _in_products(model, basis["products"])
        else:
            change = _in_adapted(model, coordinates.adapted(basis), slices)
        root = least_squares(change, balls(near_root(certificate["weight"])))
    except ZeroDivisionError:
        raise NotProved("the stored basis does not hold the terms of the model") from None
    scales = np.array([[f.scale] for f in model], object)
    return centres(balls(entries(root) * scales))


def orders_of(products: Sequence[Sequence[int]], n: int) -> list[Exponent]:
    """The file has each product as axis, order, axis, order, …"""
    by_axis = (dict(zip(one[::2], one[1::2], strict=True)) for one in products)
    return [tuple(own.get(axis, 0) for axis in range(n)) for own in by_axis]


def _in_products(model: Sequence[Regressor], products: Sequence[Sequence[int]]) -> arb_mat:
    n = model[0].polynomial.context().nvars()
    row = {orders: i for i, orders in enumerate(orders_of(products, n))}
    change = arb_mat(len(products), len(model))
    for column, f in enumerate(model):
        contrasts = {axis: j for axis, j, _ in f.contrasts}
        for e, c in in_chebyshev(f.polynomial).items():
            if (orders := tuple(contrasts.get(i, k) for i, k in enumerate(e))) in row:
                change[row[orders], column] = arb(c)
    return change


def _in_adapted(model: Sequence[Regressor], basis: list[Poly], slices: Sequence[Slice]) -> arb_mat:
    both, size = basis + [f.polynomial for f in model], len(basis)
    n, degree = basis[0].context().nvars(), max(int(p.total_degree()) for p in both)
    if size == comb(n + degree, n):
        table = entries(coefficients(both, support(both))).T
    else:
        chunks = _fingerprints([Regressor(p, ()) for p in both], slices)
        table = np.array([row for chunk in chunks for row in chunk], object)
    return least_squares(balls(table[:, :size]), balls(table[:, size:]))


def _independent(candidates: list[Regressor], slices: Sequence[Slice]) -> list[int]:
    """The places of all but those that are proved to be combinations of earlier ones."""
    # A table of mixtures may sum to 1 only up to rounding, which exact algebra would take at face
    # value. Floating point tells when that is so.
    rounded = all(one.is_point for one in slices) or not all(one.is_exact for one in slices)
    rows, triangle, blurred = list[list[fmpq]](), np.zeros((0, len(candidates))), False
    for chunk in _fingerprints(candidates, slices):
        echelon, rank = fmpq_mat(rows + chunk).rref()
        rows = echelon.tolist()[:rank]
        if rounded:
            stacked = np.vstack([triangle, np.array(chunk, float)])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
            blurred = np.linalg.matrix_rank(triangle, rtol=_ROUNDING) < rank
        if rank == len(candidates) and not blurred:
            break
    if blurred:
        raise NotCovered("some terms depend on the others only up to the rounding of the levels")
    return [next(j for j, entry in enumerate(row) if entry) for row in rows]


def _fingerprints(functions: list[Regressor], slices: Sequence[Slice]) -> Iterator[list[Any]]:
    """Rows, such that a combination of the functions is 0 on the space if it is 0 in each row."""
    # In a mixed order the first slices nearly always have the whole rank.
    order, rows = np.random.default_rng(0).permutation(len(slices)).tolist(), []
    for piece in (slices[index] for index in order):
        labels = piece.labels
        if piece.is_point:
            point = piece.point
            rows.append([f.pattern(labels) * f.polynomial(*point) for f in functions])
        else:
            reduced = [piece.reduced(f.on(labels)) for f in functions]
            rows += coefficients(reduced, support(reduced)).transpose().tolist()
        if len(rows) >= _CHUNK:
            yield rows
            rows = []
    if rows:
        yield rows
