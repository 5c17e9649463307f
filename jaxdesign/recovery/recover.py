"""The paper's step two: a design from the moments and the dual polynomial of step one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdesign.moments.hierarchy import Hierarchy
from jaxdesign.recovery import programs
from jaxdesign.recovery.atoms import Atoms
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.programs import Target
from jaxdesign.recovery.search import maxima
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.weights import fit
from jaxdesign.solver.run import Budget

_ORDERS_TRIED = 4
# Maxima this far below the highest may still be support points while step one is rough.
_NEAR_PEAK = 0.1
_FAR_OFF = 0.1
_SEARCHES = 12
_ROUNDS = 40
_STARTS_PER_TERM = 8
_MOST_STARTS = 4096
_PROGRAM_WORK = 60.0  # nominal seconds


class Recovered(NamedTuple):
    """A support, and how it was found."""

    support: Support
    method: str
    order: int  # of the moments that it came from
    atoms: Atoms | None = None  # the rank test of a recovery program


def by_program(
    method: str, hierarchy: Hierarchy, target: Target, order: int | None, budget: Budget
) -> Recovered | Atoms:
    """Run one of the paper's programs at rising orders. On failure, return the last rank test."""
    first = max(target.relaxation.order, hierarchy.instance.least_order + 1)
    atoms, stop = Atoms((), False, None), budget.work + _PROGRAM_WORK
    for k in range(first, first + _ORDERS_TRIED) if order is None else [order]:
        if order is None and not (
            hierarchy.fits(k) and budget.work + hierarchy.nominal_seconds(k, 500) < stop
        ):
            break
        for atoms in _attempts(method, hierarchy, target, k, budget):
            if atoms.support is not None:
                return Recovered(atoms.support, method, k, atoms)
            if budget.expired or budget.work > stop:
                return atoms
    return atoms


def _attempts(
    method: str, hierarchy: Hierarchy, target: Target, order: int, budget: Budget
) -> Iterator[Atoms]:
    if method == "nie":
        return programs.nie(hierarchy, target, order, budget)
    return programs.christoffel(hierarchy, target, order, budget, trace=method != "christoffel")


def by_search(
    hierarchy: Hierarchy, target: Target, budget: Budget, until: float = np.inf
) -> tuple[Recovered, float]:
    """The highest maxima of the dual polynomial, weighted to match the moments; and the misfit.

    More are sought while the misfit is above `until`.
    """
    instance, starts = hierarchy.instance, draw_starts(hierarchy)
    support, misfit = starts.take(starts.parts < 0), np.inf
    for _ in range(0 if budget.expired else _SEARCHES):
        found, heights = maxima(instance, target.christoffel, starts)
        spread = _NEAR_PEAK if until == np.inf else until
        peaks = found.take(heights >= min(heights.max(initial=0.0), 1.0) - spread)
        support, misfit = fit(target.relaxation, target.w, Support.join([support, peaks]))
        if misfit <= until or budget.expired:
            break
        starts = draw_starts(hierarchy)
    singular = Polished.score(instance, support, np.inf).log_value == -np.inf
    if until == np.inf and (singular or misfit > _FAR_OFF):
        # The maxima are too few, or the order too loose for them to carry its moments.
        support, misfit = fit(target.relaxation, target.w, Support.join([support, starts]))
    return Recovered(support, "search", target.relaxation.order), misfit


def complete(
    hierarchy: Hierarchy, design: Polished, goal: float, slack: float, budget: Budget, stop: float
) -> tuple[Polished, bool]:
    """Add the support points that a design lacks: the maxima of its own Christoffel polynomial.

    It ends when log φ reaches the goal, or at the work `stop`. It also ends, and returns True,
    when no maximum stands above 1 + slack, which by the equivalence theorem looks optimal.
    """
    instance = hierarchy.instance
    for _ in range(_ROUNDS):
        if (
            design.log_value >= goal
            or not design.christoffel
            or budget.expired
            or budget.work > stop
        ):
            break
        starts = draw_starts(hierarchy)
        found, heights = maxima(instance, design.christoffel, starts)
        fresh = found.take(heights > 1 + slack)
        if not fresh.size:
            return design, True
        most = max(len(instance.regressors), design.support.size // 2)
        support = Support.join([design.support, fresh.take(np.arange(min(fresh.size, most)))])
        better = polish(instance, support, design.christoffel, budget)
        if design.log_value > -np.inf and not better.log_value > design.log_value + slack**2:
            return design, True
        design = better
    return design, False


def draw_starts(hierarchy: Hierarchy) -> Support:
    """Fresh starts on each part: enough to meet every maximum, and no more than its cloud."""
    wanted = _STARTS_PER_TERM * len(hierarchy.instance.regressors.span)
    starts = []
    for part, cloud in enumerate(hierarchy.clouds):
        count = min(len(cloud), _MOST_STARTS, max(128, wanted, len(cloud) // 2))
        starts.append(Support.on_part(part, hierarchy.rng.permutation(cloud)[:count]))
    return Support.join(starts)
