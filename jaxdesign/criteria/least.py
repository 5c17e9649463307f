"""The E criterion: the least eigenvalue, which has no gradient where it repeats."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.criteria.base import Expansion, inverse_root
from jaxdesign.solver.objectives import Floor

_BARRIERS = tuple(10.0**-k for k in range(3, 12))
_ROOT_STEPS = 50


@dataclass(frozen=True)
class LeastEigenvalue:
    """exp(log_scale) times the largest t with M ⪰ t F Fᵀ.

    It is smoothed by a barrier: the maximum over t of log t + μ log det(M - t F Fᵀ).
    """

    factor: np.ndarray  # F, (p, p)
    log_scale: float
    smoothings: tuple[float, ...] = _BARRIERS

    def log_value(self, rows: np.ndarray) -> float:
        inverse = inverse_root(rows)
        if inverse is None:
            return -np.inf
        return self.log_scale - 2 * float(np.log(np.linalg.norm(inverse.T @ self.factor, 2)))

    def expand(self, rows: np.ndarray, smoothing: float) -> Expansion | None:
        inverse = inverse_root(rows)
        if inverse is None:
            return None
        axes, sizes, _ = np.linalg.svd(inverse.T @ self.factor)
        p = len(sizes)
        mu, ratios = smoothing / p, (sizes / sizes[0]) ** 2
        # The unknown is the slack 1 - t, with t in units of the least eigenvalue.
        slack = mu / (1 + mu)
        for _ in range(_ROOT_STEPS):
            z = 1 / (1 - ratios + slack * ratios)
            total = mu * z.sum() / (1 + smoothing)
            step = total * (total - 1) * (1 + smoothing) / (mu * ratios @ z**2)
            slack += step
            if abs(step) <= 1e-14 * slack:
                break
        t, z = 1 - slack, 1 / (1 - ratios + slack * ratios)
        log_det = -2 * np.log(np.abs(inverse.diagonal())).sum() - np.log(z).sum()
        value = (np.log(t / sizes[0] ** 2) + mu * log_det) / (1 + smoothing)
        stiffness = (1 / t**2 + mu * ((ratios * z) ** 2).sum()) * (1 + smoothing)
        return Expansion(
            self.log_scale + float(value),
            inverse @ axes,
            mu * z / (1 + smoothing),
            mu * np.outer(z, z) / (1 + smoothing),
            mu * ratios * z**2 / np.sqrt(stiffness),
            1.0,
        )

    def log_polar(self, weight: np.ndarray) -> float:
        total = float(((weight @ self.factor) * self.factor).sum())
        return np.log(total) - self.log_scale if total > 0 else -np.inf

    def objective(self, whitening: np.ndarray) -> Floor:
        factor = whitening.T @ self.factor
        factor = factor / np.linalg.norm(factor, 2)
        return Floor(factor @ factor.T, np.float64(np.inf))
