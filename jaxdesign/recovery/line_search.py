"""How much of one of Newton's steps to take, with the points put back on their constraints."""

from typing import NamedTuple

import numpy as np

from jaxdesign.recovery.quadratic import Merit, Quadratic, Value
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.tangent import settle

ROUNDING = 1e-14  # of the merit
_LENGTHS = (1.0, 0.3, 0.08)
# A step that gains this share of its first-order promise met no curvature, as beside a saddle.
# It is tried again at these lengths.
_STRAIGHT, _LONGER = 0.8, (4.0, 16.0)


class Trial(NamedTuple):
    support: Support
    value: Value | None  # None if it is not to be taken
    jammed: np.ndarray  # the points that could not move, as at a cusp
    whole: bool  # the step was not cut


def noise(value: Value) -> float:
    return ROUNDING * (1 + abs(value.merit))


def search_line(
    merit: Merit,
    support: Support,
    value: Value,
    model: Quadratic,
    step: np.ndarray,
    blocked: bool,
    exact: bool,
) -> Trial:
    """The longest share of the step that does not lower the merit.

    A step that is `blocked` by a constraint is taken only if it keeps a good part of its promise.
    One that is not from the `exact` Hessian may be lengthened.
    """
    promise = model.gradient @ step
    least = value.merit + (promise / 4 if blocked else -noise(value))
    for length in _LENGTHS[: 1 if blocked else None]:
        if (found := _tried(merit, support, model, step, length, least)).value:
            break
    if found.value is None:
        return found._replace(jammed=found.jammed & (not blocked))
    if exact or not found.value.merit - value.merit > _STRAIGHT * promise + noise(value):
        return found
    for length in _LONGER:
        if not found.value or (support.weights + length * step[: support.size] < 0).any():
            break
        if not (further := _tried(merit, support, model, step, length, found.value.merit)).value:
            break
        found = further
    return found


def _tried(
    merit: Merit, support: Support, model: Quadratic, step: np.ndarray, length: float, least: float
) -> Trial:
    """That multiple of the step, which is taken if its merit is the `least` or more."""
    points, jammed = _retract(merit, support, model, length * model.moves(step))
    weights = support.weights + length * step[: support.size]
    weights[weights <= ROUNDING * support.weights] = 0.0
    trial = Support(points, support.parts, weights)
    found = None if jammed.any() else merit(trial)
    return Trial(trial, found if found and found.merit >= least else None, jammed, length >= 1)


def _retract(
    merit: Merit, support: Support, model: Quadratic, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The moved points, back on their constraints. Those that fail stay, and are marked."""
    points, jammed = support.points.copy(), np.zeros(support.size, bool)
    for (region, rows), held in zip(support.by_region(merit.instance), model.held, strict=True):
        # A point that only counts as touching its constraint is put on it too.
        moving = moves[rows].any(axis=1) | held.any(axis=1)
        rows = rows[moving]
        moved, arrived = region.project(points[rows] + moves[rows], held[moving])
        points[rows[arrived]], jammed[rows] = settle(region, moved[arrived]), ~arrived
    return points, jammed & moves.any(axis=1)
