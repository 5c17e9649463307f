"""The model's terms, written in a basis. Only here does it matter that they are polynomials."""

from collections.abc import Mapping
from fractions import Fraction
from math import comb

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Exponent, Frame, lowered
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import Series, positions
from jaxdesign.errors import InputError, SingularModelError
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.columns import Columns, label_counts
from jaxdesign.model.dependence import independent_columns, independent_monomials
from jaxdesign.model.echelon import Echelon
from jaxdesign.model.fit import Fit
from jaxdesign.model.regressors import Regressors
from jaxdesign.model.units import ExactUnits
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.statement import Statement

# Past this condition of its rows, a fit in floating point could move a value by over 1e-10.
_WORST_CONDITION = 1e7
# With no cancellation, each degree leaves a monomial's top coefficients more than this share.
_DECAY = 0.25


def product_basis(
    statement: Statement, parameters: Mapping[str, float], frame: Frame
) -> ProductBasis:
    """The basis of all that divides a term of the model."""
    tops = (e for column in Columns.of(statement, parameters).each for e in column.terms)
    return ProductBasis.dividing(tops, label_counts(statement.space), frame)


def fit_model(
    statement: Statement,
    parameters: Mapping[str, float],
    domain: Domain,
    basis: Basis | ProductBasis,
    z: np.ndarray,
) -> Regressors:
    """Express the model in `basis`, given points z that determine its polynomials on the space."""
    if isinstance(basis, ProductBasis):
        return _in_products(statement, parameters, domain, basis, z)
    if statement.space._labels:
        raise InputError("A model with categories needs a basis of products.")
    shifts, slopes = basis.operators(z)
    derivatives = slopes.swapaxes(0, 1).reshape(len(slopes[0]), -1)
    coefficients, frame = _Coefficients(shifts), domain.frame
    if statement.model.terms is None:
        monomials = independent_monomials(statement, domain, basis, coefficients)
        scaled = np.array([coefficients[e] for e in monomials])[:, : len(monomials)]
        span, fit = np.eye(len(shifts[0]), len(monomials)), Fit(scaled)
        # Unless the points may lie on a curve, only diagonal blocks cost digits, the last one most.
        curved = any(piece.table or piece.region.is_curved for piece in domain.pieces)
        last = np.flatnonzero(curved | (np.sum(monomials, axis=1) == sum(monomials[-1])))
        if _loses_digits(scaled[np.ix_(last, last)], terms=_DECAY ** sum(monomials[-1])):
            from jaxdesign.model.precise import refit  # slow to import

            span, fit = refit([{e: Fraction(1)} for e in monomials], domain, basis, z, span)
        units = ExactUnits(Columns.of(statement, parameters, monomials), frame, fit, monomials)
        return Regressors(basis, span, units, derivatives)
    columns = Columns.of(statement, parameters)
    echelon = Echelon.of(columns.shifted(frame), columns.texts)
    rows = np.array([coefficients.combine(terms) for terms in echelon.polynomials])
    # Where no polynomial vanishes on the space, the exact elimination has settled the rank.
    if rows.shape[1] < comb(len(frame.half) + basis.degree, basis.degree):
        echelon.check_rank(rows)
    span, triangle = np.linalg.qr(rows.T)
    fit = Fit(triangle.T)
    if _loses_digits(fit.matrix, terms=1.0):
        from jaxdesign.model.precise import refit

        span, fit = refit(echelon.polynomials, domain, basis, z, span)
    return Regressors(basis, span, ExactUnits(columns, frame, fit, echelon=echelon), derivatives)


def _loses_digits(rows: np.ndarray, terms: float) -> bool:
    """`terms` is the size of those that each row is a sum of, and which may have cancelled."""
    sizes = np.linalg.svdvals(rows)
    return bool(sizes[-1] * _WORST_CONDITION <= max(sizes[0], terms))


def _in_products(
    statement: Statement,
    parameters: Mapping[str, float],
    domain: Domain,
    basis: ProductBasis,
    z: np.ndarray,
) -> Regressors:
    """The coefficients are exact but for rounding. The points only show what the space ties."""
    frame, columns = domain.frame, Columns.of(statement, parameters)
    values = None if is_free(domain, basis) else basis(z) / np.sqrt(len(z))
    if values is not None and statement.model.terms is None:
        rows = _chebyshev_rows([column.terms for column in columns.each], basis)
        columns = independent_columns(columns, domain, rows @ values.T)
    if not len(columns):
        raise SingularModelError("The model has no terms: each holds a category of one label.")
    echelon = Echelon.of(columns.shifted(frame), columns.texts)
    rows = _chebyshev_rows(echelon.polynomials, basis)
    if values is not None:
        echelon.check_rank(rows @ values.T)
    # Where the model fills the basis, b is the basis itself, and stays a list of products.
    span, triangle = (
        (np.eye(len(rows)), rows.T) if len(rows) == len(rows.T) else np.linalg.qr(rows.T)
    )
    units = ExactUnits(columns, frame, Fit(triangle.T), echelon=echelon)
    return Regressors(basis, span, units, basis.derivatives())


def is_free(domain: Domain, basis: ProductBasis) -> bool:
    """Whether the space is a grid or a box on which the products are sure to be independent."""
    piece, *others = domain.pieces
    if others or piece.part.table is not None or piece.equalities:
        return False
    plain = all(
        len({e for e in g if any(e)}) == 1 and max(map(sum, g)) == 1 for g in piece.inequalities
    )
    highest = basis.orders.max(axis=0)
    return plain and all(len(levels) > highest[axis] for axis, levels in piece.levels.items())


def _chebyshev_rows(polynomials: list[Terms], basis: ProductBasis) -> np.ndarray:
    """The coefficients in the basis."""
    series = Series.of_terms(polynomials, basis.labels)
    if (positions(series.elements, basis.orders) < 0).any():
        raise InputError("The basis of products does not hold the terms of the model.")
    return series.on(basis.orders).toarray()


class _Coefficients(dict[Exponent, np.ndarray]):
    """The coefficients of each scaled monomial in the basis, computed on demand."""

    def __init__(self, shifts: np.ndarray) -> None:
        super().__init__({(0,) * len(shifts): np.eye(1, shifts.shape[1])[0]})
        self.shifts = shifts

    def __missing__(self, exponent: Exponent) -> np.ndarray:
        chain = []
        while exponent not in self:
            chain.append((exponent, axis := exponent.index(max(exponent))))
            exponent = lowered(exponent, axis)
        vector = self[exponent]
        for exponent, axis in reversed(chain):
            self[exponent] = vector = self.shifts[axis] @ vector
        return vector

    def combine(self, terms: Terms) -> np.ndarray:
        return np.sum([float(c) * self[e] for e, c in terms.items()], axis=0)
