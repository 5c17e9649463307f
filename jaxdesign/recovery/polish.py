"""The local maximum near a support: smoothings and penalties, each followed by Newton's method."""

from typing import NamedTuple

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.crowd import polish_crowd
from jaxdesign.recovery.generation import Stage
from jaxdesign.recovery.line_search import ROUNDING
from jaxdesign.recovery.newton import CONVERGED, maximise, nullity
from jaxdesign.recovery.quadratic import Merit, Value, can_move
from jaxdesign.recovery.reweighting import reweight
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

STEPS = 100
# The required means count as met within this distance.
MEANS_MET = 1e-10
_PENALTIES = (1e1, 1e2, 1e3, 1e4, 1e4, 1e5, 1e5, 1e6, 1e6, 1e7, 1e8)
# A smoothed maximum is only a start for the next: its gain may be this share of the smoothing.
_ROUGHLY = 1e-6
_GIVE_UP = 1e-8
# With larger multipliers, the rounding of the means alone would decide the value.
_FINEST_SCALE = 1e14
# Newton's method takes minutes past this many points, and seconds past this many coordinates.
_OVERCROWDED, _CROWDED = 5000, 1500
# With more unknowns, one of Newton's steps costs as much as twenty of L-BFGS.
_LARGE = 800
# L-BFGS stops once twenty steps gain this share of the tolerance.
_STEP_SHARE = 4e-3
# If it closes less than this share of the gap to the goal, Newton's method has its turn.
_PROGRESS = 0.05


class Polished(NamedTuple):
    """A design, with what the polish learnt of it."""

    support: Support
    log_value: float  # -inf if it is singular or misses the required means
    christoffel: Christoffel | None = None  # its own, if the criterion has a gradient there
    nullity: int = 0  # the number of directions in which other supports seem as good
    stalled: bool = False  # Newton's method ran out of patience, or ended at a fragile design
    generated: Stage | None = None  # where column generation ended, if that gave `christoffel`

    @property
    def is_unfinished(self) -> bool:
        """Whether it waits for column generation."""
        return self.stalled and self.generated is None

    @classmethod
    def score(cls, instance: Instance, support: Support, met: float = MEANS_MET) -> "Polished":
        """A support as it stands."""
        support = support.inside(instance, exactly=True).normalised()
        if not support.size or instance.means.violation(support.points, support.weights) > met:
            return cls(support, -np.inf)
        rows = instance.rows(support.points, support.weights)
        if support.size > _CROWDED:  # The same M, for criteria that take an SVD of the rows.
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        if instance.criterion.is_fragile(rows):
            return cls(support, -np.inf, stalled=True)
        return cls(support, instance.criterion.log_value(rows))


def is_crowded(support: Support, budget: Budget) -> bool:
    """Whether a design has so many points that it does without Newton's method."""
    coarse = budget.is_coarse and support.points.size > _CROWDED
    return coarse or support.size > _OVERCROWDED


def is_smooth(instance: Instance) -> bool:
    """Whether the merit needs no smoothing and no penalty, either of which would slow L-BFGS."""
    return instance.criterion.smoothings == (0.0,) and not len(instance.means)


def is_large(instance: Instance, support: Support) -> bool:
    """Whether L-BFGS goes before Newton's method, which it often spares."""
    unknowns = support.size + support.points.size * bool(instance.regions)
    return unknowns > _LARGE if is_smooth(instance) else not can_move(unknowns)


def precision(smoothing: float) -> float:
    """The gain at which Newton's method may stop."""
    return max(CONVERGED, _ROUGHLY * smoothing)


def schedule(instance: Instance, scale: float = 1.0) -> list[tuple[float, float]]:
    """The smoothing and the penalty of each stage. Each stays at its last value."""
    smoothings = instance.criterion.smoothings
    penalties = [scale**2 * each for each in _PENALTIES] if len(instance.means) else [1.0]
    return [
        (smoothings[min(stage, len(smoothings) - 1)], penalties[min(stage, len(penalties) - 1)])
        for stage in range(len(smoothings) + len(penalties) - 1)
    ]


