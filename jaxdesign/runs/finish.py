"""The local optimum near a sheet, in the variables that can be set freely."""

from dataclasses import replace

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support
from jaxdesign.runs.moves import Frames, move
from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.refine import refine
from jaxdesign.runs.settings import Settings, where
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.solver.run import Budget

# A Newton step on more unknowns takes over a tenth of a second, and one on more slices of the
# steps spends that in Python.
_MOST_UNKNOWNS, _MOST_SLICES = 1000, 64
_NEWTON_WORK = 0.5  # nominal seconds
# A coordinate this near to the box, in z, is held there and is no unknown.
_AT_END = 1e-9


def finish(
    instance: Instance,
    runs: Support,
    surrogate: Surrogate,
    proposals: Proposals,
    settings: Settings,
    clouds: list[np.ndarray],
    budget: Budget,
) -> Support:
    """By Newton's method, or for a sheet too large for that by a first-order ascent."""
    free = ~(settings.levelled | settings.stepped)
    if settings.is_table or not free.any():
        return runs
    _, first, counts = np.unique(runs.points, axis=0, return_index=True, return_counts=True)
    support = runs.take(first)._replace(weights=counts / runs.size)
    unknowns = support.size + np.count_nonzero(np.abs(support.points[:, free]) < 1 - _AT_END)
    slices = len(np.unique(support.points[:, settings.stepped], axis=0))
    if unknowns <= _MOST_UNKNOWNS and slices <= _MOST_SLICES:
        brief = replace(budget, most_work=budget.work + _NEWTON_WORK)
        return _by_newton(replace(settings, instance=instance), support, runs.size, brief)
    frames = Frames.of(instance.domain, proposals.limits.walls, clouds, free)
    moved = np.asarray(move(surrogate, frames, runs.points, runs.parts))
    landed, arrived = settings.land(runs._replace(points=moved))
    return where(arrived, landed, runs)


def _by_newton(settings: Settings, support: Support, n_runs: int, budget: Budget) -> Support:
    instance, sliced = settings.sliced(support)
    end = refine(instance, sliced, budget)
    end = end.take(np.repeat(np.arange(end.size), np.rint(end.weights * n_runs).astype(int)))
    parts = np.zeros(len(instance.regions), int)
    parts[sliced.parts] = support.parts
    return end._replace(parts=parts[end.parts])
