"""The largest value on the space of a sum of squares ‖b·root‖²: found, and proved."""

from copy import copy
from dataclasses import replace

import numpy as np

from jaxdesign.algorithm import interleaved
from jaxdesign.algorithm.improve import State
from jaxdesign.algorithm.orders import Orders
from jaxdesign.criteria.power import Power
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.options import Options
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import draw_starts
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.runs.refine import NO_MEANS, refine
from jaxdesign.runs.settings import Settings
from jaxdesign.runtime import Stopwatch
from jaxdesign.solver.run import Budget

_REFINED = 8
_NEIGHBOURS = 512
_MOST_HOPS = 20
_HIGHER = 1 + 1e-6


def find_peaks(
    hierarchy: Hierarchy, root: np.ndarray, hints: Support
) -> tuple[Support, np.ndarray]:
    """Local maxima and their heights, highest first. The search starts from `hints` too."""
    instance, polynomial = hierarchy.instance, Christoffel(root, NO_MEANS)
    settings = Settings(instance, np.zeros(hints.points.shape[1]), hierarchy.rng)
    found, heights = maxima(instance, polynomial, Support.join([hints, draw_starts(hierarchy)]))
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


def prove_level(hierarchy: Hierarchy, root: np.ndarray, peak: Support, options: Options) -> float:
    """A level that the polynomial exceeds nowhere, or inf. `peak` is its highest known point."""
    linear = copy(hierarchy)
    linear.instance = instance = _linear(hierarchy.instance, root)
    orders = Orders(linear, options, Budget(max_iterations=options.max_iterations), Stopwatch())
    interleaved.run(orders, State(Polished.score(instance, peak._replace(weights=np.ones(1)))))
    return float(np.exp(orders.bound.log_value))


def _linear(instance: Instance, root: np.ndarray) -> Instance:
    """The problem whose criterion is the polynomial's mean, and whose optimum is its maximum."""
    return replace(instance, criterion=Power.of(1.0, root, np.log(len(root))))
