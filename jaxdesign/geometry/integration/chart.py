"""A set in the coordinates y that its linear equalities leave free. It lies in [-1, 1]ᵏ."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.polynomials import Polynomials

# Constraints have coefficients of size 1, so a smaller value than this is rounding.
ZERO = 1e-11


class Chart(NamedTuple):
    """The points u = origin + y @ directions, and the constraints on u that remain."""

    origin: np.ndarray  # (n,)
    directions: np.ndarray  # (k, n)
    metric: np.ndarray  # (k, k): squared lengths in the user's units
    constraints: Polynomials
    equality: np.ndarray

    @classmethod
    def build(
        cls, constraints: Polynomials, equality: np.ndarray, units: np.ndarray
    ) -> "Chart | None":
        """None if the linear equalities contradict each other. `units` is the size of each axis."""
        zero, linear = np.zeros(len(units)), equality & (constraints.degrees <= 1)
        solved = _solve(constraints.gradients(zero)[linear], -constraints.values(zero)[linear])
        if solved is None:
            return None
        origin, directions = solved
        chart = cls(
            origin, directions, (directions * units**2) @ directions.T, constraints, equality
        )
        # A constraint that is 0 at random points follows from the equalities.
        trials = np.random.default_rng(0).uniform(-1, 1, (32, len(directions)))
        kept = np.abs(chart.values(trials)).max(axis=0) > ZERO
        rest = constraints._replace(coefficients=constraints.coefficients[:, kept])
        return chart._replace(constraints=rest, equality=equality[kept])

    def within_box(self) -> "Chart":
        """The chart without the inequalities that hold on all of its box [-1, 1]ᵏ."""
        zero = np.zeros(len(self.directions))
        least = self.values(zero) - np.abs(self.gradients(zero)).sum(axis=1)
        kept = self.equality | (self.constraints.degrees > 1) | (least < -ZERO)
        rest = self.constraints._replace(coefficients=self.constraints.coefficients[:, kept])
        return self._replace(constraints=rest, equality=self.equality[kept])

    def outward(self, y: np.ndarray) -> np.ndarray:
        return self.origin + y @ self.directions

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.constraints.values(self.outward(y))

    def gradients(self, y: np.ndarray) -> np.ndarray:
        return self.constraints.gradients(self.outward(y)) @ self.directions.T

    def hessians(self, y: np.ndarray) -> np.ndarray:
        return self.directions @ self.constraints.hessians(self.outward(y)) @ self.directions.T

    def allows(self, y: np.ndarray) -> np.ndarray:
        """Whether each point meets the inequalities."""
        return ((self.values(y) >= -ZERO) | self.equality).all(axis=-1)


def _solve(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """All u with matrix·u = right, with some of the coordinates themselves left free."""
    n = matrix.shape[1]
    if not len(matrix):
        return np.zeros(n), np.eye(n)
    triangle, order = sl.qr(matrix, mode="r", pivoting=True)
    bound, free = np.split(order, [(np.abs(triangle.diagonal()) > ZERO).sum()])
    inverse = np.linalg.pinv(matrix[:, bound])
    origin, directions = np.zeros(n), np.eye(n)[free]
    origin[bound], directions[:, bound] = inverse @ right, -(inverse @ matrix[:, free]).T
    return (origin, directions) if np.abs(matrix @ origin - right).max() <= ZERO else None
