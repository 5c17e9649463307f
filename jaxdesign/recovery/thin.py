"""Fewer points for the same value, where the optimal support is not unique."""

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.recovery.polish import Polished, is_crowded, is_large, is_smooth, polish
from jaxdesign.solver.run import Budget

# A thinner design may lose this much of log φ.
_AS_GOOD = 1e-10
# If dropping points costs more of log φ than this, moving the others will not make up for it.
_BEYOND_REPAIR = 0.1
_DUST = 1e-3  # of the mean weight
_STEPS = 25
_FAILURES = 2
_MOST_WORK = 1.0  # nominal seconds


def thin(instance: Instance, design: Polished, budget: Budget) -> Polished:
    """Drop the lightest points, as long as the others can move to make up for them."""
    if is_crowded(design.support, budget) or design.stalled or design.generated:
        return design
    if is_smooth(instance) and is_large(instance, design.support):
        with budget.lent(_MOST_WORK) as brief:
            return _in_bulk(instance, design, brief)
    floor, stop = design.log_value - _AS_GOOD, budget.work + _MOST_WORK
    count, failures, fresh = design.support.size // 4, 0, True
    while design.christoffel and failures < _FAILURES and not budget.expired:
        weights = design.support.weights
        dust = int((weights < _DUST * weights.mean()).sum())
        if (
            design.stalled
            or not (dust or design.nullity)
            or len(weights) == 1
            or budget.work > stop
        ):
            break
        # Each weight that goes to 0 takes up one of the free directions.
        count = max(1, min(count, design.nullity or count, len(weights) - len(instance.regressors)))
        count = dust if dust and fresh and not design.nullity else count
        trial = _without(instance, design, slice(failures, failures + count), floor, budget)
        if fresh := trial.log_value >= floor:
            design, failures = trial, 0
        else:
            failures, count = failures + (count == 1), count // 2
    return design


def _in_bulk(instance: Instance, design: Polished, budget: Budget) -> Polished:
    """L-BFGS cannot tell whether a design has spare points, so this goes on until a trial fails."""
    floor = design.log_value - _AS_GOOD
    while design.christoffel and is_large(instance, design.support) and not budget.expired:
        trial = _without(instance, design, slice(design.support.size // 4), floor, budget)
        if trial.log_value < floor or trial.support.size >= design.support.size:
            break
        design = trial
    return design


def _without(
    instance: Instance, design: Polished, lightest: slice, floor: float, budget: Budget
) -> Polished:
    """The design without those of its lightest points, polished again."""
    assert design.christoffel
    order = np.argsort(design.support.weights, kind="stable")
    rest = design.support.take(np.setdiff1d(order, order[lightest])).normalised()
    if not instance.log_value(rest.points, rest.weights) > floor - _BEYOND_REPAIR:
        return Polished(rest, -np.inf)
    trial = polish(instance, rest, design.christoffel, budget, _STEPS, floor, goal=floor)
    return trial._replace(christoffel=trial.christoffel or design.christoffel)
