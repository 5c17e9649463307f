"""What every criterion supplies, in the coordinates of a well-conditioned basis b of the model.

A design enters as `rows`, of shape (ℓ, p): the values of b times the roots of the weights, so
that M = rowsᵀ rows is never formed and its small eigenvalues keep their digits.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

# Rows with a relative singular value below this do not span that direction.
SINGULAR = 1e-10


class Expansion(NamedTuple):
    """log φ to second order, along M + dM with Δ = frameᵀ dM frame, the gradient diagonal:

    value + Σ sharesₐ Δₐₐ - ½ Σ curvatureₐᵦ Δₐᵦ² + ½ sign · (Σ couplingₐᵦ Δₐᵦ)²
    """

    value: Any
    frame: Any  # (p, p)
    shares: Any  # (p,)
    curvature: Any  # (p, p)
    coupling: Any  # (p, p)
    sign: Any

    @property
    def root(self) -> Any:
        """H, with H Hᵀ the gradient of log φ. The sensitivity is ‖b H‖²."""
        return self.frame * self.shares**0.5

    def gradient(self, change: Any) -> Any:
        """The gradient of log φ at M + change, to first order."""
        inner = self._response(self.frame.T @ change @ self.frame)
        return self.frame @ (self.shares * np.eye(len(inner)) + inner) @ self.frame.T

    def root_after(self, delta: np.ndarray) -> np.ndarray:
        """`root` after the change Δ, to first order: E·√s + √s·Eᵀ is the change of diag(s)."""
        sums, roots = self.shares[:, None] + self.shares, self.shares**0.5
        change = self._response(delta) * roots / np.where(sums > 0, sums, 1.0)
        return self.frame @ (np.diag(roots) + change)

    def _response(self, delta: Any) -> Any:
        return self.sign * (self.coupling * delta).sum() * self.coupling - self.curvature * delta


class Criterion(ABC):
    """A concave function φ of M, positively homogeneous of degree 1.

    A subclass is a pytree, and its three abstract methods are all that solves, run sheets,
    batches and derivatives need. Those with an argument `xp` take NumPy or JAX arrays.
    """

    @abstractmethod
    def local(self, root: Any, xp: Any = np) -> Expansion:
        """log φ around M = rootᵀ root, for an upper triangular root. frameᵀ M frame is I."""

    @abstractmethod
    def log_polar(self, dual: np.ndarray) -> float:
        """log of the largest c with c·φ(M) <= trace(M N) for all M, where N = dual."""

    @abstractmethod
    def turned(self, whitening: Any, xp: Any = np) -> Self:
        """The same criterion in the basis b @ whitening."""

    @property
    def smoothings(self) -> tuple[float, ...]:
        """Ever finer smoothings, which `expand` must be followed through to reach a maximum."""
        return (0.0,)

    @property
    def needs_every_term(self) -> bool:
        """Whether every singular M has the value 0."""
        return True

    def slope(self, root: Any, inverse: Any, xp: Any = np) -> tuple[Any, Any]:
        """log φ and its gradient alone, which may cost far less. `inverse` is that of the root."""
        expansion = self.local(root, xp)
        return expansion.value, expansion.root @ expansion.root.T

    def smoothed(self) -> "Criterion":
        """A stand-in that is gentle enough to steer a search."""
        return self

    def interior(self, share: float) -> "Criterion":
        """A stand-in that is smooth at every regular M, and within this share at its maximum."""
        return self

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """The smoothed log φ and its derivatives, or None where it is -inf.

        `centre` estimates the gradient at the maximum, for a smoothing that can use it.
        """
        root = triangle(rows)
        return None if root is None else self.local(root)

    def is_fragile(self, rows: np.ndarray) -> bool:
        """Whether the value hangs on what counts as singular, or as estimable."""
        return False

    def log_value(self, rows: np.ndarray) -> float:
        """log φ in the user's units; -inf where the design cannot estimate what φ needs."""
        expansion = self.expand(rows, 0.0)
        return -np.inf if expansion is None else float(expansion.value)


def triangle(rows: np.ndarray, ridge: float = 0.0) -> np.ndarray | None:
    """The upper triangular R with RᵀR = M + ridge·I. None if that is singular."""
    p = rows.shape[1]
    if ridge:
        rows = np.vstack([rows, np.sqrt(ridge) * np.eye(p)])
    if len(rows) < p:
        return None
    root = np.asarray(np.linalg.qr(rows, mode="r"))
    pivots = np.abs(root.diagonal())
    return root if pivots.min() > SINGULAR * pivots.max() else None


def inverse_root(rows: np.ndarray) -> np.ndarray | None:
    """R⁻¹, for RᵀR = M. None if that is singular."""
    root = triangle(rows)
    return None if root is None else np.linalg.inv(root)


def psd_root(matrix: np.ndarray) -> np.ndarray:
    """F with F Fᵀ the positive semidefinite part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
