"""Fewer points for the same value, where the optimal support is not unique."""

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.recovery.polish import Polished, is_crowded, polish
from jaxdesign.solver.run import Budget

# A thinner design may lose this much of log φ.
_AS_GOOD = 1e-10
_DUST = 1e-3  # of the mean weight
_STEPS = 25
_FAILURES = 2
_MOST_WORK = 1.0  # nominal seconds


def thin(instance: Instance, design: Polished, budget: Budget) -> Polished:
    """Drop the lightest points, as long as the others can move to make up for them."""
    floor, stop = design.log_value - _AS_GOOD, budget.work + _MOST_WORK
    count, failures, fresh = design.support.size // 4, 0, True
    while design.christoffel and failures < _FAILURES and not budget.expired:
        weights = design.support.weights
        dust = int((weights < _DUST * weights.mean()).sum())
        if is_crowded(design.support, budget) or design.stalled or design.generated:
            break
        if not (dust or design.slack) or len(weights) == 1 or budget.work > stop:
            break
        count = max(1, min(count, len(weights) - len(instance.regressors)))
        count = dust if dust and fresh and not design.slack else count
        dropped = np.argsort(weights, kind="stable")[failures : failures + count]
        rest = design.support.take(np.setdiff1d(np.arange(len(weights)), dropped)).normalised()
        trial = polish(instance, rest, design.christoffel, budget, _STEPS, floor)
        if fresh := trial.log_value >= floor:
            design, failures = (
                trial._replace(christoffel=trial.christoffel or design.christoffel),
                0,
            )
        else:
            failures, count = failures + (count == 1), count // 2
    return design
