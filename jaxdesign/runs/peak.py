"""The largest value on the space of a sum of squares ‖b·root‖²: found, and proved."""

from dataclasses import replace

import numpy as np

from jaxdesign.algorithm.bounding import ACCURACY, bound
from jaxdesign.algorithm.dividing import maximum
from jaxdesign.criteria.power import Power
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import draw_starts
from jaxdesign.recovery.support import Support
from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.refine import NO_MEANS, refine
from jaxdesign.runs.settings import Settings
from jaxdesign.solver.run import Budget

# So many of the highest peaks are taken further, each to so many of its neighbours.
_REFINED, _NEIGHBOURS = 8, 256
_MOST_HOPS = 20
_HIGHER = 1 + 1e-6
# Measured for an ascent: each start takes n·N² products, with N the size of the basis, and has an
# overhead for each axis. Each piece has one too.
_SECONDS_PER_PRODUCT, _SECONDS_PER_AXIS, _SECONDS_PER_PIECE = 1e-9, 1e-5, 0.02
# The starts are cut to what takes this long, within these limits, and to this many pieces.
_SECONDS, _STARTS, _MOST_PIECES = 0.5, (32, 768), 16
# Newton's method decomposes matrices of the model's size, which past this takes seconds.
_MOST_REFINED_TERMS = 100
# Cells bound a maximum to this share of it, if these nominal seconds are enough.
_PROVED_TO, _DIVIDING = 1e-7, 1.0


def climb(
    survey: Survey, root: np.ndarray, hints: Support, budget: Budget
) -> tuple[Support, np.ndarray]:
    """Local maxima and their heights, highest first. On a list, its highest points."""
    polynomial = Christoffel(root, NO_MEANS)
    if not isinstance(survey, Candidates):
        return _ascend(
            survey.instance, polynomial, Support.join([hints, draw_starts(survey)]), budget
        )
    heights, (points, parts) = survey.heights(polynomial), survey.listing
    budget.work += _SECONDS_PER_PRODUCT * len(heights) * root.size
    rows = np.argsort(-heights, kind="stable")[: _STARTS[1]]
    return Support(points[rows], parts[rows], np.zeros(len(rows))), heights[rows]


def find_peaks(
    survey: Survey, root: np.ndarray, hints: Support, budget: Budget
) -> tuple[Support, np.ndarray]:
    """The same, with more care for the highest."""
    found, heights = climb(survey, root, hints, budget)
    if isinstance(survey, Candidates):
        return found, heights
    instance, polynomial = survey.instance, Christoffel(root, NO_MEANS)
    proposals = Proposals(Settings(instance, np.zeros(hints.points.shape[1]), survey.rng))
    # An ascent seldom crosses to the opposite face, and never to another piece.
    for _ in range(0 if budget.expired else _MOST_HOPS):
        others = proposals.neighbours(found.points[:_REFINED], _NEIGHBOURS)
        others = others.take(polynomial(instance, others.points) > _HIGHER * heights[0])
        if not others.size or budget.expired:
            break
        found, heights = _ranked(
            instance, polynomial, [found, _ascend(instance, polynomial, others, budget)[0]]
        )
    if len(root) > _MOST_REFINED_TERMS:
        return found, heights
    top = found.take(np.arange(found.size)[:_REFINED])
    top = refine(
        _linear(instance, root), top._replace(weights=np.full(top.size, 1 / top.size)), budget
    )
    return _ranked(instance, polynomial, [top, hints, found.take(np.arange(found.size)[_REFINED:])])


def largest(
    survey: Survey, root: np.ndarray, hints: Support, budget: Budget
) -> tuple[float, float]:
    """The largest value that is found, and a level that lists or cells prove, or inf."""
    height = float(find_peaks(survey, root, hints, budget)[1][0])
    return _divided(survey, root, height, budget)


def prove_level(
    survey: Survey, root: np.ndarray, peak: Support, options: Options, budget: Budget
) -> float:
    """A level that the polynomial exceeds nowhere, or inf. `peak` is its highest known point."""
    known_height = float(Christoffel(root, NO_MEANS)(survey.instance, peak.points).max())
    height, level = _divided(survey, root, known_height, budget)
    if level <= height * (1 + ACCURACY):
        return level
    instance = _linear(survey.instance, root)
    linear = survey.with_criterion(instance.criterion)
    known = Polished.score(instance, peak._replace(weights=np.ones(1)))
    return min(level, float(np.exp(bound(linear, options, budget, known).bound.log_value)))


def _divided(
    survey: Survey, root: np.ndarray, height: float, budget: Budget
) -> tuple[float, float]:
    polynomial = Christoffel(root, NO_MEANS)
    if isinstance(survey, Candidates):
        return (float(survey.heights(polynomial).max()),) * 2
    return maximum(survey, polynomial, height, _PROVED_TO, budget, _DIVIDING)


def _ascend(
    instance: Instance, polynomial: Christoffel, starts: Support, budget: Budget
) -> tuple[Support, np.ndarray]:
    """The maxima from the highest starts, in the pieces that have the highest."""
    starts = _ranked(instance, polynomial, [starts])[0]
    parts = starts.parts[np.sort(np.unique(starts.parts, return_index=True)[1])][:_MOST_PIECES]
    n, size = starts.points.shape[1], len(instance.regressors.span)
    each = n * (_SECONDS_PER_AXIS + _SECONDS_PER_PRODUCT * size**2)
    rows = np.flatnonzero(np.isin(starts.parts, parts))[: int(np.clip(_SECONDS / each, *_STARTS))]
    budget.work += each * len(rows) + _SECONDS_PER_PIECE * len(parts)
    found, heights = maxima(instance, polynomial, starts.take(rows))
    return (found, heights) if found.size else _ranked(instance, polynomial, [starts])


def _ranked(
    instance: Instance, polynomial: Christoffel, points: list[Support]
) -> tuple[Support, np.ndarray]:
    found = Support.join(points)
    heights = polynomial(instance, found.points)
    order = np.argsort(-heights, kind="stable")
    return found._replace(weights=np.zeros(found.size)).take(order), heights[order]


def _linear(instance: Instance, root: np.ndarray) -> Instance:
    """The problem whose criterion is the polynomial's mean, and whose optimum is its maximum."""
    return replace(instance, criterion=Power.of(1.0, root, np.log(len(root))))
