"""Uniform points of a set that fills a tiny share of its box, by subset simulation.

A population starts uniform in [-1, 1]ᵏ, and each point has a score that is non-negative on the
set. At each stage the best share survives, is copied, and mixes by Metropolis steps that keep its
score above the stage's threshold. The product of the shares estimates the volume.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdesign.geometry.integration.chart import ZERO
from jaxdesign.geometry.integration.estimate import TRIALS
from jaxdesign.geometry.integration.plan import NoUniformLawError, Plan

# The points of one trial. Trials never mix, so that their scatter shows the whole error.
_POPULATION = 512
# The usual share: a smaller one saves stages, and leaves too few distinct points.
_SURVIVING = 0.2
# The standard deviation of a step along an axis, over that of the population. About half succeed.
_STRIDE = 2.5
# In more dimensions than this a chord nearly always leaves the box, so a sweep tries no more.
_CHORD_STEPS = 8
# A step along a chord changes every coordinate, and takes as long as this many along an axis.
_CHORD_COST = 6


class Walked(NamedTuple):
    points: np.ndarray  # (TRIALS, ℓ, k)
    shares: np.ndarray  # (TRIALS,): each trial's estimate of the set's share of the box


def walk(
    score: Callable[[np.ndarray], np.ndarray], k: int, plan: Plan, cost: int = 1
) -> Walked | None:
    """Points where `score`, from (…, k) to (…), is not negative; None if they fill no volume.

    `cost` is the time that a score takes, over that of a linear function.
    """
    points, shares = plan.rng.uniform(-1, 1, (TRIALS, _POPULATION, k)), np.ones(TRIALS)
    scores, threshold = score(points), -np.inf
    sweeps = int(
        plan.effort.moves // (points.size * (k * cost + _CHORD_COST * min(k, _CHORD_STEPS)))
    )
    for stage in range(sweeps):
        higher = scores[scores > threshold]
        if not len(higher):
            return None
        # Scores on levels have ties, so the threshold is one that some score exceeds.
        threshold = min(0.0, max(np.quantile(scores, 1 - _SURVIVING), higher.min()))
        alive = scores >= threshold
        if -ZERO < threshold < 0 or scores.max() - threshold < -ZERO * threshold:
            return None
        if not alive.any(axis=1).all():
            break
        shares = shares * alive.mean(axis=1)
        for trial, kept in enumerate(alive):
            rows = np.resize(plan.rng.permutation(np.flatnonzero(kept)), _POPULATION)
            points[trial], scores[trial] = points[trial, rows], scores[trial, rows]
        _sweep(score, points, scores, threshold, plan)
        if threshold == 0:
            rounds = max(min(plan.effort.points // scores.size, sweeps - stage), 2)
            found = [_sweep(score, points, scores, 0.0, plan).copy() for _ in range(rounds)]
            return Walked(np.concatenate(found, axis=1), shares)
    raise NoUniformLawError(
        f"the {k} variables that its constraints tie fill too little of their box"
    )


def _sweep(
    score: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    scores: np.ndarray,
    threshold: float,
    plan: Plan,
) -> np.ndarray:
    """Move the points in place: a step along each axis, and some along chords between others.

    The chords follow a thin and oblique set, across which steps along the axes are short.
    """
    k, rng = points.shape[2], plan.rng
    strides, chords = _STRIDE * points.std(axis=(0, 1)), rng.permutation(points, axis=1)
    chords = (chords - rng.permutation(points, axis=1)) / np.sqrt(k)
    for axis in range(k):
        before = points[..., axis].copy()
        points[..., axis] += strides[axis] * rng.normal(size=scores.shape)
        fresh = score(points)
        taken = (fresh >= threshold) & (np.abs(points[..., axis]) <= 1)
        points[..., axis] = np.where(taken, points[..., axis], before)
        scores[taken] = fresh[taken]
        if axis < _CHORD_STEPS:
            lengths = rng.normal(size=(*scores.shape, 1))
            moved = points + lengths * np.roll(chords, rng.integers(_POPULATION), axis=1)
            fresh = score(moved)
            taken = (fresh >= threshold) & (np.abs(moved).max(axis=2) <= 1)
            points[taken], scores[taken] = moved[taken], fresh[taken]
    return points
