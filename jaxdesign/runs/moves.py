"""Continuous moves of all the runs of a sheet at once, by projected ascent along constraints."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.ascent import round_axes
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.linearised import Linearised, lengths
from jaxdesign.geometry.region import Region
from jaxdesign.runs.constraint_stack import ConstraintStack
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.runtime import QUICK_COMPILATION

_STEPS = 60
# In z. The exchange has found the right neighbourhood, and the value errs by the last one squared.
_FIRST_STEP, _LAST_STEP = 0.05, 3e-4
_MOMENTUM = 0.7


class Frames(NamedTuple):
    """The constraints of each piece, and the axes in which a run moves within it."""

    every: Region  # the constraints of all the pieces
    own: Any  # (pieces, m): those of each, with repeats to fill the row
    axes: Any  # (pieces, n, n): in which it is about round; 0 for a variable that must not move

    @classmethod
    def of(
        cls,
        domain: Domain,
        stack: ConstraintStack | None,
        clouds: list[np.ndarray],
        free: np.ndarray,
    ) -> "Frames":
        n, stack = len(free), stack or ConstraintStack.of(domain)
        every = Region(Frame(np.zeros(n), np.ones(n)), stack.constraints, stack.equality)
        tying = (stack.constraints.uses & free).any(axis=1)
        rows = [np.flatnonzero(members * tying) for members in stack.members.T]
        own = np.array([np.resize(each, max(map(len, rows))) for each in rows])
        axes = np.zeros((len(clouds), n, n))
        for piece, cloud, own_axes in zip(domain.pieces, clouds, axes, strict=True):
            moving = free & ~np.isin(range(n), list(piece.levels))
            own_axes[np.ix_(moving, moving)] = round_axes(cloud[:, moving])
        return cls(every, own, axes)

    def near(self, z: Array, parts: Array) -> Linearised:
        """The constraints of each run's piece around it, in the axes of that piece."""
        own, run = self.own[parts], jnp.arange(len(z))[:, None]
        distances, normals = self.every.distances(z, jnp)
        near = Linearised(distances[run, own], normals[run, own], self.every.equality[own])
        return near.in_axes(self.axes[parts], jnp)


@partial(jax.jit, compiler_options=QUICK_COMPILATION)
def move(surrogate: Surrogate, frames: Frames, z: Array, parts: Array) -> Array:
    """The runs (N, n) after the ascent, which may leave them slightly outside the space."""
    import optax  # It takes a while to import.

    schedule = optax.exponential_decay(_FIRST_STEP, _STEPS, _LAST_STEP / _FIRST_STEP)
    optimiser, axes = optax.sgd(schedule, momentum=_MOMENTUM), frames.axes[parts]

    def slope(z: Array) -> Array:
        values, pullback = jax.vjp(lambda z: surrogate.basis(z, jnp), z)
        pull = surrogate.local(surrogate.information(values), jnp).pull
        return pullback(values @ pull @ pull.T)[0]

    def step(carry: tuple[Array, optax.OptState], count: Array) -> tuple[tuple, None]:
        z, state = carry
        near, uphill = frames.near(z, parts), (slope(z)[:, None] @ axes)[:, 0]
        uphill /= lengths(uphill, jnp)
        ascent = near.touched(schedule(count)).bend(uphill, jnp, jax.lax.fori_loop)
        ascent /= jnp.maximum(lengths(ascent, jnp), _LAST_STEP)
        change, state = optimiser.update(-ascent, state)
        change = near.bend(change, jnp, jax.lax.fori_loop)
        return (jnp.clip(z + (axes @ change[..., None])[..., 0], -1.0, 1.0), state), None

    return jax.lax.scan(step, (z, optimiser.init(z)), jnp.arange(_STEPS))[0][0]
