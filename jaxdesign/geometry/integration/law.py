"""A probability law held as its orthonormal polynomials.

A quadrature rule for a product has exponentially many nodes. Orthonormal polynomials multiply
instead, and once a basis is written in them, its moment matrix is a sum of squares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.integration.plan import Plan


class Law(NamedTuple):
    """The uniform law on a set in k coordinates."""

    probes: np.ndarray  # (m, k): points of the set that determine a polynomial on it
    values: np.ndarray  # (m, N): the orthonormal polynomials at the probes
    degrees: np.ndarray  # (N,)
    error: float = 0.0

    @classmethod
    def origin(cls, plan: Plan) -> "Law":
        """The law on no coordinates, from which products start."""
        return cls(np.zeros((plan.probes, 0)), np.ones((plan.probes, 1)), np.zeros(1, int))

    @classmethod
    def of(cls, probes: np.ndarray, basis: Basis, moments: np.ndarray, error: float) -> "Law":
        """From the mean of basis·basisᵀ. A triangular factor keeps the grading."""
        values = np.linalg.solve(np.linalg.cholesky(moments), basis(probes).T).T
        return cls(probes, values, basis.degrees, error)

    def reader(self) -> np.ndarray:
        """The map from a polynomial's values at the probes to its orthonormal coefficients."""
        scale = 1 / np.linalg.norm(self.values, axis=1)
        return np.linalg.pinv(self.values * scale[:, None]) * scale

    def moments(self, values: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean of f·fᵀ, for polynomials f that are given by their values."""
        coefficients = self.reader() @ values(self.probes)
        return coefficients.T @ coefficients

    def beside(self, other: "Law", degree: int) -> "Law":
        """The product law on the coordinates of both, with the polynomials up to `degree`."""
        i, j = np.nonzero(self.degrees[:, None] + other.degrees <= degree)
        return Law(
            np.hstack([self.probes, other.probes]),
            self.values[:, i] * other.values[:, j],
            self.degrees[i] + other.degrees[j],
            self.error + other.error,
        )
