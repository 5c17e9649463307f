"""The support points that a design lacks, which are the maxima of its own Christoffel polynomial.

Newton's method takes them in, which is quick and exact. Where it stalls, column generation does.
"""

from dataclasses import replace

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.recovery.climber import Climber
from jaxdesign.recovery.generation import FIRST_SHARE, Oracle, Stage, generate, reduced, spanning
from jaxdesign.recovery.line_search import ROUNDING
from jaxdesign.recovery.peaks import SAME_MAXIMUM, maxima
from jaxdesign.recovery.polish import Polished, is_crowded, is_large, polish
from jaxdesign.recovery.recover import draw_starts, reach_of
from jaxdesign.recovery.summits import summits
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.weights import fewest
from jaxdesign.solver.run import Budget

_ROUNDS = 40
# With more terms, the dense steps of column generation take longer than Newton's stalled ones.
_MOST_GENERATED = 60
# Newton's method has stalled after so many poor steps, and one more for every second term.
_PATIENCE = 9
# Shares of the tolerance: the gap of column generation, and the price of a shorter support.
_GAP, _LOSS = 0.5, 0.15
_FEW, _SPARE = 3, 30  # points for each term, and besides
# Nominal seconds. Rounds that have taken this long are creeping along a ridge, and have stalled.
_CREEPING = 1.5
_UNFINISHED = 0.02  # how far a rough ascent may end below its maximum
_MOST_GAIN = 30.0  # of log φ, over the squared excess of the maxima that join
_WHOLE = 0.995  # of the tolerance, but for rounding
_CREEP = 0.01  # of the tolerance: a large design that gains less will never close a gap


def patience(instance: Instance) -> float:
    """How long Newton's method should struggle, given that column generation could take over."""
    terms = len(instance.regressors)
    return _PATIENCE + terms // 2 if terms <= _MOST_GENERATED else np.inf


def complete(
    survey: Survey, design: Polished, goal: float, slack: float, budget: Budget, stop: float
) -> tuple[Polished, float]:
    """Add points until log φ reaches the goal, or the work reaches `stop`.

    Also return about how much more log φ could gain, or inf if that is not known. It is 0 when no
    maximum stands above 1 + slack, as at an optimum, or when those that do are of no help.
    """
    begun = budget.work
    for _ in range(_ROUNDS):
        spent = budget.expired or budget.work > stop
        reached = design.log_value >= goal and not design.is_unfinished
        if spent or reached or not design.christoffel:
            break
        fresh, excesses = _lacking(survey, design, slack, budget)
        excess = excesses.max(initial=0.0)
        # With the highest maximum at 1 + e, log φ can gain e at most, and usually gains about e².
        futile = excess < goal - design.log_value < np.inf and excess**2 < _LOSS * budget.tolerance
        costly = is_large(survey.instance, design.support)
        if not design.is_unfinished and (not fresh.size or (futile and costly)):
            # A point that stands just off its maximum gains its weight times the excess.
            return design, _MOST_GAIN * excess**2 + excesses.sum() / design.support.size
        if budget.work > begun + _CREEPING and patience(survey.instance) < np.inf:
            design = design._replace(stalled=True)
        better = mended(survey, design, fresh, budget, goal)
        if better is None or better.generated:
            return better or design, 0.0
        design = better
    return design, np.inf


def _lacking(
    survey: Survey, design: Polished, slack: float, budget: Budget
) -> tuple[Support, np.ndarray]:
    """The maxima of the design's polynomial that stand above 1 + slack, and how far above 1."""
    instance, polynomial = survey.instance, design.christoffel
    assert polynomial
    starts = draw_starts(survey, design.support)
    found, heights = maxima(instance, polynomial, starts, budget, reach=(reach := reach_of(starts)))
    if reach < np.inf and heights.max(initial=0.0) <= 1 + slack:
        # Only those that are nearly high enough, and are not the design's own, are climbed in full.
        near = found.take(heights > 1 - _UNFINISHED)
        others = Support.join([design.support, near]).merged(instance, SAME_MAXIMUM)
        found, heights = summits(instance, polynomial, others.take(others.weights == 0))
    high = heights > 1 + slack
    return found.take(high), heights[high] - 1


