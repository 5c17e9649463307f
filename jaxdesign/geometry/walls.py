"""A region as moving points meet it: ranges on the plain axes, and a core that ties the others.

A plain axis needs no normals, so a move in a box of many variables costs no more than a clip.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.linearised import Linearised, blocked, dot, lengths
from jaxdesign.geometry.loops import Loop
from jaxdesign.geometry.projection import HELD_STEPS, STEPS, project
from jaxdesign.geometry.region import ON_BOUNDARY, Region

# A move along a curved constraint leaves it by its square, and each of Newton's steps squares that.
# NumPy goes on with the few points that need more.
_LANDING_STEPS = 3
# Landing may shift a point by this share of its move. Beside an apex it would undo the whole gain.
_ASTRAY = 0.5
# A gap this small, as a share of the gradient, is the rounding of one that has been closed.
_CLOSED = 1e-9


class Walls(NamedTuple):
    """A pytree. With j plain and k tied axes, z = (z @ plain) @ plainᵀ + (z @ tied) @ tiedᵀ."""

    plain: Any  # (n, j): columns of the identity
    tied: Any  # (n, k): the others
    low: Any  # (j,): the ends of the ranges, in z
    high: Any
    half: Any  # (j,): the half-widths of the part's box; 0 for an axis with levels, which stays
    core: Region  # on the tied axes

    @classmethod
    def of(cls, region: Region) -> "Walls":
        split, axes = region.split(), np.eye(len(region.frame.half))
        plain, on = split.plain, np.flatnonzero(~split.plain)
        low = np.maximum(region.frame.outward(-1.0), split.low)
        high = np.minimum(region.frame.outward(1.0), split.high)
        half = region.frame.half * ~region.stepped
        core = region.on_axes(on, split) if plain.any() else region
        return cls(axes[:, plain], axes[:, on], low[plain], high[plain], half[plain], core)

    @classmethod
    def whole(cls, region: Region) -> "Walls":
        """With every axis tied, which needs no look at the constraints: they may be traced."""
        n, none = len(region.frame.half), np.zeros(0)
        return cls(np.zeros((n, 0)), np.eye(n), none, none, none, region)

    def joined(self, plain: Any, tied: Any) -> Any:
        return plain @ self.plain.T + tied @ self.tied.T


class Footing(NamedTuple):
    """How ℓ points stand among the m constraints of the core, in the axes of a chart."""

    uphill: Any  # (ℓ, j + k): a gradient, less what the walls block
    near: Linearised  # the constraints that block it are forced


class Chart(NamedTuple):
    """Axes of its own for each of ℓ points. A move u changes z by scales·u, or by axes @ u."""

    walls: Walls
    scales: Any  # (ℓ, j)
    axes: Any  # (ℓ, k, k), in half-widths of the core's box

    @classmethod
    def orthonormal(cls, walls: Walls, metric: np.ndarray) -> "Chart":
        """Axes of length 1 in a metric (ℓ, n, n) on z. Those of different kinds stay apart."""
        half = walls.core.frame.half
        squares = np.diagonal(metric, axis1=1, axis2=2) @ walls.plain
        root = np.linalg.cholesky((walls.tied * half).T @ metric @ (walls.tied * half))
        return cls(walls, (walls.half > 0) / np.sqrt(squares), np.linalg.inv(root).mT)

    def footing(self, z: Any, gradient: Any, xp: Any = np, loop: Loop = None) -> Footing:
        """The nearest direction to a gradient in z that no wall blocks."""
        walls, core = self.walls, self.walls.core
        x, along = z @ walls.plain, gradient @ walls.plain * self.scales
        along *= xp.where(along > 0, walls.high - x, x - walls.low) > ON_BOUNDARY * walls.half
        distances, normals = core.distances(z @ walls.tied, xp)
        near = Linearised(distances, normals, core.equality).in_axes(self.axes, xp)
        rise = dot(self.axes.mT, (gradient @ walls.tied * core.frame.half)[:, None], xp)
        cone = near._replace(distances=blocked(distances, ON_BOUNDARY) * ~core.equality)
        uphill = cone.bend(rise, xp, loop)
        gaps = cone.distances + dot(cone.normals, uphill[:, None], xp)
        held = core.equality | (gaps <= _CLOSED * lengths(rise, xp))
        return Footing(xp.concatenate([along, uphill], axis=1), near._replace(forced=held))

    def moved(
        self, z: Any, footing: Footing, move: Any, xp: Any = np, loop: Loop = None
    ) -> tuple[Any, Any, Any]:
        """The points after a move, the move as the walls bent it, and which of its entries landed.

        A point that does not land near its aim, as at a cusp, stays where it is in the core.
        """
        walls, core, j = self.walls, self.walls.core, self.scales.shape[1]
        x, tied = z @ walls.plain, z @ walls.tied
        along = move[:, :j] * (footing.uphill[:, :j] != 0)
        plain = xp.minimum(xp.maximum(x + self.scales * along, walls.low), walls.high)
        along = (plain - x) / xp.where(self.scales > 0, self.scales, 1.0)
        bent, landed = footing.near.bend(move[:, j:], xp, loop), xp.ones((len(z), 1), bool)
        if len(core.equality):
            step = dot(self.axes, bent[:, None], xp)
            aimed, held = tied + step * core.frame.half, footing.near.forced
            steps = (HELD_STEPS, STEPS) if loop is None else (_LANDING_STEPS - 1, _LANDING_STEPS)
            trial, distances = project(core, aimed, held, steps=steps, xp=xp, loop=loop)
            off = lengths((trial - aimed) / core.frame.half, xp) - _ASTRAY * lengths(step, xp)
            outside = xp.abs(core.misses(distances, xp)).max(axis=1, keepdims=True)
            landed = xp.maximum(off, outside) <= ON_BOUNDARY
            tied = xp.where(landed, trial, tied)
        landed = landed | (np.arange(z.shape[1]) < j)
        return walls.joined(plain, tied), xp.concatenate([along, bent], axis=1) * landed, landed
