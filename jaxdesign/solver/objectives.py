"""Convex functions of one symmetric matrix M, each in the form that ADMM can take apart.

ADMM keeps a block X for the function. It alternates `prox` on X with a least-squares fit of M
to `read(X)`, after which `write` completes the block around the new M. `rho` is the penalty.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.solver.spectral import map_eigenvalues, project_psd

# Keeps the anchor of a power mean invertible where the optimum is singular.
_ANCHOR_RIDGE = 1e-13
# A design leaves out weights this small, and without them the gradient would be too steep.
_FIXED_RIDGE = 1e-10
# The anchor keeps a share of its past, because a single iterate may be singular.
_DAMPING = 0.9


class Objective(Protocol):
    """What the solver needs of an objective. Implementations are pytrees."""

    def start(self, matrix: Any) -> Any:
        """A block that suits the guess M, in NumPy or in JAX as M is."""

    def prox(self, block: Array, rho: Array) -> Array: ...

    def read(self, block: Array, rho: Array) -> Array: ...

    def write(self, matrix: Array, block: Array, rho: Array) -> Array: ...

    def slope(self, dual: Array) -> Array:
        """Minus the objective's gradient in M, from the block's dual."""

    def refresh(self, block: Array) -> tuple[Self, Array]:
        """The objective to go on with after a round, and how far it moved."""

    def fixed_at(self, matrix: np.ndarray) -> Self:
        """The objective to go on with, on the host, once the optimal M is known."""


class _Exact:
    """An objective that needs no upkeep."""

    def refresh(self, block: Array) -> tuple[Self, Array]:
        return self, jnp.zeros(())

    def fixed_at(self, matrix: np.ndarray) -> Self:
        return self


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogDet(_Exact):
    """-log det M."""

    def start(self, matrix: Any) -> Any:
        return matrix - np.eye(len(matrix))

    def prox(self, block: Array, rho: Array) -> Array:
        def root(e: Array) -> Array:
            size = jnp.abs(e) + jnp.sqrt(e * e + 4 / rho)
            return jnp.where(e > 0, size / 2, 2 / (rho * size))

        return map_eigenvalues(root, block)

    def read(self, block: Array, rho: Array) -> Array:
        return block

    def write(self, matrix: Array, block: Array, rho: Array) -> Array:
        return matrix

    def slope(self, dual: Array) -> Array:
        return dual


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Floor(_Exact):
    """The constraint 0 ⪯ M - floor ⪯ headroom·I. No headroom fixes M."""

    floor: Any
    headroom: Any

    def start(self, matrix: Any) -> Any:
        return matrix - self.floor

    def prox(self, block: Array, rho: Array) -> Array:
        return map_eigenvalues(lambda e: jnp.clip(e, 0.0, self.headroom), block)

    def read(self, block: Array, rho: Array) -> Array:
        return block + self.floor

    def write(self, matrix: Array, block: Array, rho: Array) -> Array:
        return matrix - self.floor

    def slope(self, dual: Array) -> Array:
        return dual


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bordered(_Exact):
    """trace(Bᵀ M⁻ B) - ⟨tilt, M⟩, as the least trace of S with [[M, B], [Bᵀ, S]] ⪰ 0."""

    border: Any  # B, (p, r)
    tilt: Any  # (p, p)

    def start(self, matrix: Any) -> Any:
        border, xp = self.border, matrix.__array_namespace__()
        return xp.block([[matrix, border], [border.T, border.T @ border]])

    def prox(self, block: Array, rho: Array) -> Array:
        return project_psd(block)

    def read(self, block: Array, rho: Array) -> Array:
        p = len(self.border)
        return block[:p, :p] + self.tilt / rho

    def write(self, matrix: Array, block: Array, rho: Array) -> Array:
        p, r = self.border.shape
        corner = block[p:, p:] - jnp.eye(r) / rho
        return jnp.block([[matrix, self.border], [self.border.T, corner]])

    def slope(self, dual: Array) -> Array:
        p = len(self.border)
        return dual[:p, :p] + self.tilt


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PowerMean(Bordered):
    """-p·log φ_q, through the bordered objective that has its gradient at an anchor matrix.

    φ_q acts on (Fᵀ M⁻ F)⁻¹ if q <= 0 and on Fᵀ M F if q > 0. Each round moves the anchor toward
    the iterate, so a fixed point is a minimum of the true objective. The share of the gradient
    that goes into the border is chosen so that the curvatures agree too, where q allows it.
    """

    factor: Array  # F, (p, r)
    q: Array
    anchor: Any  # (p, p)
    rate: Any  # the share of the way to the iterate that the anchor moves in a round
    direct: bool = field(metadata={"static": True})  # q > 0

    @classmethod
    def at(cls, anchor: Any, factor: Any, q: Any, direct: bool, xp: Any = jnp) -> "PowerMean":
        p = len(anchor)
        root = xp.linalg.cholesky(anchor + _ANCHOR_RIDGE * xp.trace(anchor) * xp.eye(p))
        inverse = xp.linalg.inv(root)
        white = root.T @ factor if direct else inverse @ factor
        left, sizes, right = xp.linalg.svd(white, full_matrices=False)
        shares = (sizes / sizes[0]) ** (2 * xp.abs(q))
        shares = p * shares / shares.sum()
        curved = (1 - q) / 2 if direct else 1.0
        border = root @ (left * xp.sqrt(curved * shares)) @ right
        axes = inverse.T @ left
        # Below q = -1 the border is flatter than φ_q, by (1 - q) / 2, and a full step overshoots.
        rate = _DAMPING * xp.minimum(1.0, 2 / xp.maximum(1 - q, 1.0))
        tilt = (axes * ((1 - curved) * shares)) @ axes.T
        return cls(border, tilt, factor, q, anchor, rate, direct)

    def refresh(self, block: Array) -> tuple[Self, Array]:
        p = len(self.anchor)
        anchor = self.anchor + self.rate * (block[:p, :p] - self.anchor)
        moved = self.at(anchor, self.factor, self.q, self.direct)
        change = jnp.hypot(
            *map(jnp.linalg.norm, (moved.border - self.border, moved.tilt - self.tilt))
        )
        new = (
            replace(self, border=moved.border, tilt=moved.tilt, anchor=anchor),
            change / moved.rate,
        )
        return jax.tree.map(partial(jnp.where, self.rate > 0), new, (self, 0.0))

    def fixed_at(self, matrix: np.ndarray) -> Self:
        anchor = matrix + _FIXED_RIDGE * np.eye(len(matrix))
        moved = self.at(anchor, self.factor, self.q, self.direct, np)
        border, tilt = moved.border, moved.tilt
        if self.direct:
            # Near a singular M the border has a kink that φ_q has not, so only the slope is kept.
            border, tilt = np.zeros_like(border), tilt * 2 / (1 + self.q)
        return replace(self, border=border, tilt=tilt, anchor=anchor, rate=np.zeros(()))
