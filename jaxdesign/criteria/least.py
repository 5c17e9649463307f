"""The E criterion: the least eigenvalue, which has no gradient where it repeats."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxdesign.criteria.base import Criterion, Expansion, inverse_root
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
