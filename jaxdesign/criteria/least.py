"""The E criterion: the least eigenvalue, which has no gradient where it repeats."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.criteria.base import Expansion, inverse_root
from jaxdesign.solver.objectives import Floor

_SMOOTHINGS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-4, 1e-5, 1e-6, 1e-7)
_ROOT_STEPS = 80
_ROOT_TOLERANCE = 1e-14


@dataclass(frozen=True)
class LeastEigenvalue:
    """exp(log_scale) times the largest t with M ⪰ t F Fᵀ.

    It is smoothed by an augmented Lagrangian for that constraint, with the penalty 1/smoothing.
    Centred on the last gradient each time, that converges while the penalty is still mild. A
    barrier would not, and its narrow valleys bend when the points move.
    """

    factor: np.ndarray  # F, (p, p)
    log_scale: float
    smoothings: tuple[float, ...] = _SMOOTHINGS

    def log_value(self, rows: np.ndarray) -> float:
        inverse = inverse_root(rows)
        if inverse is None:
            return -np.inf
        return self.log_scale - 2 * float(np.log(np.linalg.norm(inverse.T @ self.factor, 2)))

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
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
            stiffness = 1 / t**2 + (curvature * turned**2).sum()
            step = (1 / t - shares @ turned.diagonal()) / stiffness
            if abs(step) <= _ROOT_TOLERANCE * t:
                break
            low, high = (t, high) if step > 0 else (low, t)
            t = t + step if low < t + step < high else (low + high) / 2
        value = np.log(t) - (shares @ shares - (centre**2).sum()) / (2 * c)
        coupling = curvature * turned / np.sqrt(stiffness)
        return Expansion(self.log_scale + float(value), frame, shares, curvature, coupling, 1.0)

    def log_polar(self, weight: np.ndarray) -> float:
        total = float(((weight @ self.factor) * self.factor).sum())
        return np.log(total) - self.log_scale if total > 0 else -np.inf

    def objective(self, whitening: np.ndarray) -> Floor:
        factor = whitening.T @ self.factor
        factor = factor / np.linalg.norm(factor, 2)
        return Floor(factor @ factor.T, np.float64(np.inf))
