"""Points that follow a region as its walls move. Nothing here calls LAPACK, so it all batches."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.geometry.region import ON_BOUNDARY, Region

_HELD_STEPS = 3
_FREE_STEPS = 5
_VARIETY_STEPS = 10
# A wall whose normal is this near the span of the earlier ones, in squared distance, is skipped.
_DEPENDENT = 1e-8
# A carried point this far outside is lost.
_ARRIVED = 1e-3
_CLIMBS = 40
_FIRST_CLIMB, _LAST_CLIMB = 0.3, 1e-5


class Cloud(NamedTuple):
    """Points of one part, and how they lay among its m walls."""

    points: Any  # (C, n)
    held: Any  # (C, m): the walls that each was on
    inside: Any  # (C,): the others lie on a piece of the variety that the inequalities hide

    @classmethod
    def of(cls, region: Region, points: np.ndarray) -> "Cloud":
        inside = region.violation(points) <= ON_BOUNDARY
        return cls(points, np.abs(region.distances(points)[0]) <= ON_BOUNDARY, inside)

    def carried(self, region: Region) -> tuple[Array, Array]:
        """The points in another region, on their walls where those bound it; and which came."""
        binding = self.inside[:, None] | region.equality

        def step(count: Array, z: Array) -> Array:
            distances, normals = region.distances(z, jnp)
            forced = region.equality | (self.held & (count < _HELD_STEPS))
            move = _comply(jnp.zeros_like(z), jnp.where(binding, distances, 1.0), normals, forced)
            return z + region.frame.half * _shortened(move)

        z = jax.lax.fori_loop(0, _HELD_STEPS + _FREE_STEPS, step, jnp.asarray(self.points))
        return z, violation(region, z) <= _ARRIVED


def violation(region: Region, z: Array) -> Array:
    """How far outside each point lies."""
    return jnp.abs(region.misses(region.distances(z, jnp)[0], jnp)).max(axis=1)


def onto_variety(region: Region, z: Any) -> Array:
    """Nearby points that meet the equalities, with the derivative that keeps them there."""

    def step(region: Region, z: Array) -> Array:
        distances, normals = region.distances(z, jnp)
        distances = jnp.where(region.equality, distances, jnp.inf)
        move = _comply(jnp.zeros_like(z), distances, normals, region.equality)
        return z + region.frame.half * _shortened(move)

    fixed = jax.lax.stop_gradient(region)
    return step(region, jax.lax.fori_loop(0, _VARIETY_STEPS, lambda _, z: step(fixed, z), z))


def climb(region: Region, height: Any, z: Array, degree: int) -> Array:
    """Ascend height(z), of shape (ℓ,), within the region, by steps of shrinking length."""
    lengths = np.r_[np.geomspace(_FIRST_CLIMB / degree, _LAST_CLIMB, _CLIMBS), np.zeros(3)]

    def step(z: Array, length: Array) -> tuple[Array, None]:
        distances, normals = region.distances(z, jnp)
        ascent = jax.grad(lambda z: height(z).sum())(z) * region.frame.half
        # What the walls block is taken out first, or it would use up the step's length.
        touched = jnp.where(region.equality | (distances <= length / 4), 0.0, jnp.inf)
        ascent = _comply(ascent, touched, normals, region.equality)
        ascent *= length / (jnp.linalg.norm(ascent, axis=1, keepdims=True) + _DEPENDENT)
        move = _comply(ascent, distances, normals, region.equality)
        return z + region.frame.half * _shortened(move), None

    return jax.lax.scan(step, z, lengths)[0]


def _comply(move: Array, distances: Array, normals: Array, forced: Any) -> Array:
    """Bend moves (ℓ, n) onto each wall that they would cross or are forced to, wall by wall.

    Each wall is met without leaving the earlier ones, so acute corners cause no zigzag.
    """

    def meet(carry: tuple[Array, Array], wall: tuple[Array, ...]) -> tuple[Any, None]:
        (move, free), (distance, normal, force) = carry, wall
        miss = distance + (normal * move).sum(axis=1)
        along = (free * normal[:, None]).sum(axis=2)
        size = (along * normal).sum(axis=1)
        active = (force | (miss < 0)) & (size > _DEPENDENT)
        unit = along * (active / jnp.where(active, size, 1.0))[:, None]
        move = move - jnp.where(active, miss, 0.0)[:, None] * unit
        return (move, free - unit[:, :, None] * along[:, None]), None

    count, n = move.shape
    walls = (distances.T, normals.swapaxes(0, 1), jnp.broadcast_to(forced, distances.shape).T)
    return jax.lax.scan(meet, (move, jnp.broadcast_to(jnp.eye(n), (count, n, n))), walls)[0][0]


def _shortened(move: Array) -> Array:
    """No longer than the half-width of the box, past which the linear model means nothing."""
    return move * jax.lax.rsqrt(jnp.maximum((move**2).sum(axis=1, keepdims=True), 1.0))
