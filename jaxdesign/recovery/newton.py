"""Newton's method on the points and weights of a design, along the constraints that hold them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.recovery.line_search import noise, search_line
from jaxdesign.recovery.quadratic import Merit, Quadratic, Value
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

# A Newton step that promises less than this leaves an error of about its square.
CONVERGED = 1e-15
# Levenberg-Marquardt damping. Past _MOST_EXACT the Hessian gives way to its concave stand-in.
_LEAST, _NEARLY_NEWTON, _FIRST, _MOST_EXACT, _MOST = 1e-12, 1e-6, 1e-2, 0.05, 1e4
# Nominal seconds: of all the steps; of a search along a line that fails; and those that try the
# patience as much as a poor step does, since good steps too can creep along a ridge.
_MOST_WORK, _FAILED_SEARCH, _TIRESOME = 15.0, 5e-3, 0.08
_IDLE_STEPS = 3
_POOR = 0.05  # of its first-order promise. A Newton step near a maximum gains half.
_OUT_OF_REACH = 10.0  # times the promise of a good step. All later ones gain less than that.
_RELEASES = 8
_SAME_POINT = 1e-4
_SLACK = 1e-7


class _Step(NamedTuple):
    support: Support
    value: Value
    model: Quadratic
    gain: float  # as promised by the model
    damping: float
    exact: bool
    whole: bool


class Maximum(NamedTuple):
    support: Support
    value: Value | None  # None for a singular start
    model: Quadratic | None  # that of the last step
    stalled: bool


def maximise(
    merit: Merit,
    support: Support,
    enough: float,
    steps: int,
    budget: Budget,
    *,
    warm: bool,
    patience: float = np.inf,
    floor: float = -np.inf,
) -> Maximum:
    """Take steps until one promises less than `enough`, or `patience` of them have been poor.

    Work counts against the patience too. It also ends once the merit is seen to stay below `floor`.
    """
    damping, idle, poor = _NEARLY_NEWTON if warm else _FIRST, 0, 0.0
    value, model = merit(support), None
    stop = budget.work + _MOST_WORK
    for _ in range(steps):
        if value is None or budget.expired or budget.work > stop or poor >= patience:
            break
        before = budget.work
        if (step := _advance(merit, support, value, damping, budget)) is None:
            break
        # Steps that gain nothing end it too: the maximum is at a corner that the model misses.
        idle = idle + 1 if step.value.merit - value.merit <= noise(value) else 0
        kept = step.whole and step.value.merit - value.merit >= _POOR * step.gain - noise(value)
        support, value, model = step[:3]
        poor += max(not kept, (budget.work - before) / _TIRESOME)
        if kept and step.exact and value.merit + _OUT_OF_REACH * step.gain < floor:
            break
        newton = step.exact and step.damping <= _NEARLY_NEWTON
        # A point of weight 0 stays while it may yet join.
        leaving = (support.weights == 0) & (model.gradient[: support.size] < 0)
        fewer = support.take(~leaving).merged(merit.instance, _SAME_POINT)
        if fewer.size < support.size:
            support, value = fewer, merit(fewer)
        elif (step.gain <= enough and (newton or enough > CONVERGED)) or idle >= _IDLE_STEPS:
            break
        damping = min(step.damping / 10, abs(step.gain) ** 0.5) if kept else 2 * step.damping
        damping = max(damping, _LEAST)
    return Maximum(support, value, model, poor >= patience)


def nullity(model: Quadratic) -> int:
    """In how many directions the Hessian is singular, so that the support can move at no cost."""
    scale = np.sqrt(model.metric)
    scaled = model.hessian(exact=True) / scale / scale[:, None]
    least = _SLACK * scaled.diagonal().max()
    return len(scaled) - int(sl.lapack.dpstrf(scaled.T, least, lower=1, overwrite_a=1)[2])


def _advance(
    merit: Merit, support: Support, value: Value, damping: float, budget: Budget
) -> _Step | None:
    """One step that does not lower the merit, if there is any."""
    stuck, frozen = np.zeros((2, support.size), bool)
    while True:
        model = merit.quadratic(support, value, stuck, frozen)
        budget.work += 5e-4 + 1e-10 * len(model.gradient) ** 3
        for step, used, exact in _steps(model, support.weights, damping):
            blocked = (model.moves(step) * model.inward).sum(axis=1) < 0
            found = search_line(merit, support, value, model, step, blocked.any(), exact)
            if found.jammed.any():
                frozen = frozen | found.jammed
                break
            if found.value is not None:
                gain = float(model.gradient @ step)
                return _Step(found.support, found.value, model, gain, used, exact, found.whole)
            budget.work += _FAILED_SEARCH
            if blocked.any():
                stuck = stuck | blocked
                break
        else:
            return None


def _steps(
    model: Quadratic, weights: np.ndarray, damping: float
) -> Iterator[tuple[np.ndarray, float, bool]]:
    """Ever more cautious steps, with their damping and whether they use the exact Hessian."""
    for exact, most in ((True, _MOST_EXACT), (False, _MOST)):
        hessian, used = model.hessian(exact=exact), min(damping, most)
        while used <= most:
            if (step := _newton_step(model, hessian, weights, used)) is not None:
                yield step, used, exact
            used *= 10 if used >= _NEARLY_NEWTON else 100


def _newton_step(
    model: Quadratic, hessian: np.ndarray, weights: np.ndarray, damping: float
) -> np.ndarray | None:
    """The damped Newton step that keeps the weights >= 0; None if the model is not concave.

    Weights that would turn negative are fixed at 0 and the rest is solved again. If that is no
    ascent, the step is cut short at the first weight to reach 0.
    """
    count, owners, first = len(weights), model.owners, None
    vanishing = (weights == 0) & (model.gradient[:count] <= 0)
    for _ in range(_RELEASES):
        free = np.flatnonzero(~np.concatenate([vanishing, vanishing[owners]]))
        step = np.zeros(len(model.gradient))
        step[:count] = -weights * vanishing
        system = hessian[np.ix_(free, free)]
        system.flat[:: len(free) + 1] += damping * model.metric[free]
        root, failed = sl.lapack.dpotrf(system.T, lower=1, overwrite_a=1, clean=0)
        if failed or not len(free):
            return None
        step[free] = sl.lapack.dpotrs(root, (model.gradient - hessian @ step)[free], 1)[0]
        negative = weights + step[:count] < 0
        if not negative.any():
            break
        if first is None and weights[negative].all():
            first = step * (weights[negative] / -step[:count][negative]).min()
        vanishing |= negative
    if first is not None and _promise(model, hessian, first) > _promise(model, hessian, step):
        return first
    return step if model.gradient @ step >= 0 else None


def _promise(model: Quadratic, hessian: np.ndarray, step: np.ndarray) -> float:
    return float(step @ (model.gradient - hessian @ step / 2))
