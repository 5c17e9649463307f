"""Type-II Anderson acceleration of a fixed-point iteration s ↦ s + r(s)."""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg as sl
from jax import Array

from jaxdesign.solver.control import put

MEMORY = 20
_RIDGE = 1e-10 * np.eye(MEMORY)
# A difference of 0 is scaled as if it had this square, so that its image stays within float32.
_TINY = 1e-50
# A longer history does not fit in the cache. Its images only steer, so they are kept in float32.
_LONG = 20_000


class History(NamedTuple):
    """The latest differences between steps, in a ring buffer. Unused rows are zero."""

    residuals: Array  # (MEMORY, D): differences of r
    images: Array  # (MEMORY, D): differences of s + r
    gram: Array  # residuals @ residualsᵀ
    right: Array  # residuals @ r, for the last r
    used: Any  # (MEMORY,) bool
    slot: Array

    @classmethod
    def empty(cls, size: int, xp: Any) -> "History":
        residuals = xp.zeros((MEMORY, size))
        images = xp.zeros((MEMORY, size), np.float32 if size > _LONG else float)
        gram, right = xp.zeros((MEMORY, MEMORY)), xp.zeros(MEMORY)
        return cls(residuals, images, gram, right, xp.zeros(MEMORY, bool), xp.zeros((), int))

    def forget(self, condition: Array) -> "History":
        return self._replace(used=self.used & ~condition)

    def extrapolate(
        self, residual: Array, residual_change: Array, image_change: Array, valid: Array
    ) -> tuple["History", Array]:
        """Record a difference if it is valid, and return the correction to the plain step.

        `residual_change` leads from the last call's residual to this one, valid or not.
        """
        xp = residual.__array_namespace__()
        length = xp.sqrt(residual_change @ residual_change + _TINY)
        unit = residual_change / length
        residuals = put(self.residuals, self.slot, unit)
        images = put(self.images, self.slot, (image_change / length).astype(self.images.dtype))
        used, overlap = put(self.used, self.slot, valid), residuals @ unit
        gram = put(put(self.gram, self.slot, overlap), (slice(None), self.slot), overlap)
        # R·r = R·(last r) + R·change, which spares a second pass over the history.
        right = put(self.right + length * overlap, self.slot, unit @ residual)
        system = xp.where(used & used[:, None], gram, 0.0) + _RIDGE
        mix = _solve(system, xp.where(used, right, 0.0)).astype(images.dtype)
        slot = (self.slot + valid) % MEMORY
        return History(residuals, images, gram, right, used, slot), -(mix @ images)


def _solve(system: Any, right: Any) -> Any:
    """NaN if the system is not definite. The step that follows is then undone."""
    if isinstance(system, np.ndarray):
        _, solution, failed = sl.lapack.dposv(system, right, lower=1)
        return np.nan * right if failed else solution
    factor = jax.lax.linalg.cholesky(system, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), right)
