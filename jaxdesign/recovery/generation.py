"""Column generation along the central path: a design and a dual where Newton's method fails.

Under A or E in raw units the optimum is nearly singular, and points that move find themselves in a
narrow, curved valley. Under E, c or required means, a design's own gradient may be no dual at all.
The weights on fixed points are a concave problem, with neither trouble. So the maxima of the dual
polynomial join those points, and the barrier falls as fast as their heights do.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.proof.prover import log_estimate
from jaxdesign.recovery.barrier import centre
from jaxdesign.recovery.conic_weights import conic_weights
from jaxdesign.recovery.quadratic import Merit
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

# Maxima of a polynomial with their heights, highest first. The support says where to look, and the
# number how far from it at most, in z. With inf it must look everywhere.
Oracle = Callable[[Christoffel, Support, float], tuple[Support, np.ndarray]]

# It ends after so many rounds, or once so many have not halved the gap.
_ROUNDS, _IDLE_ROUNDS = 200, 30
_THOROUGH_EVERY = 5
FIRST_SHARE = 0.1
# The barrier costs this share of the gap that is left, and falls by at most the second factor.
_SHARE_OF_GAP, _FALL = 0.12, 0.1
_LEAST_SHARE = 0.2  # of the accuracy. A lower barrier would only be harder to follow.
# So many points for each term are kept, and these to spare. With fewer, a degenerate dual cycles.
_POINTS_PER_TERM, _SPARE_POINTS = 8, 300
# Fewer points go along the path again from this share, in so many stages.
_RESTART, _RESTAGES = 1e-3, 4
_REDUCING = 1.5  # nominal seconds for all such trials
# The penalty on the required means, times the barrier's cost; and its limit, for rounding's sake.
_PENALTY, _MOST_PENALTY = 10.0, 1e7


class Stage(NamedTuple):
    support: Support  # with many points of tiny weight
    polynomial: Christoffel
    gap: float  # between the support's value and the bound, if the oracle has missed no maximum
    share: float  # about what the barrier costs of log φ
    work: float  # the nominal seconds that led to it


def generate(
    instance: Instance,
    start: Support,
    oracle: Oracle,
    accuracy: float,
    budget: Budget,
    share: float = FIRST_SHARE,
) -> Stage | None:
    """The first stage with a gap of `accuracy`, or else the closest. None if `start` is singular.

    `share` is about how far its weights are from optimal.
    """
    support = start._replace(weights=(1 - share) * start.weights + share / start.size)
    multipliers, gaps, before = np.zeros(len(instance.means)), [np.inf], share / start.size
    most, best = _POINTS_PER_TERM * len(instance.regressors) + _SPARE_POINTS, None
    begun = budget.work
    for index in range(_ROUNDS):
        merit, mu = _merit(instance, share, multipliers), share / support.size
        support, polynomial, lost = centre(merit, support, before, mu, budget)
        if polynomial is None:
            break
        if lost and not budget.expired:
            support, polynomial = conic_weights(instance, support, 2 * share, budget) or (
                support,
                polynomial,
            )
        multipliers = polynomial.multipliers
        # A maximum that is higher by the gap lies about its root away.
        for reach in (gaps[-1] ** 0.5 if index % _THOROUGH_EVERY else np.inf, np.inf):
            peaks, heights = oracle(polynomial, support, reach)
            gap = _gap(instance, support.normalised(), polynomial, heights.max(initial=0.0))
            if gap > accuracy or reach == np.inf:
                break
        if best is None or gap < best.gap:
            best = Stage(support.normalised(), polynomial, gap, share, budget.work - begun)
        gaps.append(gap)
        idle = best.gap > min(gaps[:-_IDLE_ROUNDS], default=np.inf) / 2
        if not gap > accuracy or idle or budget.expired:
            break
        fresh = peaks.take(np.flatnonzero(heights > 1 + share / 10)[: most // 4])
        share = min(max(_SHARE_OF_GAP * gap, _FALL * share, _LEAST_SHARE * accuracy), share)
        # A new point starts light, with the slack that the others of its weight have.
        light = np.full(fresh.size, mu / gap**0.5 / 10)
        support = Support.join(
            [_useful(instance, support, most, most // 2), fresh._replace(weights=light)]
        )
        before = mu
    return best


def reduced(instance: Instance, stage: Stage, floor: float, budget: Budget) -> Support:
    """The stage's design, on as few of its points as keep log φ above the floor."""

    def worth(design: Support) -> float:
        """The value, less what its misses of the required means have bought."""
        means = design.weights @ instance.means.polynomials.values(design.points)
        bought = np.abs(stage.polynomial.multipliers) @ instance.means.misses(means)
        rows = instance.rows(design.points, design.weights)
        if instance.criterion.is_fragile(rows):
            return -np.inf
        return instance.criterion.log_value(rows) - 2 * float(bought)

    support, count = stage.support, stage.support.size // 2
    # The floor is for the value, which the misses of the means put off.
    floor += worth(support) - instance.log_value(support.points, support.weights)
    stop = budget.work + _REDUCING
    while count and budget.work < stop and not budget.expired:
        trial, multipliers = (
            _useful(instance, support, support.size - count),
            stage.polynomial.multipliers,
        )
        shares = np.geomspace(max(_RESTART, stage.share), stage.share, _RESTAGES)
        for last, share in zip(np.r_[shares[0], shares], shares, strict=False):
            merit = _merit(instance, share, multipliers)
            trial, dual, lost = centre(merit, trial, last / trial.size, share / trial.size, budget)
            if dual and lost and (fresh := conic_weights(instance, trial, stage.share, budget)):
                trial, dual = fresh
                break
            if not dual or worth(trial.normalised()) + 3 * share < floor:
                break
            multipliers = dual.multipliers
        if dual and worth(trial.normalised()) >= floor:
            support, count = trial, min(count, trial.size // 2)
        else:
            count //= 2
    return support.normalised()


def spanning(instance: Instance, support: Support) -> np.ndarray:
    """The rows of a few weighted points that estimate all that the support does."""
    rows = instance.rows(support.points, support.weights)
    return sl.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]


