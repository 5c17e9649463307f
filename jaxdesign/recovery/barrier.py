"""Weights on fixed points by an interior method, for a degenerate or nearly singular optimum.

At the maximum of merit + μ Σ log wᵢ, every point has the sensitivity 1 − μ/wᵢ. So the gradient
there is a dual that all the points obey, even if the optimum gives most of them no weight.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.recovery.line_search import ROUNDING
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

_STEPS, _HALVINGS = 40, 20
# The squared Newton decrement, over μ, at which the sensitivities are within a share of μ/w.
_CENTRED = 0.03
# A step takes a weight or a slack at most this share of the way to 0.
_TO_BOUNDARY = 0.99
# A slack stays within this factor of μ/w, so that the steps remain those of the barrier.
_ASTRAY = 1e4


class Centred(NamedTuple):
    support: Support
    dual: Christoffel | None  # None for a singular start
    lost: bool  # whether Newton's method gave up on the way


def centre(merit: Merit, support: Support, before: float, mu: float, budget: Budget) -> Centred:
    """Newton's method on  gradient + s = 0  and  wᵢ sᵢ = μ, from weights that suit the μ `before`.

    With the slacks s as unknowns of their own, μ may fall far at once, and points may join. In
    relative changes u = dw / w, and with H for minus the Hessian, a step solves

        (W H W + W S) u = W·gradient + μ.

    Near a kink of φ the gradient is far more sensitive than the weights. So the dual that is
    returned is the one that the next step predicts.
    """
    value, s = merit(support), before / support.weights
    for _ in range(_STEPS):
        if value is None or budget.expired:
            break
        w = support.weights
        gradient, system = merit.in_weights(support, value)
        budget.work += 3e-4 + 2e-10 * len(w) ** 2 * (len(w) / 6 + 4 * len(value.expansion.shares))
        slope = w * gradient + mu
        system.flat[:: len(w) + 1] += w * s + ROUNDING * system.diagonal()
        root, failed = sl.lapack.dpotrf(system.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            break
        step = sl.lapack.dpotrs(root, slope, 1)[0]
        if slope @ step <= _CENTRED * mu:
            return Centred(support, _predicted(merit, support, value, w * step), False)
        length = _room(step)
        for _ in range(_HALVINGS):
            trial = support._replace(weights=w * (1 + length * step))
            found, barrier = merit(trial), mu * np.log1p(length * step).sum()
            least = value.merit + length * (slope @ step) / 10 - ROUNDING * (1 + abs(value.merit))
            if found and found.merit + barrier >= least:
                break
            length /= 2
        else:
            break
        change = mu / (w * s) - 1 - step
        support, value, s = trial, found, s * (1 + _room(change) * change)
        s = np.clip(s, mu / _ASTRAY / trial.weights, mu * _ASTRAY / trial.weights)
    return Centred(support, value and Christoffel(value.expansion.root, value.multipliers), True)


def _predicted(merit: Merit, support: Support, value: Value, change: np.ndarray) -> Christoffel:
    means = merit.instance.means
    f = value.basis @ (merit.instance.regressors.span @ value.expansion.frame)
    moved = value.multipliers - merit.penalty * change @ means.polynomials.values(support.points)
    kept = means.is_equality | ((value.multipliers > 0) & (moved > 0))
    return Christoffel(value.expansion.root_after((f.T * change) @ f), np.where(kept, moved, 0.0))


def _room(change: np.ndarray) -> float:
    """The share of these relative changes that keeps everything positive."""
    return min(1.0, _TO_BOUNDARY / max(-change.min(), ROUNDING))
