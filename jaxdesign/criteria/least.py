"""The E criterion: the least eigenvalue, which has no gradient where it repeats."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxdesign.criteria.base import Criterion, Expansion, inverse_root, triangle
from jaxdesign.criteria.power import SHARPEST_Q, Power
from jaxdesign.pytree import pytree

_SMOOTHINGS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-4, 1e-5, 1e-6, 1e-7)
_ROOT_STEPS = 80
_ROOT_TOLERANCE = 1e-14


@pytree
@dataclass(frozen=True)
class LeastEigenvalue(Criterion):
    """exp(log_scale) times the largest t with M ⪰ t F Fᵀ.

    It is smoothed by an augmented Lagrangian for that constraint, with the penalty 1/smoothing.
    Centred on the last gradient each time, that converges while the penalty is still mild. A
    barrier would not, and its narrow valleys bend when the points move.
    """

    factor: Any  # F, (p, p)
    log_scale: Any

    @property
    def smoothings(self) -> tuple[float, ...]:
        return _SMOOTHINGS

    def smoothed(self) -> Power:
        return Power(np.float64(SHARPEST_Q), self.factor, self.log_scale)

    def interior(self, share: float) -> "Barred":
        return Barred(self.factor, self.log_scale, share / len(self.factor))

    def local(self, root: Any, xp: Any = np) -> Expansion:
        """That of the stand-in. The conditions of E's own optimum have its gradient as unknown."""
        return self.smoothed().local(root, xp)

    def log_value(self, rows: np.ndarray) -> float:
        inverse = inverse_root(rows)
        if inverse is None:
            return -np.inf
        return self.log_scale - 2 * float(np.log(np.linalg.norm(inverse.T @ self.factor, 2)))

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """The maximum over t of log t − (‖[centre − c (M − t F Fᵀ)]₊‖² − ‖centre‖²) / 2c."""
        matrix, floor, c = rows.T @ rows, self.factor @ self.factor.T, 1 / smoothing
        centre = np.zeros_like(matrix) if centre is None else centre
        t = np.exp(self.log_value(rows) - self.log_scale) or smoothing * np.trace(matrix)
        if not t > 0:
            return None
        low, high = 0.0, np.inf
        for _ in range(_ROOT_STEPS):
            values, frame = np.linalg.eigh(centre - c * (matrix - t * floor))
            shares, turned = np.maximum(values, 0.0), frame.T @ floor @ frame
            sizes = np.abs(values) + np.finfo(float).tiny
            # The divided differences of max(·, 0), where they are not 0/0.
            curvature = c * (shares[:, None] + shares) / (sizes[:, None] + sizes)
            hessian = 1 / t**2 + (curvature * turned**2).sum()
            step = (1 / t - shares @ turned.diagonal()) / hessian
            if abs(step) <= _ROOT_TOLERANCE * t:
                break
            low, high = (t, high) if step > 0 else (low, t)
            t = t + step if low < t + step < high else (low + high) / 2
        value = np.log(t) - (shares @ shares - (centre**2).sum()) / (2 * c)
        coupling = curvature * turned / np.sqrt(hessian)
        return Expansion(self.log_scale + float(value), frame, shares, curvature, coupling, 1.0)

    def log_polar(self, dual: np.ndarray) -> float:
        total = float(((dual @ self.factor) * self.factor).sum())
        return np.log(total) - self.log_scale if total > 0 else -np.inf

    def turned(self, whitening: Any, xp: Any = np) -> Self:
        """The factor gets the spectral norm 1, so that t = 1 suits an M near I."""
        factor = whitening.T @ self.factor
        size = xp.linalg.norm(factor, 2)
        return replace(self, factor=factor / size, log_scale=self.log_scale - 2 * xp.log(size))


@pytree
@dataclass(frozen=True)
class Barred(LeastEigenvalue):
    """The maximum over t of log t + ν log det(M − t F Fᵀ), for an interior method on fixed points.

    It has the same form in any units, however nearly singular they make the optimum.
    """

    nu: Any

    @property
    def smoothings(self) -> tuple[float, ...]:
        return (0.0,)

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """Let M = I and F Fᵀ = σ₁² diag(r), and let g = 1 − t σ₁² be the least slack. Then

        the slacks are sₐ = 1 − rₐ + g rₐ,    and t is best where  ν (1 − g) Σ rₐ / sₐ = 1.
        """
        if (root := triangle(rows)) is None:
            return None
        inverse, nu = np.linalg.inv(root), self.nu
        axes, sizes, _ = np.linalg.svd(inverse.T @ self.factor)
        r, g = (sizes / sizes[0]) ** 2, nu / (1 + nu)
        for _ in range(_ROOT_STEPS):  # The left side is convex in g, and too large at first.
            ratios = r / (1 - r + g * r)
            step = ((1 - g) * ratios.sum() - 1 / nu) / (ratios.sum() + (1 - g) * ratios @ ratios)
            g += step
            if step <= _ROOT_TOLERANCE * g:
                break
        slacks = 1 - r + g * r
        barrier = np.log(slacks).sum() + 2 * np.log(np.abs(root.diagonal())).sum()
        value = self.log_scale + np.log1p(-g) - 2 * np.log(sizes[0]) + nu * barrier
        # In the frame that makes the slack I, and with t as the unit of its own change.
        turned, p = (1 - g) * r / slacks, len(r)
        coupling = np.diag(nu * turned / np.sqrt(1 + nu * turned @ turned))
        frame = inverse @ axes / np.sqrt(slacks)
        return Expansion(float(value), frame, np.full(p, nu), np.full((p, p), nu), coupling, 1.0)
