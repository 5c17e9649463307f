"""Convex functions of one symmetric matrix M, each in the form that ADMM can take apart.

ADMM keeps a block X for the function. It alternates `prox` on X with a least-squares fit of M
to `read(X)`, after which `write` completes the block around the new M. `rho` is the penalty.
All but `Anchored` also take a stack of matrices, and add up over it.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import jax
import numpy as np
from jax import Array

from jaxdesign.solver.control import select

# Keeps the anchor invertible where the optimum is singular.
_ANCHOR_RIDGE = 1e-13
# A design leaves out weights this small, and without them the gradient would be too steep.
_FIXED_RIDGE = 1e-10
# The anchor keeps a share of its past, because a single iterate may be singular.
_DAMPING = 0.9
# The determinant has the bend 1, which rounding must not put on either side.
_FLATTER = 1 - 1e-9


class Objective(Protocol):
    """What the solver needs of an objective. Implementations are pytrees."""

    def start(self, matrix: Any) -> Any:
        """A block that suits the guess M, in NumPy or in JAX as M is."""

    def prox(self, values: Array, rho: Array) -> Array:
        """The prox keeps the eigenvectors of the block, so it is given its eigenvalues alone."""

    def read(self, block: Array, rho: Array) -> Array: ...

    def write(self, matrix: Array, block: Array, rho: Array) -> Array: ...

    def slope(self, dual: Array) -> Array:
        """Minus the objective's gradient in M, from the block's dual."""

    def refresh(self, block: Array) -> tuple[Self, Array]:
        """The objective to go on with after a round, and how far it moved."""

    def fixed_at(self, matrix: Any) -> Self:
        """The objective to go on with once the optimal M is known."""


class _Exact:
    """An objective that needs no upkeep."""

    def refresh(self, block: Array) -> tuple[Self, Any]:
        return self, 0.0

    def fixed_at(self, matrix: Any) -> Self:
        return self


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogDet(_Exact):
    """-log det M."""

    def start(self, matrix: Any) -> Any:
        return matrix - np.eye(matrix.shape[-1])

    def prox(self, values: Array, rho: Array) -> Array:
        """Each eigenvalue e goes to (e + √(e² + 4/ρ)) / 2, in a form that does not cancel."""
        xp = values.__array_namespace__()
        size = xp.abs(values) + xp.sqrt(values * values + 4 / rho)
        return xp.where(values > 0, size / 2, 2 / (rho * size))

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

    def prox(self, values: Array, rho: Array) -> Array:
        xp = values.__array_namespace__()
        return xp.minimum(xp.maximum(values, 0.0), self.headroom)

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
        return xp.block([[matrix, border], [border.mT, border.mT @ border]])

    def prox(self, values: Array, rho: Array) -> Array:
        return values.__array_namespace__().maximum(values, 0.0)

    def read(self, block: Array, rho: Array) -> Array:
        p = self.border.shape[-2]
        return block[..., :p, :p] + self.tilt / rho

    def write(self, matrix: Array, block: Array, rho: Array) -> Array:
        p, r = self.border.shape[-2:]
        xp, corner = block.__array_namespace__(), block[..., p:, p:] - np.eye(r) / rho
        rows = [matrix, self.border], [self.border.mT, corner]
        return xp.concatenate([xp.concatenate(row, axis=-1) for row in rows], axis=-2)

    def slope(self, dual: Array) -> Array:
        p = self.border.shape[-2]
        return dual[..., :p, :p] + self.tilt


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Anchored(Bordered):
    """-p·log φ for any smooth, concave, homogeneous φ: the bordered objective that has its
    gradient at an anchor matrix.

    Each round moves the anchor toward the iterate, so a fixed point is a minimum of the true
    objective. With G the gradient of p·log φ at M, the border B and the tilt satisfy

        M⁻¹ B Bᵀ M⁻¹ = c·G,    tilt = (1 − c)·G,

    where c makes the curvatures agree too, if φ is flatter than the determinant, and else is 1.
    """

    function: Any  # a pytree; `function.local(root, xp)` expands log φ at rootᵀ root
    anchor: Any  # (p, p)
    rate: Any  # the share of the way to the iterate that the anchor moves in a round

    @classmethod
    def at(cls, function: Any, anchor: Any, xp: Any = np, *, fixed: bool = False) -> "Anchored":
        p = len(anchor)
        root = xp.linalg.cholesky(anchor + _ANCHOR_RIDGE * xp.trace(anchor) * xp.eye(p))
        local = function.local(root.T, xp)
        axes, shares = root.T @ local.frame, p * local.shares
        bend = xp.trace(local.curvature)  # 1 − q, for Kiefer's φ_q
        # Near a singular M the border has a kink that a flat φ has not. So once M is known, only
        # the slope is kept.
        curved = xp.where(bend < _FLATTER, 0.0 if fixed else xp.maximum(bend, 0.0) / 2, 1.0)
        border = root @ (axes * xp.sqrt(curved * shares)) @ axes.T
        tilt = (local.frame * ((1 - curved) * shares)) @ local.frame.T
        # Past a bend of 2 the border is flatter than φ, and a full step overshoots.
        rate = (0.0 if fixed else _DAMPING) * 2 / xp.maximum(bend, 2.0)
        return cls(border, tilt, function, anchor, rate)

    def refresh(self, block: Array) -> tuple["Anchored", Any]:
        p, xp = len(self.anchor), block.__array_namespace__()
        try:
            moved = self.at(
                self.function, self.anchor + self.rate * (block[:p, :p] - self.anchor), xp
            )
        except np.linalg.LinAlgError:  # where JAX gives NaN
            return select(self.rate > 0, (self, np.nan), (self, 0.0), xp)
        changes = moved.border - self.border, moved.tilt - self.tilt
        drift = xp.hypot(*map(xp.linalg.norm, changes)) / moved.rate
        return select(self.rate > 0, (moved, drift), (self, 0.0), xp)

    def fixed_at(self, matrix: Any) -> "Anchored":
        anchor = matrix + _FIXED_RIDGE * np.eye(len(matrix))
        return self.at(self.function, anchor, matrix.__array_namespace__(), fixed=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Separable(_Exact):
    """A sum over the diagonal blocks of M, which come as one stack for each of the `parts`."""

    parts: tuple[Objective, ...]

    def start(self, matrix: Any) -> Any:
        return tuple(part.start(one) for part, one in zip(self.parts, matrix, strict=True))

    def prox(self, values: Any, rho: Array) -> Any:
        return tuple(part.prox(one, rho) for part, one in zip(self.parts, values, strict=True))

    def read(self, block: Any, rho: Array) -> Any:
        return tuple(part.read(one, rho) for part, one in zip(self.parts, block, strict=True))

    def write(self, matrix: Any, block: Any, rho: Array) -> Any:
        triples = zip(self.parts, matrix, block, strict=True)
        return tuple(part.write(one, own, rho) for part, one, own in triples)

    def slope(self, dual: Any) -> Any:
        return tuple(part.slope(one) for part, one in zip(self.parts, dual, strict=True))
