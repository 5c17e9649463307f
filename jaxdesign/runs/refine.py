"""Newton's method on the points of a design whose weights are fixed."""

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.recovery.newton import maximise
from jaxdesign.recovery.polish import precision
from jaxdesign.recovery.quadratic import Merit, Quadratic, Value
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

NO_MEANS = np.zeros(0)
_STEPS = 40
_REPLICATE = 1e-7


class _FixedWeights(Merit):
    """The polish's merit, with a model in which no step changes a weight."""

    def quadratic(self, support: Support, value: Value, *masks: np.ndarray) -> Quadratic:
        model, count = super().quadratic(support, value, *masks), support.size
        model.gradient[:count] = model.coupling[:count] = model.coupling[:, :count] = 0.0
        model.coupling[:count, :count] = np.eye(count)
        return model._replace(slopes=np.zeros_like(model.slopes))


def refine(instance: Instance, support: Support, budget: Budget, steps: int = _STEPS) -> Support:
    """The local maximum near these points. Points that meet become one, with both weights."""
    support, centre = (
        support.merged(instance, _REPLICATE),
        np.zeros((len(instance.regressors),) * 2),
    )
    for stage, smoothing in enumerate(instance.criterion.smoothings):
        merit = _FixedWeights(instance, smoothing, centre, NO_MEANS, 1.0)
        enough = precision(smoothing)
        support, value, *_ = maximise(
            merit, support, enough, min(steps, _STEPS), budget, warm=stage > 0
        )
        if value is None:
            break
        centre = value.expansion.root @ value.expansion.root.T
    return support
