"""Points that follow a region as its constraints move. Nothing calls LAPACK, so it all batches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.ascent import ascend
from jaxdesign.geometry.projection import project
from jaxdesign.geometry.region import ON_BOUNDARY, Region

# A small change of θ moves a constraint little, so three of Newton's steps bring a point back to
# those it was on. One more usually brings it inside the others, and else as many again follow.
_CARRYING_STEPS = (3, 4)
# From anywhere in the box, Newton's method reaches rounding in fewer steps than this.
_VARIETY_STEPS = 10
# A carried point this far outside is lost, and within the second figure it needs no more steps.
_ARRIVED, _SETTLED = 1e-3, 1e-6
# An ascent's step shrinks to 1e-5 in ten turns, which this leaves room for.
_ASCENT_STEPS = 40
# An ascent ends within the square of a step of a curved constraint, and each step squares that.
_LANDING_STEPS = 3
# A component that has just appeared is near a double root, where a step only halves the distance.
_SCOUTS, _SCOUTING_STEPS = 160, 30
_SCOUTED_BOXES = (1.0, 2.0, 4.0, 10.0, 100.0)  # as multiples of the part's own
_TRACED: dict[str, Any] = {"xp": jnp, "loop": jax.lax.fori_loop}


class Cloud(NamedTuple):
    """Points of one part, and how they lay among its m constraints."""

    points: Any  # (C, n)
    held: Any  # (C, m): the constraints that each was on
    inside: Any  # (C,): the others lie on a piece of the variety that the inequalities hide

    @classmethod
    def of(cls, region: Region, points: np.ndarray) -> "Cloud":
        inside = region.violation(points) <= ON_BOUNDARY
        return cls(points, np.abs(region.distances(points)[0]) <= ON_BOUNDARY, inside)

    def carried(self, region: Region) -> tuple[Array, Array]:
        """The points in another region, on their constraints if those bound it; and which came."""
        binding = self.inside[:, None] | region.equality

        def move(turn: Array, z: Array) -> tuple[Array, Array]:
            held = self.held & (turn == 0)
            z, distances = project(region, z, held, binding, _CARRYING_STEPS, **_TRACED)
            return z, jnp.abs(region.misses(distances, jnp)).max(axis=1, initial=0.0)

        def unless_there(turn: Array, at: tuple[Array, Array]) -> tuple[Array, Array]:
            there = (at[1] <= _SETTLED).all(where=self.inside) & (turn > 0)
            return jax.lax.cond(there, lambda: at, lambda: move(turn, at[0]))

        start = jnp.asarray(self.points), jnp.zeros(len(self.points))
        z, misses = jax.lax.fori_loop(0, 2, unless_there, start)
        return z, misses <= _ARRIVED


def scouts(region: Region, frame: Frame, ranges: Array) -> Array:
    """Points from all around the part, projected on it. They find components that no cloud had.

    They start within the plain `ranges` (2, n), in the user's units, and in ever larger boxes.
    """
    rng, n = np.random.default_rng(0), ranges.shape[1]
    shares = (rng.permuted(np.tile(np.arange(_SCOUTS), (n, 1)), axis=1).T + 0.5) / _SCOUTS
    z = region.frame.outward((2 * shares - 1) * np.resize(_SCOUTED_BOXES, _SCOUTS)[:, None])
    closed = jnp.isfinite(ranges).all(axis=0)
    low, high = jnp.where(closed, ranges, 0.0)
    ranged = closed & (np.arange(_SCOUTS) % 2 == 0)[:, None]
    z = jnp.where(ranged, frame.inward(low + shares * (high - low)), z)
    stride = jnp.maximum(jnp.abs(region.frame.inward(z)).max(axis=1) / 2, 1.0)
    return project(region, z, steps=(0, _SCOUTING_STEPS), stride=stride, **_TRACED)[0]


def violation(region: Region, z: Array) -> Array:
    """How far outside each point lies."""
    return region.violation(z, jnp)


def onto_variety(region: Region, z: Any) -> Array:
    """Nearby points that meet the equalities, with the derivative that keeps them there."""
    for at, count in ((jax.lax.stop_gradient(region), _VARIETY_STEPS), (region, 1)):
        z = project(at, z, binding=region.equality, steps=(0, count), **_TRACED)[0]
    return z


def climb(region: Region, height: Callable[[Array], Array], z: Array, degree: int) -> Array:
    """Local maxima within the region of height(z), which has shape (ℓ,)."""
    slope = jax.grad(lambda z: height(z).sum())
    z = ascend(region, slope, z, degree, steps=_ASCENT_STEPS, **_TRACED)
    return project(region, z, steps=(0, _LANDING_STEPS), **_TRACED)[0]
