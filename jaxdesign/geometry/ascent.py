"""Projected ascent within a region, from many starts at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.linearised import Linearised, blocked, dot, lengths
from jaxdesign.geometry.loops import Loop, iterate
from jaxdesign.geometry.region import Region

# The longest step, over the degree of what is climbed: its maxima are about 2 / degree apart.
_FIRST_STEP = 0.5
# Near a maximum the height errs by the square of this, which is below any tolerance.
_LAST_STEP = 1e-5
# A point's step grows while its direction holds, and shrinks when it turns back.
_GROW, _SHRINK = 1.2, 0.35
# Enough to cross the box and shrink to the last step, with a turn for each variable.
_STEPS_PER_VARIABLE = 12
# No axis is taken to be shorter than this, as those across a flat part would be.
_THINNEST = 1e-6
# Points whose extents differ by less than this factor are round enough as they are.
_ROUND = 2.5
# Points that fill less of the part's own box than this say nothing of its shape.
_HUDDLED = 0.2


class _Climb(NamedTuple):
    z: Any
    length: Any  # (ℓ, 1): of the next step
    direction: Any  # of the last one
    moved: Any  # (ℓ,): how far that went


def ascend(
    region: Region,
    slope: Callable[[Any], Any],
    z: Any,
    degree: int,
    *,
    steps: int | None = None,
    reach: float = np.inf,
    xp: Any = np,
    loop: Loop = None,
) -> Any:
    """Points near local maxima of a polynomial of about twice this degree.

    `slope` gives its gradients in z, (ℓ, n), at any points. Variables with levels stay where they
    are. The result may lie slightly outside a curved constraint, so project it. The first step
    is no longer than `reach`.
    """
    n = z.shape[1]
    low, high = region.frame.outward(-1.0), region.frame.outward(1.0)
    tied, core, free, shape = np.eye(n), region, np.zeros(n), np.eye(n)
    if loop is None:
        # Plain axes need no normals. The others are climbed in axes that make the starts round,
        # so that a thin part is climbed like any other.
        split = region.split()
        on = np.flatnonzero(~split.plain)
        if split.plain.any():
            tied, core, free = tied[:, on], region.on_axes(on, split), split.plain & ~region.stepped
            low, high = np.maximum(low, split.low), np.minimum(high, split.high)
        shape = round_axes(core.frame.inward(z[:, on]))
    axes = xp.diag(region.frame.half * free) + (tied * core.frame.half) @ shape @ tied.T

    def bend(move: Any, near: Linearised, room: tuple[Any, Any] | None) -> Any:
        if room is None:
            return near.bend(move, xp, loop)
        return np.clip(move, *room) * free + near.bend(move @ tied) @ tied.T

    def step(_: Any, at: _Climb) -> _Climb:
        near = Linearised(*core.distances(at.z @ tied, xp), core.equality).in_axes(shape, xp)
        room = cone = None
        if core is not region:
            room = (low - at.z) / region.frame.half, (high - at.z) / region.frame.half
            cone = -blocked(-room[0], at.length), blocked(room[1], at.length)
        uphill = slope(at.z) @ axes
        uphill = uphill / lengths(uphill, xp)
        # What the constraints block is taken out first, or it would use up the step's length.
        along = bend(uphill, near.touched(at.length), cone)
        direction = along / xp.maximum(lengths(along, xp), _LAST_STEP)
        turned = dot(direction, at.direction, xp)[:, None] < 0
        length = xp.minimum(at.length * xp.where(turned, _SHRINK, _GROW), _FIRST_STEP / degree)
        # The blocked part comes back at its own size, to press the point onto what blocks it.
        move = bend(length * (direction + uphill - along), near, room)
        z = xp.minimum(xp.maximum(at.z + move @ axes.T, low), high)
        return _Climb(z, length, direction, lengths(move, xp)[:, 0])

    start = _Climb(
        z, xp.full((len(z), 1), min(_FIRST_STEP / degree, reach)), 0 * z, xp.ones(len(z))
    )
    count = steps or _STEPS_PER_VARIABLE * max(n, 2)
    return iterate(step, start, count, loop, lambda at: at.moved > _LAST_STEP).z


def round_axes(points: np.ndarray) -> np.ndarray:
    """Axes, as columns, in which the points fill about [-1, 1]ⁿ."""
    if not points.size:
        return np.eye(points.shape[1])
    centred = points - points.mean(axis=0)
    # The arcsine law on [-1, 1] has the variance 1/2.
    variances, directions = np.linalg.eigh(2 * centred.T @ centred / len(points))
    extents = np.sqrt(np.maximum(variances, 0.0) + _THINNEST**2)
    if extents[-1] < _HUDDLED or len(points) <= len(extents):
        return np.eye(len(extents))
    if extents[-1] < _ROUND * extents[0]:
        return extents.mean() * np.eye(len(extents))
    return directions * extents
