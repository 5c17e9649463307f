"""Continuous moves of all the runs of many designs, by projected ascent along the walls."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.geometry.region import Region
from jaxdesign.recovery.peaks import cloud_axes, keep_inside
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.runs.surrogate import Surrogate, over_starts

_STEPS = 40
_FIRST_STEP = 0.15  # over the model's degree: the exchange has found the right neighbourhood
_LAST_STEP = 1e-3
_MOMENTUM = 0.5
# A wall this near, as a share of the step, counts as touched.
_TOUCHING = 0.3


class Walls(NamedTuple):
    """The constraints of all the parts in one stack, so that a union costs one compilation."""

    every: Region
    own: Any  # (parts, m): those of each part, with repeats to fill the row
    axes: Any  # (parts, n, n): in which each part is about round

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Walls":
        domain = hierarchy.instance.domain
        n, counts = len(domain.frame.half), [len(region.equality) for region in domain.regions]
        terms = [t for piece in domain.pieces for t in piece.polynomials]
        every = Region(
            Frame(np.zeros(n), np.ones(n)),
            Polynomials.stack([domain.frame.shift(t) for t in terms], n, unit=True),
            np.concatenate([region.equality for region in domain.regions]),
        )
        ranges = np.split(np.arange(len(terms)), np.cumsum(counts)[:-1])
        own = np.array([np.resize(indices, max(counts)) for indices in ranges])
        return cls(every, own, np.array([cloud_axes(cloud) for cloud in hierarchy.clouds]))

    def near(self, z: Array, parts: Array) -> tuple[Array, Array, Array]:
        """Each run's distances, normals and equality marks, in the axes of its part."""
        own, run = self.own[parts], jnp.arange(len(z))[:, None]
        distances, normals = self.every.distances(z, jnp)
        normals = normals[run, own] @ self.axes[parts]
        lengths = jnp.linalg.norm(normals, axis=2) + jnp.finfo(z.dtype).eps
        return distances[run, own] / lengths, normals / lengths[..., None], self.every.equality[own]


@jax.jit
def move(
    surrogate: Surrogate, basis: Basis, span: Array, walls: Walls, starts: tuple, used: Array
) -> Array:
    """The runs (S, N, n) after the ascent, which may leave them slightly outside the space.

    `starts` holds the points and their parts, and basis·span gives the scaled rows of the model.
    """
    import optax  # It takes a while to import.

    first = _FIRST_STEP / basis.degree
    schedule = optax.exponential_decay(first, _STEPS, _LAST_STEP / first)
    optimiser = optax.sgd(schedule, momentum=_MOMENTUM)

    def slope(z: Array) -> Array:
        rows, pullback = jax.vjp(lambda z: basis(z, jnp) @ span * used[:, None], z)
        local = surrogate(rows.T @ rows)
        root = local.frame @ local.pull
        return pullback(rows @ root @ root.T)[0]

    def one_start(start: tuple[Array, Array]) -> Array:
        z, parts = start
        axes = walls.axes[parts]

        def step(carry: tuple[Array, optax.OptState], count: Array) -> tuple[tuple, None]:
            z, state = carry
            distances, normals, equality = walls.near(z, parts)
            blocking = jnp.where(
                equality | (distances <= _TOUCHING * schedule(count)), 0.0, jnp.inf
            )
            ascent = keep_inside((slope(z)[:, None] @ axes)[:, 0], blocking, normals, equality.T)
            ascent /= jnp.linalg.norm(ascent, axis=1, keepdims=True) + jnp.finfo(z.dtype).eps
            change, state = optimiser.update(-ascent, state)
            change = keep_inside(change, distances, normals, equality.T)
            return (jnp.clip(z + (axes @ change[..., None])[..., 0], -1.0, 1.0), state), None

        return jax.lax.scan(step, (z, optimiser.init(z)), jnp.arange(_STEPS))[0][0]

    return over_starts(one_start, starts)
