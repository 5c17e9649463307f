"""The D criterion. The user's basis only multiplies its value by a constant."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.criteria.base import Expansion, inverse_root
from jaxdesign.solver.objectives import LogDet


@dataclass(frozen=True)
class Determinant:
    """exp(log_scale) · det(M)^(1/p)."""

    log_scale: float
    smoothings: tuple[float, ...] = (0.0,)

    def log_value(self, rows: np.ndarray) -> float:
        expansion = self.expand(rows, 0.0)
        return -np.inf if expansion is None else expansion.value

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        frame = inverse_root(rows)
        if frame is None:
            return None
        p = len(frame)
        value = self.log_scale - 2 * float(np.log(np.abs(frame.diagonal())).sum()) / p
        return Expansion(
            value, frame, np.full(p, 1 / p), np.full((p, p), 1 / p), np.zeros((p, p)), 0.0
        )

    def log_polar(self, weight: np.ndarray) -> float:
        values = np.linalg.eigvalsh(weight)
        if not values[0] > 0:
            return -np.inf
        return float(np.log(len(values) * values).mean()) - self.log_scale

    def objective(self, whitening: np.ndarray) -> LogDet:
        return LogDet()
