"""The user's regressors f, written as T·b for a well-conditioned basis b of their span.

T holds all the bad conditioning of the user's units. It is built in two steps, f = L·e with e
polynomials in the scaled coordinates, and e = R·b. The first step is exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import comb
from typing import Any, NoReturn

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra import rational
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Exponent, Frame, graded, lowered
from jaxdesign.errors import SingularModelError
from jaxdesign.messages import quote
from jaxdesign.spec.polynomial import Terms, exponents
from jaxdesign.spec.statement import Statement

# A polynomial whose relative distance from the span of the earlier ones is below this depends
# on them.
DEPENDENT = 1e-9


@dataclass(frozen=True)
class Regressors:
    """The model on the space. `b(z) = basis(z) @ span` has p well-conditioned columns."""

    basis: Basis
    span: np.ndarray  # (N, p), orthonormal columns
    slopes: np.ndarray  # (n, N, N): the partial derivatives on coefficients in `basis`
    texts: tuple[str, ...]  # the user's regressors
    _frame: Frame
    monomials: list[Exponent] | None  # e for a model given by its degree
    _exact: list[dict[int, Fraction]] | None  # the rows of L for a listed model
    scaled: np.ndarray  # R, (p, p)

    @classmethod
    def build(
        cls,
        statement: Statement,
        parameters: Mapping[str, float],
        frame: Frame,
        basis: Basis,
        z: np.ndarray,
    ) -> "Regressors":
        """Express the model in `basis`, given points z on which that basis is independent."""
        shifts, slopes = basis.operators(z)
        coefficients, model, names = (
            _Coefficients(shifts),
            statement.model,
            statement.space.variables,
        )
        if model.terms is None:
            monomials = _independent_monomials(coefficients, basis, model.degree)
            texts = tuple(monomial_text(e, names) for e in monomials)
            _check_spread(statement, parameters, monomials, len(names))
            scaled = np.array([coefficients[e] for e in monomials])[:, : len(monomials)]
            span = np.eye(len(shifts[0]), len(monomials))
            return cls(basis, span, slopes, texts, frame, monomials, None, scaled)
        texts = tuple(term.text for term in model.terms)
        shifted = [frame.shift(term.terms(parameters)) for term in model.terms]
        echelon, lower = _eliminate(shifted, texts)
        rows = np.array([coefficients.combine(terms) for terms in echelon])
        span, triangle = np.linalg.qr(rows.T)
        # Where no polynomial vanishes on the space, the exact elimination has settled the rank.
        if len(span) < comb(len(names) + basis.degree, basis.degree):
            _check_rank(rows, triangle, lower, texts)
        return cls(basis, span, slopes, texts, frame, None, lower, triangle.T)

    def __len__(self) -> int:
        return len(self.texts)

    def __call__(self, z: Any, xp: Any = np) -> Any:
        """The values of b, shape (ℓ, p)."""
        return self.basis(z, xp) @ self.span

    @cached_property
    def log_determinant(self) -> float:
        """log |det T|, which is finite also where det T is out of range."""
        if self._exact is None:
            size = float((np.array(self.monomials) @ np.log(self._frame.half)).sum())
        else:
            size = sum(rational.log_size(row[i]) for i, row in enumerate(self._exact))
        # R is block lower triangular, and only in its transpose does pivoting keep the blocks.
        return size + float(np.linalg.slogdet(self.scaled.T)[1])

    @cached_property
    def lower(self) -> np.ndarray:
        """L, in Fractions."""
        if self.monomials is not None:
            return rational.binomials(self.monomials, *map(rational.fractions, self._frame))
        matrix = np.full((len(self),) * 2, Fraction(0))
        for i, row in enumerate(self._exact or ()):
            matrix[i, list(row)] = list(row.values())
        return matrix

    @cached_property
    def lower_inverse(self) -> np.ndarray:
        """L⁻¹, in Fractions."""
        if self.monomials is None:
            return rational.invert_lower(self.lower)
        centre, half = map(rational.fractions, self._frame)
        return rational.binomials(self.monomials, -centre / half, 1 / half)

    @cached_property
    def to_user(self) -> np.ndarray:
        """T, with f = T·b."""
        return rational.rounded(rational.rounded(self.lower) @ self.scaled)

    @cached_property
    def from_user(self) -> np.ndarray:
        """T⁻¹, built from the inverses of the two steps because T is too ill-conditioned."""
        if self.monomials is None:
            return self.unscale(rational.rounded(self.lower_inverse))
        centre, half = self._frame
        return self.unscale(
            rational.rounded(rational.binomials(self.monomials, -centre / half, 1 / half))
        )

    def unscale(self, matrix: np.ndarray) -> np.ndarray:
        """R⁻¹·matrix."""
        return rational.rounded(sl.lu_solve(sl.lu_factor(self.scaled.T), matrix, trans=1))


def monomial_text(exponent: Exponent, names: tuple[str, ...]) -> str:
    powers = zip(names, exponent, strict=True)
    return "*".join(v if k == 1 else f"{v}^{k}" for v, k in powers if k) or "1"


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


def _check_spread(
    statement: Statement, parameters: Mapping[str, float], kept: list[Exponent], n: int
) -> None:
    """Refuse to drop monomials unless the user wrote the equalities that explain it."""
    every = exponents(n, statement.model.degree)
    if len(kept) < len(every) and not all(
        part.equalities or part.levels for part in statement.space._parts
    ):
        names, known = statement.space.variables, set(kept)
        lost = ", ".join(quote(monomial_text(e, names)) for e in every if e not in known)
        raise SingularModelError(
            f"The space is too thin to estimate {lost}. Widen it, write the equality that "
            "holds on it with ==, or list a model without these terms."
        )


def _eliminate(
    rows: list[Terms], texts: tuple[str, ...]
) -> tuple[list[Terms], list[dict[int, Fraction]]]:
    """Exact elimination f = L·e, with L lower triangular and distinct leading terms in e."""
    echelon: list[Terms] = []
    lower: list[dict[int, Fraction]] = []
    leads: dict[Exponent, int] = {}
    for index, row in enumerate(rows):
        row, multiples = dict(row), {}
        while shared := [e for e in row if e in leads]:
            lead = max(shared, key=graded)
            other = echelon[leads[lead]]
            multiples[leads[lead]] = multiple = row[lead] / other[lead]
            for e, c in other.items():
                if difference := row.get(e, 0) - multiple * c:
                    row[e] = difference
                else:
                    del row[e]
        if not row:
            _refuse(texts, index, _involved(multiples, lower))
        size = max(map(abs, row.values()))
        leads[max(row, key=graded)] = index
        echelon.append({e: c / size for e, c in row.items()})
        lower.append({**multiples, index: size})
    return echelon, lower


def _check_rank(
    rows: np.ndarray, triangle: np.ndarray, lower: list[dict[int, Fraction]], texts: tuple[str, ...]
) -> None:
    """Refuse the first regressor that depends on earlier ones, given the QR factor of the rows."""
    sizes = np.r_[np.abs(np.diag(triangle)), np.zeros(len(rows) - len(triangle))]
    for index in map(int, np.flatnonzero(sizes <= DEPENDENT)[:1]):
        mix = np.linalg.lstsq(rows[:index].T, rows[index], rcond=None)[0]
        multiples = {j: c for j, c in lower[index].items() if j < index}
        for j, c in enumerate(mix):
            multiples[j] = multiples.get(j, 0) + lower[index][index] * Fraction(c)
        _refuse(texts, index, _involved(multiples, lower))


def _involved(multiples: dict[int, Fraction], lower: list[dict[int, Fraction]]) -> list[int]:
    """Which regressors enter the combination Σ multiples[j]·e_j."""
    rest, found = dict(multiples), []
    largest = max((abs(c) for c in rest.values()), default=Fraction(0))
    for j in reversed(range(max(rest, default=-1) + 1)):
        if abs(rest.get(j, Fraction(0))) > Fraction(DEPENDENT) * largest:
            found.append(j)
            ratio = rest[j] / lower[j][j]
            for k, c in lower[j].items():
                rest[k] = rest.get(k, 0) - ratio * c
    return found[::-1]


def _refuse(texts: tuple[str, ...], index: int, involved: list[int]) -> NoReturn:
    others = ", ".join(quote(texts[j]) for j in involved)
    cause = f"is a combination of {others}" if involved else "is zero"
    raise SingularModelError(
        f"The model cannot be estimated: on this space the term {quote(texts[index])} {cause}. "
        "Remove one of these terms, or widen the space."
    )
