"""The largest value on the space of a sum of squares ‖b·root‖²: found, and proved."""

from dataclasses import replace

import numpy as np

from jaxdesign.algorithm.bounding import bound
from jaxdesign.criteria.power import Power
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import draw_starts
from jaxdesign.recovery.support import Support
from jaxdesign.runs.refine import NO_MEANS, refine
from jaxdesign.runs.settings import Settings
from jaxdesign.solver.run import Budget

_REFINED = 8
_NEIGHBOURS = 512
_MOST_HOPS = 20
_HIGHER = 1 + 1e-6


def find_peaks(survey: Survey, root: np.ndarray, hints: Support) -> tuple[Support, np.ndarray]:
    """Local maxima and their heights, highest first. The search starts from `hints` too."""
    instance, polynomial = survey.instance, Christoffel(root, NO_MEANS)
    settings = Settings(instance, np.zeros(hints.points.shape[1]), survey.rng)
    found, heights = maxima(instance, polynomial, Support.join([hints, draw_starts(survey)]))
    # An ascent cannot change a level, and seldom crosses to the opposite face.
    for _ in range(_MOST_HOPS):
        others = settings.neighbours(found.take(np.arange(found.size)[:_REFINED]), _NEIGHBOURS)
        if not polynomial(instance, others.points).max(initial=0.0) > _HIGHER * heights[0]:
            break
        found, heights = maxima(instance, polynomial, Support.join([found, others]))
    top = found.take(np.arange(found.size)[:_REFINED])
    top = top._replace(weights=np.full(top.size, 1 / top.size))
    top = refine(_linear(instance, root), top, Budget())
    found = Support.join([top, hints, found.take(np.arange(found.size)[_REFINED:])])
    heights = polynomial(instance, found.points)
    order = np.argsort(-heights, kind="stable")
    return found._replace(weights=np.zeros(found.size)).take(order), heights[order]


def prove_level(survey: Survey, root: np.ndarray, peak: Support, options: Options) -> float:
    """A level that the polynomial exceeds nowhere, or inf. `peak` is its highest known point."""
    instance = _linear(survey.instance, root)
    linear = survey.with_criterion(instance.criterion)
    known = Polished.score(instance, peak._replace(weights=np.ones(1)))
    budget = Budget(max_iterations=options.max_iterations)
    return float(np.exp(bound(linear, options, budget, known).bound.log_value))


def _linear(instance: Instance, root: np.ndarray) -> Instance:
    """The problem whose criterion is the polynomial's mean, and whose optimum is its maximum."""
    return replace(instance, criterion=Power.of(1.0, root, np.log(len(root))))
