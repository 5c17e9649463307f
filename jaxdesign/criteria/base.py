"""What every criterion supplies, in the coordinates of a well-conditioned basis b of the model.

A design enters as `rows`, of shape (ℓ, p): the values of b times the roots of the weights, so
that M = rowsᵀ rows is never formed and its small eigenvalues keep their digits.
"""

from typing import NamedTuple, Protocol

import numpy as np

from jaxdesign.solver.objectives import Objective


class Expansion(NamedTuple):
    """log φ to second order, along M + dM with Δ = frameᵀ dM frame, the gradient diagonal:

    value + Σ sharesₐ Δₐₐ - ½ Σ curvatureₐᵦ Δₐᵦ² + ½ sign · (Σ couplingₐᵦ Δₐᵦ)²
    """

    value: float
    frame: np.ndarray  # (p, p)
    shares: np.ndarray  # (p,)
    curvature: np.ndarray  # (p, p)
    coupling: np.ndarray  # (p, p)
    sign: float

    @property
    def root(self) -> np.ndarray:
        """H, with H Hᵀ the gradient of log φ. The sensitivity is ‖b H‖²."""
        return self.frame * np.sqrt(self.shares)


class Criterion(Protocol):
    """A concave function φ of M, positively homogeneous of degree 1."""

    @property
    def smoothings(self) -> tuple[float, ...]:
        """Ever finer smoothings, which `expand` must be followed through to reach a maximum."""

    def log_value(self, rows: np.ndarray) -> float:
        """log φ in the user's units; -inf where the design cannot estimate what φ needs."""

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """The smoothed log φ and its derivatives, or None where it is -inf.

        `centre` estimates the gradient at the maximum, for a smoothing that can use it.
        """

    def log_polar(self, weight: np.ndarray) -> float:
        """log of the largest c with c·φ(M) <= trace(M N) for all M, where N = weight."""

    def objective(self, whitening: np.ndarray) -> Objective:
        """The solver's form of φ, in the basis b @ whitening where the optimum is near I."""


# Rows with a relative singular value below this do not span that direction.
SINGULAR = 1e-10


def inverse_root(rows: np.ndarray, ridge: float = 0.0) -> np.ndarray | None:
    """The triangular R⁻¹, for RᵀR = M + ridge·I. None if that is singular."""
    p = rows.shape[1]
    if ridge:
        rows = np.vstack([rows, np.sqrt(ridge) * np.eye(p)])
    if len(rows) < p:
        return None
    root = np.asarray(np.linalg.qr(rows, mode="r"))
    pivots = np.abs(root.diagonal())
    if not pivots.min() > SINGULAR * pivots.max():
        return None
    return np.linalg.inv(root)


def psd_root(matrix: np.ndarray) -> np.ndarray:
    """F with F Fᵀ the positive semidefinite part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