def _gap(instance: Instance, design: Support, polynomial: Christoffel, highest: float) -> float:
    level = max(highest, polynomial(instance, design.points).max())
    log_bound = log_estimate(instance, level, polynomial.root @ polynomial.root.T)
    means = design.weights @ instance.means.polynomials.values(design.points)
    missed = instance.means.misses(means) @ np.maximum(np.abs(polynomial.multipliers), 1.0)
    return max(log_bound - instance.log_value(design.points, design.weights), 0.0) + float(missed)


def _merit(instance: Instance, share: float, multipliers: np.ndarray) -> Merit:
    criterion = instance.criterion.interior(share)
    # Large multipliers mean that the constraints bind on a scale that much finer.
    scale = max(1.0, np.abs(multipliers).max(initial=0.0))
    fixed = replace(instance, regions=(), criterion=criterion)
    penalty = min(_PENALTY / share, _MOST_PENALTY) * scale**2
    return Merit(fixed, criterion.smoothings[-1], np.zeros(0), multipliers, penalty)


def _useful(instance: Instance, support: Support, most: int, guards: int = 0) -> Support:
    """The heaviest points, and those without which the rest would be singular.

    Light points of high leverage hold the dual down where M is weak, so the `guards` stay too.
    """
    if support.size <= most:
        return support
    scores = support.weights.copy()
    if guards:
        rows = instance.rows(support.points, support.weights)
        leverages = (np.linalg.qr(rows)[0] ** 2).sum(axis=1)
        scores[np.argsort(-leverages, kind="stable")[:guards]] += 1.0
    scores[spanning(instance, support)] += float(instance.criterion.needs_every_term)
    return support.take(np.sort(np.argsort(-scores, kind="stable")[:most]))
