"""The user's regressors as f = T·b = L·R·b, where whatever the user gives meets L exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from jaxdesign.algebra import rational
from jaxdesign.algebra.polynomials import Exponent, Frame
from jaxdesign.criteria.units import Units, square_root
from jaxdesign.errors import InputError
from jaxdesign.model.columns import Columns
from jaxdesign.model.echelon import Echelon, Row
from jaxdesign.model.fit import Fit
from jaxdesign.spec.polynomial import Polynomial

# Past this condition of the factor, its least singular values need the exact route.
_WELL_CONDITIONED = 1e6
# How indefinite the rounding of its entries may leave the L criterion's matrix, in the basis b.
_INDEFINITE = 1e-9


@dataclass(frozen=True)
class ExactUnits(Units):
    """f = L·e and e = R·b. The e are either the `monomials` in z, or those of the `echelon`."""

    columns: Columns
    frame: Frame
    fit: Fit  # R
    monomials: list[Exponent] | None = None
    echelon: Echelon | None = None
    uniform: np.ndarray | None = None  # the mean of b bᵀ, where the criterion needs it

    @property
    def texts(self) -> tuple[str, ...]:
        return self.columns.texts

    @cached_property
    def log_determinant(self) -> float:
        if self.echelon is None:
            size = float((np.array(self.monomials) @ np.log(self.frame.half)).sum())
        else:
            size = sum(rational.log_size(row[i]) for i, row in enumerate(self.echelon.lower))
        return size + self.fit.log_determinant

    @cached_property
    def to_user(self) -> np.ndarray:
        lower = _dense(self.echelon.lower, 0.0) if self.echelon else self._lower
        return rational.rounded(rational.rounded(lower) @ self.fit.matrix)

    @cached_property
    def from_user(self) -> np.ndarray:
        """Built from the inverses of the two steps, because T is too ill-conditioned."""
        if self.fit.is_precise:
            return self.fit.solve(self._lower_inverse)
        if self.echelon:
            return self.fit.solve(_dense(self.echelon.inverse(), 0.0))
        centre, half = self.frame
        return self.fit.solve(rational.binomials(self.monomials, -centre / half, 1 / half))

    def uniform_root(self) -> np.ndarray:
        assert self.uniform is not None
        return square_root(self.uniform)

    def positions(self, terms: Sequence[Polynomial]) -> list[int]:
        return self.columns.positions(terms)

    def kiefer_factor(self, q: float) -> np.ndarray:
        factor = super().kiefer_factor(q)
        # The nearer q is to 0, the more the least singular values count.
        if abs(q) >= 1 or np.linalg.cond(factor) <= _WELL_CONDITIONED:
            return factor
        if q > 0:
            return self.fit.applied_root(self._lower.T)
        return self.fit.solved_root(self._lower_inverse)

    def combinations(self, columns: np.ndarray) -> np.ndarray:
        return self.fit.solve(self._lower_inverse @ rational.fractions(columns))

    def congruent_root(self, matrix: np.ndarray) -> np.ndarray:
        """Rounding can hide rank on either side of the change of basis, so the larger counts."""
        p, given = len(matrix), rational.fractions(matrix)
        change = self.fit.inverse() @ self._lower_inverse
        values, axes = np.linalg.eigh(rational.rounded(change @ (given + given.T) @ change.T / 2))
        if values[0] < -_INDEFINITE * values[-1]:
            raise InputError(
                "In these units, the rounding of the L criterion's matrix makes it indefinite on "
                "the space. Code the variables to about [-1, 1], and state the matrix in those."
            )
        kept = values > max(p * np.finfo(float).eps * values[-1], -3 * values[0])
        if (root := square_root(matrix)).shape[1] > kept.sum():
            return self.combinations(root)
        return axes[:, kept] * np.sqrt(values[kept])

    def subspace(self, positions: list[int]) -> tuple[np.ndarray, float]:
        return self.fit.solved_axes(self._lower_inverse[:, positions])

    @cached_property
    def _lower(self) -> np.ndarray:
        """L, in Fractions."""
        if self.echelon:
            return _dense(self.echelon.lower, Fraction(0))
        return rational.binomials(self.monomials, *map(rational.fractions, self.frame))

    @cached_property
    def _lower_inverse(self) -> np.ndarray:
        """L⁻¹, in Fractions."""
        if self.echelon:
            return _dense(self.echelon.inverse(), Fraction(0))
        centre, half = map(rational.fractions, self.frame)
        return rational.binomials(self.monomials, -centre / half, 1 / half)


def _dense(rows: list[Row], zero: float | Fraction) -> np.ndarray:
    """A square matrix of the type of `zero`."""
    matrix = np.full((len(rows),) * 2, zero)
    for i, row in enumerate(rows):
        entries = np.array(list(row.values()))
        matrix[i, list(row)] = entries if matrix.dtype == object else rational.rounded(entries)
    return matrix
