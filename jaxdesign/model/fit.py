"""The fit e = R·b of polynomials in the scaled coordinates to the basis, in floating point."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra import rational


@dataclass(frozen=True)
class Fit:
    """The matrices that its methods take are in Fractions. `solve` also takes floats."""

    matrix: np.ndarray  # R, (p, p)

    is_precise = False  # whether exact input gives `solve` more digits than floats do

    @property
    def doubt(self) -> float:
        """How far rounding in the values of b may move the log of a criterion, if that is known."""
        return 0.0

    @property
    def log_determinant(self) -> float:
        """R is block lower triangular, and only in its transpose does pivoting keep the blocks."""
        return np.linalg.slogdet(self.matrix.T)[1]

    def inverse(self) -> np.ndarray:
        """R⁻¹, in Fractions."""
        return rational.fractions(self.solve(np.eye(len(self.matrix))))

    def solve(self, matrix: np.ndarray) -> np.ndarray:
        """R⁻¹·matrix."""
        factors = sl.lu_factor(self.matrix.T)
        return rational.rounded(sl.lu_solve(factors, rational.rounded(matrix), trans=1))

    def solved_root(self, matrix: np.ndarray) -> np.ndarray:
        """R⁻¹·matrix up to a rotation from the right, with even its least singular values."""
        return self.solve(rational.graded_root(matrix))

    def applied_root(self, matrix: np.ndarray) -> np.ndarray:
        """The same for Rᵀ·matrix."""
        return self.matrix.T @ rational.graded_root(matrix)

    def solved_axes(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        """Orthonormal axes for the columns of R⁻¹·matrix, and the log of their volume."""
        left, pivots, _ = rational.decompose(matrix)
        axes, triangle = np.linalg.qr(self.solve(left))
        return axes, sum(map(rational.log_size, pivots)) + np.log(np.abs(triangle.diagonal())).sum()
