"""Type-II Anderson acceleration of a fixed-point iteration s ↦ s + r(s)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

MEMORY = 20
_RIDGE = 1e-10


class History(NamedTuple):
    """The latest differences between steps, in a ring buffer. Unused rows are zero."""

    residuals: Array  # (MEMORY, D): differences of r
    images: Array  # (MEMORY, D): differences of s + r
    gram: Array  # residuals @ residualsᵀ
    used: Array  # (MEMORY,) bool
    slot: Array

    @classmethod
    def empty(cls, size: int, xp: Any) -> "History":
        rows, gram = xp.zeros((MEMORY, size)), xp.zeros((MEMORY, MEMORY))
        return cls(rows, rows, gram, xp.zeros(MEMORY, bool), xp.zeros((), int))

    def forget(self, condition: Array) -> "History":
        return self._replace(used=self.used & ~condition)

    def extrapolate(
        self, residual: Array, residual_change: Array, image_change: Array, valid: Array
    ) -> tuple["History", Array]:
        """Record a difference if it is valid, and return the correction to the plain step."""
        scale = jax.lax.rsqrt(residual_change @ residual_change + jnp.finfo(residual.dtype).tiny)
        residuals = self.residuals.at[self.slot].set(scale * residual_change)
        images = self.images.at[self.slot].set(scale * image_change)
        used = self.used.at[self.slot].set(valid)
        overlap = residuals @ (scale * residual_change)
        gram = self.gram.at[self.slot].set(overlap).at[:, self.slot].set(overlap)
        system = jnp.where(used & used[:, None], gram, 0.0) + _RIDGE * jnp.eye(MEMORY)
        factor = jax.lax.linalg.cholesky(system, symmetrize_input=False)
        mix = jax.scipy.linalg.cho_solve((factor, True), jnp.where(used, residuals @ residual, 0.0))
        slot = (self.slot + valid) % MEMORY
        return History(residuals, images, gram, used, slot), -(mix @ images)
