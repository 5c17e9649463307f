"""The D criterion. The user's basis only multiplies its value by a constant."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxdesign.criteria.base import Criterion, Expansion
from jaxdesign.pytree import pytree

# Of the largest eigenvalue: by how much rounding may have raised the others.
_ROUNDING = 1e-15


@pytree
@dataclass(frozen=True)
class Determinant(Criterion):
    """exp(log_scale) · det(M)^(1/p)."""

    log_scale: Any

    def local(self, root: Any, xp: Any = np) -> Expansion:
        """log det (I + Δ) = trace Δ − ½ ‖Δ‖² + …"""
        p = len(root)
        value = self._value(root, xp)
        shares, curvature = xp.full(p, 1 / p), xp.full((p, p), 1 / p)
        return Expansion(value, xp.linalg.inv(root), shares, curvature, xp.zeros((p, p)), 0.0)

    def slope(self, root: Any, inverse: Any, xp: Any = np) -> tuple[Any, Any]:
        return self._value(root, xp), inverse @ inverse.T / len(root)

    def _value(self, root: Any, xp: Any) -> Any:
        return self.log_scale + 2 * xp.log(xp.abs(root.diagonal())).mean()

    def log_polar(self, dual: np.ndarray) -> float:
        """p · det(N)^(1/p), by the inequality of the arithmetic and geometric means."""
        values = np.linalg.eigvalsh(dual)
        values -= _ROUNDING * values[-1]
        if not values[0] > 0:
            return -np.inf
        return float(np.log(len(values) * values).mean() - self.log_scale)

    def turned(self, whitening: Any, xp: Any = np) -> Self:
        shift = 2 * xp.linalg.slogdet(whitening)[1] / len(whitening)
        return replace(self, log_scale=self.log_scale - shift)
