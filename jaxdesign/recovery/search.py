"""Local maxima of a Christoffel polynomial on the space, climbed from many starts at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.criteria.base import psd_root
from jaxdesign.moments.basis import Basis
from jaxdesign.moments.instance import Instance
from jaxdesign.recovery.support import Support
from jaxdesign.region.polynomials import Polynomials
from jaxdesign.region.region import Region

STEPS = 40
_FIRST_STEP = 0.4  # over the model's degree: the maxima are about 2/degree apart
_LAST_STEP = 1e-4
_MOMENTUM = 0.3
_SWEEPS = 2
# A wall this near, as a share of the step, counts as touched.
_TOUCHING = 0.3
# Starts are climbed in chunks of one size, so that every search shares a compilation.
_CHUNK = 128
_SAME_MAXIMUM = 0.03
_THINNEST = 1e-6


class Christoffel(NamedTuple):
    """The polynomial ‖b·root‖² + multipliers·a, scaled to be 1 on an optimal support."""

    root: np.ndarray  # (p, p)
    multipliers: np.ndarray  # for the polynomials a that have required means

    @classmethod
    def scaled(cls, level: float, weight: np.ndarray, multipliers: np.ndarray) -> "Christoffel":
        """The polynomial of a dual solution, over its level."""
        level = abs(level) or 1.0
        return cls(psd_root(weight / level), multipliers / level)

    def __call__(self, instance: Instance, z: np.ndarray) -> np.ndarray:
        means = instance.means.polynomials.values(z) @ self.multipliers
        return ((instance.regressors(z) @ self.root) ** 2).sum(axis=1) + means


def maxima(
    instance: Instance, polynomial: Christoffel, starts: Support
) -> tuple[Support, np.ndarray]:
    """The distinct maxima reached from the starts, and their heights, highest first."""
    regressors, points = instance.regressors, starts.points.copy()
    data = (regressors.basis, regressors.span @ polynomial.root)
    means = (instance.means.polynomials, polynomial.multipliers)
    for region, rows in starts.by_region(instance):
        shape = cloud_axes(region.frame.inward(points[rows]))
        chunks = np.resize(points[rows], (-(-len(rows) // _CHUNK), _CHUNK, points.shape[1]))
        ends = [_climb(*data, *means, region, shape, chunk) for chunk in chunks]
        points[rows] = np.concatenate(ends)[: len(rows)]
    found = Support(points, starts.parts, np.zeros(starts.size))
    found = found.take(np.isfinite(points).all(axis=1)).inside(instance)
    found = found.take(np.argsort(-polynomial(instance, found.points), kind="stable"))
    found = found.merged(instance, _SAME_MAXIMUM)
    return found, polynomial(instance, found.points)


def cloud_axes(local: np.ndarray) -> np.ndarray:
    """Axes in which the starts fill about [-1, 1]ⁿ, so that a thin part is climbed like any."""
    centred = local - local.mean(axis=0)
    return psd_root(2 * centred.T @ centred / len(local) + _THINNEST**2 * np.eye(local.shape[1]))


@jax.jit
def _climb(
    basis: Basis,
    root: Array,
    means: Polynomials,
    multipliers: Array,
    region: Region,
    shape: Array,
    z: Array,
) -> Array:
    """Projected ascent, with steps of a length that shrinks on a fixed schedule."""
    import optax  # It takes a while to import, and flat moments need no search.

    def height(local: Array) -> Array:
        z = region.frame.outward(local)
        return ((basis(z, jnp) @ root) ** 2).sum() + (means.values(z, jnp) @ multipliers).sum()

    first = _FIRST_STEP / basis.degree
    schedule = optax.exponential_decay(first, STEPS, _LAST_STEP / first)
    optimiser = optax.sgd(schedule, momentum=_MOMENTUM)

    def step(carry: tuple[Array, optax.OptState], count: Array) -> tuple[tuple, None]:
        local, state = carry
        distances, normals = region.distances(region.frame.outward(local), jnp)
        normals = normals @ shape
        lengths = jnp.linalg.norm(normals, axis=2) + _THINNEST**2
        distances, normals = distances / lengths, normals / lengths[..., None]
        touching = region.equality | (distances <= _TOUCHING * schedule(count))
        ascent = jax.grad(height)(local) @ shape
        # What the walls block is taken out first, or it would use up the step's length.
        ascent = keep_inside(ascent, jnp.where(touching, 0.0, jnp.inf), normals, region.equality)
        ascent /= jnp.linalg.norm(ascent, axis=1, keepdims=True) + jnp.finfo(z.dtype).tiny ** 0.5
        move, state = optimiser.update(-ascent, state)
        local = local + keep_inside(move, distances, normals, region.equality) @ shape.T
        return (jnp.clip(local, -1.0, 1.0), state), None

    local = region.frame.inward(z)
    (local, _), _ = jax.lax.scan(step, (local, optimiser.init(local)), jnp.arange(STEPS))
    return region.frame.outward(local)


def keep_inside(move: Array, distances: Array, normals: Array, equality: Array) -> Array:
    """Bring a move within the linearised constraints, by Hildreth's method."""

    def one(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        move, pushes = carry
        j = k % len(equality)
        push = pushes[j] - distances[:, j] - (normals[:, j] * move).sum(axis=1)
        push = jnp.where(equality[j], push, jnp.maximum(push, 0.0))
        return move + (push - pushes[j])[:, None] * normals[:, j], pushes.at[j].set(push)

    start = (move, jnp.zeros(distances.shape[::-1]))
    return jax.lax.fori_loop(0, _SWEEPS * len(equality), one, start)[0]
