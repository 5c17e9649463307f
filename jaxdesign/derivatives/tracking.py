"""A frame that keeps the space in place in z while θ moves, however far it shifts or scales."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.derivatives.cloud import Cloud
from jaxdesign.geometry.region import Region

_MOST_STEPS = 200
# A step along the path is kept if the cloud's box moves by less than this share of its half-width.
_SMALL_MOVE = 0.35
_JUMP = 1e-7
_FLAT = 1e-6


class _Path(NamedTuple):
    share: Any  # of the way from the origin to θ
    step: Any
    frame: Frame
    velocity: Frame
    count: Any


def track(
    regions: Callable[[Array, Frame], Sequence[Region]],
    clouds: Sequence[Cloud],
    frame: Frame,
    fixed: np.ndarray,
    origin: Array,
    theta: Array,
) -> tuple[Frame, Array]:
    """Walk from the origin to θ, refitting the frame so that the carried clouds keep their box.

    The frame stays as it is on the `fixed` axes.
    A cloud carried to a distant region in one step would collapse onto its nearest point.
    Also return whether θ was reached, which it is not if the space empties on the way.
    """
    first, last = _corners([(cloud.points, cloud.inside) for cloud in clouds])
    middle, reach = (last + first) / 2, (last - first) / 2

    def advance(path: _Path) -> _Path:
        step = jnp.minimum(path.step, 1 - path.share)
        guess = jax.tree.map(lambda at, speed: at + step * speed, path.frame, path.velocity)
        moved = regions(origin + (path.share + step) * (theta - origin), guess)
        carried = [cloud.carried(region) for cloud, region in zip(clouds, moved, strict=True)]
        low, high = _corners(carried)
        stretch = jnp.where(
            ~fixed & (reach > _FLAT), (high - low) / 2 / jnp.maximum(reach, _FLAT), 1.0
        )
        shift = jnp.where(fixed & (low <= high), 0.0, (high + low) / 2 - stretch * middle)
        fitted = Frame(guess.outward(shift), guess.half * stretch)
        small = (jnp.maximum(jnp.abs(shift), jnp.abs(stretch - 1)) <= _SMALL_MOVE).all()
        # The box may also jump, as when a component of the space vanishes.
        taken = (small | (step <= _JUMP) & (stretch > _FLAT).all()) & (guess.half > 0).all()
        velocity = jax.tree.map(lambda new, old: small * (new - old) / step, fitted, path.frame)
        kept = _Path(path.share + step, 2 * step, fitted, velocity, path.count + 1)
        halved = path._replace(step=step / 2, count=path.count + 1)
        return jax.tree.map(lambda a, b: jnp.where(taken, a, b), kept, halved)

    def unfinished(path: _Path) -> Array:
        return (path.share < 1) & (path.count < _MOST_STEPS)

    start = _Path(np.float64(0), np.float64(1), frame, jax.tree.map(jnp.zeros_like, frame), 0)
    end = jax.lax.while_loop(unfinished, advance, start)
    return end.frame, end.share >= 1


def _corners(clouds: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Those of the box around the marked points."""
    z, marked = map(jnp.concatenate, zip(*clouds, strict=True))
    where = marked[:, None]
    return z.min(0, where=where, initial=jnp.inf), z.max(0, where=where, initial=-jnp.inf)
