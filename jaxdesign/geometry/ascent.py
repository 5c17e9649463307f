"""Projected ascent within a region, from many starts at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.linearised import Linearised, blocked, dot, lengths
from jaxdesign.geometry.loops import Loop, iterate
from jaxdesign.geometry.region import Region
from jaxdesign.geometry.walls import Walls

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
    if loop is None:
        walls, shape = rounded_walls(region, z)
    else:
        walls, shape = Walls.whole(region), np.eye(z.shape[1])
    return climb(slope, z, walls, shape, degree, reach, steps or full_steps(z), xp, loop)


def rounded_walls(region: Region, z: np.ndarray) -> tuple[Walls, np.ndarray]:
    """With axes for the core that make the points round, so that a thin part is like any other."""
    walls = Walls.of(region)
    return walls, round_axes(walls.core.frame.inward(z @ walls.tied))


def full_steps(z: Any) -> int:
    """As many steps as it takes to reach maxima from anywhere."""
    return _STEPS_PER_VARIABLE * max(z.shape[1], 2)


def climb(
    slope: Callable[[Any], Any],
    z: Any,
    walls: Walls,
    shape: Any,
    degree: Any,
    reach: Any,
    steps: Any,
    xp: Any = np,
    loop: Loop = None,
) -> Any:
    """The steps of `ascend`, with the columns of `shape` as the core's axes. All may be traced."""
    core, j = walls.core, len(walls.half)
    axes = xp.concatenate(
        [walls.plain * walls.half, (walls.tied * core.frame.half) @ shape], axis=1
    )
    low = walls.joined(walls.low, core.frame.outward(-1.0))
    high = walls.joined(walls.high, core.frame.outward(1.0))
    widths = xp.where(walls.half > 0, walls.half, 1.0)

    def bend(move: Any, near: Linearised, room: tuple[Any, Any] | None) -> Any:
        if room is None:
            return near.bend(move, xp, loop)
        along = xp.minimum(xp.maximum(move[:, :j], room[0]), room[1])
        return xp.concatenate([along, near.bend(move[:, j:], xp, loop)], axis=1)

    def step(_: Any, at: _Climb) -> _Climb:
        near = Linearised(*core.distances(at.z @ walls.tied, xp), core.equality).in_axes(shape, xp)
        room = cone = None
        if j:
            x = at.z @ walls.plain
            room = (walls.low - x) / widths, (walls.high - x) / widths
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

    first = xp.minimum(_FIRST_STEP / degree, reach)
    start = _Climb(z, first + xp.zeros((len(z), 1)), 0 * z, xp.ones(len(z)))
    return iterate(step, start, steps, loop, lambda at: at.moved > _LAST_STEP).z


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
