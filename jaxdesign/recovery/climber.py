"""The oracle of column generation on a continuous space: the maxima of one dual after another."""

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.survey import Survey
from jaxdesign.recovery.peaks import SAME_MAXIMUM, maxima
from jaxdesign.recovery.recover import draw_starts
from jaxdesign.recovery.summits import summits
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

_NEAR_STARTS, _TRACKED = 3, 8  # for each term: from the support, and from the last maxima
# So many points for each variable are scattered this much wider than the space, and projected.
_SCOUTS, _SCATTER = 1000, 2.5
# Maxima that move by less than this from one dual to the next are worth finding exactly.
_SETTLED = 1e-2
_CLIMB_SECONDS = 0.01  # nominal, for each variable; thrice that from fresh starts


class Climber:
    """Ascents from the last maxima, the support, and the highest of many points on the boundary.

    The maxima that a design lacks often have small basins on the faces and the edges, which random
    starts miss.
    """

    def __init__(self, survey: Survey, budget: Budget) -> None:
        self._survey, self._budget, scouts = survey, budget, []
        for part, cloud in enumerate(survey.clouds):
            shape = _SCOUTS * cloud.shape[1] // len(survey.clouds), cloud.shape[1]
            scattered = survey.rng.normal(size=shape) * _SCATTER * cloud.std(axis=0)
            scouts.append(Support.on_part(part, cloud.mean(axis=0) + scattered))
        self._scouts = Support.join(scouts).inside(survey.instance)
        self._last = self._scouts.take(np.arange(0))

    def __call__(
        self, polynomial: Christoffel, support: Support, reach: float
    ) -> tuple[Support, np.ndarray]:
        instance, scouts, thorough = self._survey.instance, self._scouts, reach == np.inf
        terms = len(instance.regressors)
        starts = [
            self._last.take(np.arange(self._last.size)[: _TRACKED * terms]),
            self._apart(
                support, support.weights, support.size if thorough else _NEAR_STARTS * terms
            ),
            self._apart(
                scouts, polynomial(instance, scouts.points), terms * (4 if thorough else 1)
            ),
            *([draw_starts(self._survey)] if thorough else []),
        ]
        self._budget.work += _CLIMB_SECONDS * support.points.shape[1] * (3 if thorough else 1)
        self._last, heights = maxima(instance, polynomial, Support.join(starts), reach=reach)
        if thorough or reach < _SETTLED:
            self._last, heights = summits(instance, polynomial, self._last)
        return self._last, heights

    def _apart(self, points: Support, ranks: np.ndarray, most: int) -> Support:
        """Those of the highest ranks, but none near another."""
        highest = points.take(np.argsort(-ranks, kind="stable")[: 4 * most])
        apart = highest.merged(self._survey.instance, SAME_MAXIMUM)
        return apart.take(np.arange(apart.size)[:most])
