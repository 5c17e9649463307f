"""Type-II Anderson acceleration of a fixed-point iteration s ↦ s + r(s)."""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg as sl
from jax import Array

from jaxdesign.solver.control import put

MEMORY = 20
_RIDGE = 1e-10 * np.eye(MEMORY)
_TINY = float(np.finfo(float).tiny)


class History(NamedTuple):
    """The latest differences between steps, in a ring buffer. Unused rows are zero."""

    residuals: Array  # (MEMORY, D): differences of r
    images: Array  # (MEMORY, D): differences of s + r
    gram: Array  # residuals @ residualsᵀ
    used: Array  # (MEMORY,) bool
    slot: Array

    @classmethod
    def empty(cls, size: int, xp: Any) -> "History":
        residuals, images, gram = (xp.zeros((MEMORY, width)) for width in (size, size, MEMORY))
        return cls(residuals, images, gram, xp.zeros(MEMORY, bool), xp.zeros((), int))

    def forget(self, condition: Array) -> "History":
        return self._replace(used=self.used & ~condition)

    def extrapolate(
        self, residual: Array, residual_change: Array, image_change: Array, valid: Array
    ) -> tuple["History", Array]:
        """Record a difference if it is valid, and return the correction to the plain step."""
        xp = residual.__array_namespace__()
        scale = 1 / xp.sqrt(residual_change @ residual_change + _TINY)
        residuals = put(self.residuals, self.slot, scale * residual_change)
        images = put(self.images, self.slot, scale * image_change)
        used, overlap = put(self.used, self.slot, valid), residuals @ (scale * residual_change)
        gram = put(put(self.gram, self.slot, overlap), (slice(None), self.slot), overlap)
        system = xp.where(used & used[:, None], gram, 0.0) + _RIDGE
        mix = _solve(system, xp.where(used, residuals @ residual, 0.0))
        slot = (self.slot + valid) % MEMORY
        return History(residuals, images, gram, used, slot), -(mix @ images)


def _solve(system: Any, right: Any) -> Any:
    """NaN if the system is not definite. The step that follows is then undone."""
    if isinstance(system, np.ndarray):
        _, solution, failed = sl.lapack.dposv(system, right, lower=1)
        return np.nan * right if failed else solution
    factor = jax.lax.linalg.cholesky(system, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), right)
