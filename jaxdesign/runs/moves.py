"""Continuous moves of all the runs of many designs, by projected ascent along the walls."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.geometry.ascent import round_axes
from jaxdesign.geometry.linearised import Linearised
from jaxdesign.geometry.region import Region
from jaxdesign.model.survey import Survey
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.solver.transforms import each

_STEPS = 40
_FIRST_STEP = 0.15  # over the model's degree: the exchange has found the right neighbourhood
_LAST_STEP = 1e-3
_MOMENTUM = 0.5


class Walls(NamedTuple):
    """The constraints of all the parts in one stack, so that a union costs one compilation."""

    every: Region
    own: Any  # (parts, m): those of each part, with repeats to fill the row
    axes: Any  # (parts, n, n): in which each part is about round

    @classmethod
    def of(cls, survey: Survey) -> "Walls":
        domain = survey.instance.domain
        n, counts = len(domain.frame.half), [len(region.equality) for region in domain.regions]
        terms = [t for piece in domain.pieces for t in piece.polynomials]
        every = Region(
            Frame(np.zeros(n), np.ones(n)),
            Polynomials.stack([domain.frame.shift(t) for t in terms], n, unit=True),
            np.concatenate([region.equality for region in domain.regions]),
        )
        ranges = np.split(np.arange(len(terms)), np.cumsum(counts)[:-1])
        own = np.array([np.resize(indices, max(counts)) for indices in ranges])
        return cls(every, own, np.array([round_axes(cloud) for cloud in survey.clouds]))

    def near(self, z: Array, parts: Array) -> Linearised:
        """The constraints of each run's part around it, in the axes of that part."""
        own, run = self.own[parts], jnp.arange(len(z))[:, None]
        distances, normals = self.every.distances(z, jnp)
        near = Linearised(distances[run, own], normals[run, own], self.every.equality[own])
        return near.in_axes(self.axes[parts], jnp)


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
            near, uphill = walls.near(z, parts), (slope(z)[:, None] @ axes)[:, 0]
            ascent = near.touched(schedule(count)).bend(uphill, jnp, jax.lax.fori_loop)
            ascent /= jnp.linalg.norm(ascent, axis=1, keepdims=True) + jnp.finfo(z.dtype).eps
            change, state = optimiser.update(-ascent, state)
            change = near.bend(change, jnp, jax.lax.fori_loop)
            return (jnp.clip(z + (axes @ change[..., None])[..., 0], -1.0, 1.0), state), None

        return jax.lax.scan(step, (z, optimiser.init(z)), jnp.arange(_STEPS))[0][0]

    return each(one_start, starts)