def polish(
    instance: Instance,
    support: Support,
    christoffel: Christoffel,
    budget: Budget,
    steps: int = STEPS,
    floor: float = -np.inf,
    patience: float = np.inf,
    goal: float = np.inf,
) -> Polished:
    """Refine points and weights. Points may merge or vanish, and those of weight 0 may join.

    `christoffel` is a guess of the optimal one. The polish gives up as soon as log φ is seen to
    stay below `floor`, or when `patience` steps of a stage have fallen short of their promise. A
    large design is left as it is once log φ has reached the `goal`, or needs more points to.
    """
    start, smoothings = Polished.score(instance, support), instance.criterion.smoothings
    # Large multipliers mean that the constraints bind on a scale that much finer.
    scale = max(1.0, np.abs(christoffel.multipliers).max(initial=0.0))
    if not scale <= _FINEST_SCALE:
        return start
    # A smoothed merit overstates the true one, in which the weights cost 1.
    least = floor - 1 - _GIVE_UP
    for stage, (smoothing, penalty) in enumerate(schedule(instance, scale)):
        last, (root, multipliers) = stage >= len(smoothings) - 1, christoffel
        merit = Merit(instance, smoothing, root @ root.T, multipliers, penalty)
        enough = precision(smoothing)
        model, stalled, done = None, False, False
        if len(instance.means) and stage and is_crowded(support, budget):
            support, value = reweight(merit, support, _STEP_SHARE * budget.tolerance / 2, budget)
            done = True
        elif is_crowded(support, budget) or is_large(instance, support):
            support, value, done = _roughly(merit, support, start.log_value, goal, floor, budget)
        if not done:
            support, value, model, stalled = maximise(
                merit,
                support,
                enough,
                steps,
                budget,
                warm=stage > 0,
                patience=patience,
                floor=least,
            )
        if value is None:
            return start
        if value.merit < least:
            return start
        change = np.abs(value.multipliers - multipliers).max(initial=0.0)
        christoffel = Christoffel(value.expansion.root, value.multipliers)
        if budget.expired or stalled or (last and change <= penalty * MEANS_MET / (100 * scale)):
            break
    result = Polished.score(instance, support)
    stalled |= result.stalled
    if result.log_value < start.log_value - 100 * ROUNDING:
        result = start
    # Near the edge of what is feasible, even a tiny miss of the means can buy the whole value.
    missed = instance.means.violation(result.support.points, result.support.weights)
    if missed * np.abs(christoffel.multipliers).max(initial=0.0) > _GIVE_UP:
        result = result._replace(log_value=-np.inf)
    free = 0 if model is None else nullity(model)
    return result._replace(christoffel=christoffel, nullity=free, stalled=stalled)


def _roughly(
    merit: Merit, support: Support, start: float, goal: float, floor: float, budget: Budget
) -> tuple[Support, Value | None, bool]:
    """L-BFGS from a design whose log φ is `start`, and whether that ends the stage."""
    instance, enough = merit.instance, max(_STEP_SHARE * budget.tolerance, ROUNDING)
    goal = goal if is_smooth(instance) else np.inf
    support, value = polish_crowd(merit, support, enough, budget, goal)
    if value is None or value.merit + 1 < floor:
        return support, value, True
    crowded, lacking = is_crowded(support, budget), goal - value.merit - 1
    large = crowded or is_large(instance, support)
    if lacking <= 0 or lacking < (1 - _PROGRESS) * (goal - start):
        return support, value, large
    if large and goal < np.inf:  # The goal seems out of reach, so go on to the maximum.
        support, value = polish_crowd(merit, support, enough, budget)
        crowded |= budget.is_coarse
    return support, value, crowded or value is None
