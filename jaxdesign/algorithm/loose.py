"""A design and a bound that cost no solve. They stand in until a relaxation gives better ones."""

import numpy as np

from jaxdesign.errors import DesignError
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.survey import Survey
from jaxdesign.proof.certificate import NO_BOUND, Bound
from jaxdesign.proof.sparse_prover import cheap_bound
from jaxdesign.proof.subdivision import Subdivision, suitable_axes
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy
from jaxdesign.solver.run import Budget

# The first cells are far too high, and these nominal seconds take most of that away.
_DIVIDING = 0.03


def spread_out(survey: Survey) -> Polished:
    """Equal weights on the clouds, with the gradient there."""
    instance, criterion = survey.instance, survey.instance.criterion.smoothed()
    support = Support.spread(survey.clouds)
    rows = instance.regressors(support.points) / np.sqrt(support.size)
    local = criterion.expand(rows, criterion.smoothings[0])
    root = np.eye(len(instance.regressors)) if local is None else local.root
    met = instance.means.violation(support.points, support.weights) == 0
    log_value = instance.criterion.log_value(rows) if met else -np.inf
    return Polished(support, log_value, Christoffel(root, np.zeros(len(instance.means))))


def loose_bound(survey: Survey) -> Bound:
    """From that gradient. It is finite if the space has a proved box, and either few variables or
    a model that products of Chebyshev polynomials on the box can express."""
    polynomial, source = spread_out(survey).christoffel, survey.instance.source
    assert polynomial is not None
    if isinstance(survey, SparseHierarchy):
        dual = polynomial.root @ polynomial.root.T
        return cheap_bound(survey.instance, dual, polynomial.multipliers)
    if axes := suitable_axes(survey):
        budget = Budget()
        height = polynomial(survey.instance, np.concatenate(survey.clouds)).max()
        cells = Subdivision(survey, axes, polynomial, float(height), budget)
        stop = budget.work + _DIVIDING
        while budget.work < stop and cells.refine(budget):
            pass
        # The check refuses cells on a piece that fills only a part of its equalities' variety.
        if (bound := cells.prove()).certificate:
            return bound
    if survey.own_criterion and all(piece.enclosure.proved for piece in source.domain.pieces):
        try:
            fresh = source._replace(uniform=None, integration_error=None)
            return loose_bound(SparseHierarchy(fresh, np.random.default_rng(0)))
        except DesignError:  # At a high degree on a thin region, the products look dependent.
            pass
    return NO_BOUND
