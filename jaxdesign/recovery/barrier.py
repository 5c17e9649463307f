"""Weights on fixed points by an interior method, for an optimum whose gradient is not unique.

At the maximum of merit + μ Σ log wᵢ, every point has the sensitivity 1 − μ/wᵢ. So the gradient
there is a dual that all the points obey, even if the optimum gives most of them no weight.
"""

import numpy as np

from jaxdesign.recovery.newton import ROUNDING
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

_STEPS, _HALVINGS = 40, 30
# The squared Newton decrement, over μ, at which the sensitivities are within a small share of μ/w.
_CENTRED = 1e-3
# A step takes a weight at most this share of the way to 0.
_TO_BOUNDARY = 0.95


def centre(
    merit: Merit, support: Support, mu: float, budget: Budget
) -> tuple[Support, Value | None]:
    """Newton's method from positive weights. The merit's instance must hold the points fixed."""
    value, still = merit(support), np.ones(support.size, bool)
    for _ in range(_STEPS):
        if value is None or budget.expired:
            break
        w, model = support.weights, merit.quadratic(support, value, still, still)
        budget.work += 5e-4 + 1e-10 * len(w) ** 3
        # In relative changes u = dw / w:  (W H W + μ I) u = W·gradient + μ.
        slope, values = w * model.gradient + mu, np.linalg.eigh(model.coupling * w * w[:, None])
        step = values[1] @ (slope @ values[1] / (np.maximum(values[0], 0.0) + mu))
        if slope @ step <= _CENTRED * mu:
            break
        length = min(1.0, _TO_BOUNDARY / max(-step.min(), ROUNDING))
        for _ in range(_HALVINGS):
            trial = support._replace(weights=w * (1 + length * step))
            found, barrier = merit(trial), mu * np.log1p(length * step).sum()
            if found and found.merit + barrier >= value.merit - ROUNDING * (1 + abs(value.merit)):
                break
            length /= 2
        else:
            break
        support, value = trial, found
    return support, value