def mended(
    survey: Survey, design: Polished, peaks: Support, budget: Budget, goal: float = np.inf
) -> Polished | None:
    """A better design or a better dual, from maxima of which some are too high; or None."""
    instance, polynomial = survey.instance, design.christoffel
    assert polynomial
    heights = polynomial(instance, peaks.points)
    excess = heights.max(initial=1.0) - 1
    # A maximum adds about the square of its excess. If that is nothing, only the dual is off.
    if not design.stalled and not (design.generated and excess**2 < budget.tolerance):
        most = max(len(instance.regressors), design.support.size // 2)
        support = Support.join([design.support, peaks.take(np.flatnonzero(heights > 1)[:most])])
        better = polish(
            instance, support, polynomial, budget, patience=patience(instance), goal=goal
        )
        # A generated dual is given up only for a real gain.
        least = _LOSS * budget.tolerance if design.generated else ROUNDING
        if goal < np.inf and is_large(instance, design.support):
            least = max(least, _CREEP * budget.tolerance)
        if design.log_value == -np.inf or better.log_value > design.log_value + least:
            return better
    if patience(instance) == np.inf or is_crowded(design.support, budget) or budget.expired:
        return None
    if not design.is_unfinished and excess < _GAP * budget.tolerance:
        return None
    share = min(excess, FIRST_SHARE) if design.generated else FIRST_SHARE
    return generated(survey, design, peaks, Climber(survey, budget), budget, share)


def generated(
    survey: Survey,
    design: Polished,
    peaks: Support,
    oracle: Oracle,
    budget: Budget,
    share: float = FIRST_SHARE,
) -> Polished | None:
    """The dual that column generation finds from here, with a design that suits it.

    That is the given one if it is good enough. Another may have to be `simplified`.
    """
    instance, loss = survey.instance, _LOSS * budget.tolerance
    known = design.generated.support if design.generated else design.support
    start = Support.join([known, peaks, _enough(survey)])
    start.weights[known.size :] = 0.0
    stage = generate(instance, start, oracle, _GAP * budget.tolerance, budget, share)
    if stage is None:
        return None
    floor = instance.log_value(stage.support.points, stage.support.weights) - loss
    if design.log_value >= floor and not design.is_unfinished:
        if design.log_value > floor + stage.gap + budget.tolerance:
            return design  # It has climbed a maximum that the oracle missed.
        return design._replace(christoffel=stage.polynomial, generated=stage)
    best = Polished.score(instance, stage.support)._replace(stalled=True)
    stage = stage._replace(support=best.support) if best.log_value >= floor else stage
    if best.log_value < floor:
        best = _simplest(instance, stage, floor, budget)
    best = max(best, design, key=lambda one: one.log_value + loss * (one is best))
    return best._replace(christoffel=stage.polynomial, generated=stage)


def regular(survey: Survey, support: Support) -> Support:
    """With a share of the weight on points that estimate the model by themselves."""
    added = _enough(survey)
    light = added._replace(weights=np.full(added.size, FIRST_SHARE / added.size))
    return Support.join([support, light]).normalised()


def _enough(survey: Survey) -> Support:
    cloud = Support.spread(survey.clouds)
    return cloud.take(spanning(survey.instance, cloud))


def simplified(instance: Instance, design: Polished, log_bound: float, budget: Budget) -> Polished:
    """A generated design on few points, at a price that leaves it optimal if it is.

    That can cost as much as finding the design, and so it waits for the proof.
    """
    stage, room = design.generated, design.log_value - log_bound + _WHOLE * budget.tolerance
    if stage is None:
        return design
    floor = design.log_value - min(_LOSS * budget.tolerance, room if room > 0 else np.inf)
    best = design
    if best.support is stage.support:
        simple = _simplest(instance, stage, floor, budget)
        best = simple if simple.log_value >= floor else best
    if _is_on_a_ridge(instance, best.support):
        simple = Polished.score(instance, fewest(instance, best.support))
        best = simple if simple.log_value >= floor else best
    return best._replace(christoffel=design.christoffel, generated=stage)


def _is_on_a_ridge(instance: Instance, support: Support) -> bool:
    """Whether the maxima fail to come apart. Newton's method would take long, and drop few."""
    return support.size > _FEW * len(instance.regressors) + _SPARE


def _simplest(instance: Instance, stage: Stage, floor: float, budget: Budget) -> Polished:
    """A cluster of points stands for one between them. So near to it, Newton's method may work."""
    support, dual = reduced(instance, stage, floor, budget), stage.polynomial
    merged = support.centred(instance, SAME_MAXIMUM).inside(instance).normalised()
    steps = 0 if _is_on_a_ridge(instance, merged) else 3 * _PATIENCE
    moved = polish(instance, merged, dual, budget, steps, floor, _PATIENCE)
    if moved.log_value >= floor:
        return moved
    held = Polished.score(instance, support)
    if held.log_value == -np.inf:  # The required means are not yet exact.
        held = polish(replace(instance, regions=()), support, dual, budget)
    return max(moved, held, key=lambda one: one.log_value)._replace(stalled=True)
