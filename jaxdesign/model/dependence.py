"""Which monomials of a model that is given by its degree depend on earlier ones on the space.

On a thin part, independent ones can look dependent. A design for the rest would pass as optimal,
so a monomial goes only if the algebra can explain it. Otherwise the model is refused.
"""

from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.polynomials import Exponent, lowered
from jaxdesign.errors import SingularModelError
from jaxdesign.geometry.domain import Domain, Piece
from jaxdesign.messages import quote
from jaxdesign.model.columns import Columns, monomial_text, possible_monomials
from jaxdesign.model.echelon import DEPENDENT, dependent_rows
from jaxdesign.spec.polynomial import exponents
from jaxdesign.spec.statement import Statement


def independent_monomials(
    statement: Statement, domain: Domain, basis: Basis, coefficients: Mapping[Exponent, np.ndarray]
) -> list[Exponent]:
    """Those that stay, given the coefficients of each in an adapted basis."""
    degree = statement.model.degree
    every = exponents(len(basis.mean), degree)
    if len(every) == basis.size(degree):
        return every
    kept = [every[0]]
    for t in range(1, degree + 1):
        lower = set(kept)
        possible = [e for e in every if sum(e) == t and lower.issuperset(_parents(e))]
        # The basis has as many polynomials of this degree as there are monomials to keep.
        all_stay = len(possible) <= (basis.degrees == t).sum()
        kept += possible if all_stay else _leading(possible, basis, coefficients)
        short = not all_stay and len(kept) < basis.size(t)
        if short and len(kept) < sum(piece.dimension(t) for piece in domain.pieces):
            _refuse(statement, [e for e in possible if e not in kept])
    _check_causes(statement, domain, set(kept))
    return kept


def independent_columns(columns: Columns, domain: Domain, values: np.ndarray) -> Columns:
    """Those that stay, given a row of values for each.

    A term stays or goes with all its contrasts, or the value would depend on the labels' order.
    """
    statement, lost = columns.statement, set(dependent_rows(values))
    if not lost:
        return columns
    names, kept, firsts = statement.space.variables, set[Exponent](), []
    sources = {column.source for index, column in enumerate(columns.each) if index not in lost}
    for e in possible_monomials(statement):
        if not kept.issuperset(_parents(e)):
            continue  # The multiples of a dependent monomial are dependent too.
        if monomial_text(e, names) in sources:
            kept.add(e)
        else:
            firsts.append(e)
    _check_causes(statement, domain, kept)
    # On a single part, linear equalities take away variables and nothing more.
    if len(statement.space._parts) == 1:
        higher = [e for e in firsts if sum(e) > 1]
        if unexplained := _unconfined(higher, domain, least_degree=2):
            _refuse(statement, unexplained)
    sources = {monomial_text(e, names) for e in kept}
    each = tuple(column for column in columns.each if column.source in sources)
    return Columns(statement, columns.parameters, each)


def _parents(e: Exponent) -> list[Exponent]:
    return [lowered(e, axis) for axis, power in enumerate(e) if power]


def _leading(
    monomials: list[Exponent], basis: Basis, coefficients: Mapping[Exponent, np.ndarray]
) -> list[Exponent]:
    """Of monomials of one degree, those whose top coefficients are new, by Gram–Schmidt."""
    layer, below = (basis.degrees == sum(monomials[0]) - less for less in (0, 1))
    found, kept = np.zeros((0, int(layer.sum()))), list[Exponent]()
    for e in monomials:
        lead = coefficients[e][layer]
        fresh = lead - (found @ lead) @ found
        scale = np.linalg.norm(coefficients[_parents(e)[0]][below])
        if len(kept) < len(lead) and np.linalg.norm(fresh) > DEPENDENT * scale:
            found = np.vstack([found, fresh / np.linalg.norm(fresh)])
            kept.append(e)
    return kept


def _check_causes(statement: Statement, domain: Domain, kept: set[Exponent]) -> None:
    """Refuse to drop monomials unless the user wrote the equalities or levels that explain it."""
    lost = [e for e in possible_monomials(statement) if e not in kept]
    if all(p.equalities or p.levels or p.table is not None for p in statement.space._parts):
        lost = _unconfined(lost, domain, least_degree=0)
    if lost:
        _refuse(statement, lost)


def _unconfined(monomials: list[Exponent], domain: Domain, least_degree: int) -> list[Exponent]:
    """Those that on some piece have no variable that is `_confined`."""
    confined = [_confined(piece, least_degree) for piece in domain.pieces]
    return [e for e in monomials if not all(any(e[axis] for axis in own) for own in confined)]


def _confined(piece: Piece, least_degree: int) -> set[int]:
    """The variables in a group with a pin, a table, levels, or an equality of such a degree."""
    box = piece.enclosure
    causes = {*piece.levels, *np.flatnonzero(box.low == box.high).tolist()}
    equalities = (h for h in piece.equalities if max(map(sum, h)) >= least_degree)
    causes = causes.union(*map(axes_of, equalities))
    return {axis for g in piece.groups if piece.table or causes.intersection(g) for axis in g}


def _refuse(statement: Statement, monomials: Sequence[Exponent]) -> NoReturn:
    listed = ", ".join(quote(monomial_text(e, statement.space.variables)) for e in monomials)
    raise SingularModelError(
        f"The space is too thin to estimate {listed}. Widen it, write the equality that "
        "holds on it with ==, or list a model without these terms."
    )
