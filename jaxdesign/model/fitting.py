"""The model's terms, written in a basis. Only here does it matter that they are polynomials."""

from collections.abc import Mapping
from math import comb

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.polynomials import Exponent, Frame, lowered
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import Series, positions
from jaxdesign.errors import InputError, SingularModelError
from jaxdesign.geometry.domain import Domain, Piece
from jaxdesign.messages import quote
from jaxdesign.model.columns import Columns, label_counts, monomial_text, possible_monomials
from jaxdesign.model.echelon import DEPENDENT, Echelon, dependent_rows
from jaxdesign.model.regressors import Regressors
from jaxdesign.model.units import ExactUnits
from jaxdesign.spec.polynomial import Terms, exponents
from jaxdesign.spec.statement import Statement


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
        monomials = _independent_monomials(coefficients, basis, statement.model.degree)
        _check_spread(statement, domain, monomials)
        scaled = np.array([coefficients[e] for e in monomials])[:, : len(monomials)]
        units = ExactUnits(Columns.of(statement, parameters, monomials), frame, scaled, monomials)
        return Regressors(basis, np.eye(len(shifts[0]), len(monomials)), units, derivatives)
    columns = Columns.of(statement, parameters)
    echelon = Echelon.of(columns.shifted(frame), columns.texts)
    rows = np.array([coefficients.combine(terms) for terms in echelon.polynomials])
    # Where no polynomial vanishes on the space, the exact elimination has settled the rank.
    if rows.shape[1] < comb(len(frame.half) + basis.degree, basis.degree):
        echelon.check_rank(rows)
    span, triangle = np.linalg.qr(rows.T)
    units = ExactUnits(columns, frame, triangle.T, echelon=echelon)
    return Regressors(basis, span, units, derivatives)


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
        columns = _independent_columns(columns, domain, basis, values)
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
    units = ExactUnits(columns, frame, triangle.T, echelon=echelon)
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


def _independent_columns(
    columns: Columns, domain: Domain, basis: ProductBasis, values: np.ndarray
) -> Columns:
    """Those of a model given by its degree that do not depend on earlier ones on the space."""
    statement = columns.statement
    rows = _chebyshev_rows([column.terms for column in columns.each], basis) @ values.T
    lost = set(dependent_rows(rows))
    # A term stays or goes with all its contrasts, or the value would depend on the labels' order.
    sources = {column.source for index, column in enumerate(columns.each) if index not in lost}
    kept = tuple(column for column in columns.each if column.source in sources)
    names = statement.space.variables
    every = possible_monomials(statement)
    _check_spread(statement, domain, [e for e in every if monomial_text(e, names) in sources])
    return Columns(statement, columns.parameters, kept)


def _check_spread(statement: Statement, domain: Domain, kept: list[Exponent]) -> None:
    """Refuse to drop monomials unless the user wrote the equalities or levels that explain it."""
    known, space = set(kept), statement.space
    lost = [e for e in possible_monomials(statement) if e not in known]
    if lost and all(p.equalities or p.levels or p.table is not None for p in space._parts):
        confined = list(map(_confined, domain.pieces))
        lost = [e for e in lost if not all(any(e[axis] for axis in own) for own in confined)]
    if lost:
        listed = ", ".join(quote(monomial_text(e, space.variables)) for e in lost)
        raise SingularModelError(
            f"The space is too thin to estimate {listed}. Widen it, write the equality that "
            "holds on it with ==, or list a model without these terms."
        )


def _confined(piece: Piece) -> set[int]:
    """The variables that are pinned, or in a group with a table, levels or an equality."""
    box = piece.enclosure
    causes = {*piece.levels, *np.flatnonzero(box.low == box.high).tolist()}
    causes = causes.union(*map(axes_of, piece.equalities))
    return {axis for g in piece.groups if piece.table or causes.intersection(g) for axis in g}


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


def _independent_monomials(
    coefficients: _Coefficients, basis: Basis, degree: int
) -> list[Exponent]:
    """The monomials up to the degree, less those that depend on earlier ones on the space."""
    every = exponents(len(basis.mean), degree)
    if len(every) == basis.size(degree):
        return every
    kept = [every[0]]
    for t in range(1, degree + 1):
        layer, found = basis.degrees == t, np.zeros((0, int((basis.degrees == t).sum())))
        lower = set(kept)
        for e in (e for e in every if sum(e) == t):
            parents = [lowered(e, axis) for axis, power in enumerate(e) if power]
            if len(found) < found.shape[1] and lower.issuperset(parents):
                lead = coefficients[e][layer]
                fresh = lead - (found @ lead) @ found
                scale = np.linalg.norm(coefficients[parents[0]][basis.degrees == t - 1])
                if np.linalg.norm(fresh) > DEPENDENT * scale:
                    found = np.vstack([found, fresh / np.linalg.norm(fresh)])
                    kept.append(e)
    return kept
