"""Newton's method on the points and weights of a design, along the walls that hold them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.moments.instance import Instance
from jaxdesign.recovery.quadratic import Merit, Quadratic, Value
from jaxdesign.recovery.search import Christoffel
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.tangent import settle
from jaxdesign.solver.run import Budget

STEPS = 100
# The required means count as met within this distance.
MEANS_MET = 1e-10
# A Newton step that promises less than this leaves an error of about its square.
_CONVERGED = 1e-15
_ROUNDING = 1e-14
_DAMPING_RANGE = (1e-12, 1e-3, 1e6)  # least, first, most
_STEP_LENGTHS = (1.0, 0.3, 0.08)
_RELEASES = 8
_SAME_POINT = 1e-4
_PENALTIES = (1e1, 1e2, 1e3, 1e4, 1e4, 1e5, 1e5, 1e6, 1e6, 1e7, 1e8)


class Polished(NamedTuple):
    """A design, with what the polish learnt of it."""

    support: Support
    log_value: float  # -inf if it is singular or misses the required means
    christoffel: Christoffel | None = None  # its own, if the criterion has a gradient there
    slack: bool = False  # other supports nearby seem as good

    @classmethod
    def score(cls, instance: Instance, support: Support, met: float = MEANS_MET) -> "Polished":
        """A support as it stands."""
        support = support.normalised()
        if not support.size or instance.means.violation(support.points, support.weights) > met:
            return cls(support, -np.inf)
        return cls(support, instance.log_value(support.points, support.weights))


def polish(
    instance: Instance,
    support: Support,
    multipliers: np.ndarray,
    budget: Budget,
    steps: int = STEPS,
) -> Polished:
    """The local maximum near a support. Points may merge or vanish, and those of weight 0 join."""
    start, smoothings = Polished.score(instance, support), instance.criterion.smoothings
    penalties = _PENALTIES if len(instance.means) else (1.0,)
    merit, value, model = Merit(instance, 0.0, multipliers, 1.0), None, None
    for stage in range(len(smoothings) + len(penalties) - 1):
        smoothing = smoothings[min(stage, len(smoothings) - 1)]
        last = stage >= len(smoothings) - 1
        penalty = penalties[min(stage, len(penalties) - 1)]
        merit = replace(merit, smoothing=smoothing, penalty=penalty)
        enough = _CONVERGED if last else max(_CONVERGED, 1e-4 * min(smoothing, 1e-3))
        support, value, model = _maximise(merit, support, enough, steps, budget)
        if value is None:
            return start
        merit = replace(merit, multipliers=value.multipliers)
        change = np.abs(value.multipliers - multipliers).max(initial=0.0)
        if budget.expired or (last and change <= penalty * MEANS_MET / 100):
            break
        multipliers = value.multipliers
    result = Polished.score(instance, support)
    if value is None or result.log_value < start.log_value - 100 * _ROUNDING:
        return start
    christoffel = Christoffel(value.expansion.root, value.multipliers)
    return result._replace(christoffel=christoffel, slack=model is not None and _is_slack(model))


def _maximise(
    merit: Merit, support: Support, enough: float, steps: int, budget: Budget
) -> tuple[Support, Value | None, Quadratic | None]:
    """Levenberg-Marquardt steps, until one promises less than `enough`."""
    least, damping, most = _DAMPING_RANGE
    value, model = merit(support), None
    for _ in range(steps):
        if value is None or budget.expired:
            break
        model = merit.quadratic(support, value)
        budget.work += 5e-4 + 1e-10 * len(model.gradient) ** 3
        while damping < most:
            step = _newton_step(model, support.weights, damping)
            taken = None if step is None else _search_line(merit, support, value, model, step)
            if taken is not None:
                break
            damping *= 10
        if step is None or taken is None:
            break
        support, value, length = taken
        gain = abs(model.gradient @ step)
        if gain <= enough and damping <= 1e-6:
            break
        damping = max(least, min(damping / 10, gain**0.5) if length == 1 else damping * 2)
        # A point of weight 0 stays while it may yet join.
        leaving = (support.weights == 0) & (model.gradient[: support.size] < 0)
        fewer = support.take(~leaving).merged(merit.instance, _SAME_POINT)
        if fewer.size < support.size:
            support, value = fewer, merit(fewer)
    return support, value, model


def _newton_step(model: Quadratic, weights: np.ndarray, damping: float) -> np.ndarray | None:
    """The damped Newton step that keeps the weights >= 0; None if the model is not concave."""
    count = len(weights)
    vanishing = (weights == 0) & (model.gradient[:count] <= 0)
    step = np.zeros(len(model.gradient))
    for _ in range(_RELEASES):
        free = np.flatnonzero(~np.r_[vanishing, vanishing[model.owners]])
        step[:] = 0.0
        step[:count] = -weights * vanishing
        system = model.stiffness[np.ix_(free, free)]
        system.flat[:: len(free) + 1] += damping * model.metric[free]
        root, failed = sl.lapack.dpotrf(system.T, lower=1, overwrite_a=1, clean=0)
        if failed or not len(free):
            return None
        step[free] = sl.lapack.dpotrs(root, (model.gradient - model.stiffness @ step)[free], 1)[0]
        negative = weights + step[:count] < 0
        if not negative.any():
            break
        vanishing |= negative
    return step


def _search_line(
    merit: Merit, support: Support, value: Value, model: Quadratic, step: np.ndarray
) -> tuple[Support, Value, float] | None:
    """The longest share of the step that does not lower the merit."""
    moves = np.zeros_like(support.points)
    np.add.at(moves, model.owners, step[support.size :, None] * model.directions)
    for length in _STEP_LENGTHS:
        points = support.points + length * moves
        regions = support.by_region(merit.instance) if len(model.owners) else ()
        for (region, rows), held in zip(regions, model.held, strict=False):
            moved, arrived = region.project(points[rows], held & moves[rows].any(axis=1)[:, None])
            points[rows] = settle(region, np.where(arrived[:, None], moved, support.points[rows]))
        weights = np.maximum(support.weights + length * step[: support.size], 0.0)
        trial = Support(points, support.parts, weights)
        found = merit(trial)
        if found and found.merit >= value.merit - _ROUNDING * (1 + abs(value.merit)):
            return trial, found, length
    return None


def _is_slack(model: Quadratic) -> bool:
    """Whether the stiffness is singular, so that the support can move at no cost."""
    scale = np.sqrt(model.metric)
    scaled = model.stiffness / scale / scale[:, None]
    scaled.flat[:: len(scaled) + 1] -= 1e-7 * scaled.diagonal().max()
    return bool(sl.lapack.dpotrf(scaled.T, lower=1, overwrite_a=1, clean=0)[1])
