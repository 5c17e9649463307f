"""The best weights on many fixed points under a stiff penalty on the required means, by L-BFGS-B.

The means are linear in the weights, so the penalty's valley is straight. In the points and the
roots of the weights, which `crowd.py` moves, it is curved and the means are never met.
"""

import numpy as np

from jaxdesign.criteria.base import psd_root
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

_MOST_STEPS = 60
# Stands for a merit of -inf, which the line search could not interpolate.
_SINGULAR = 1e3


def reweight(
    merit: Merit, support: Support, enough: float, budget: Budget
) -> tuple[Support, Value | None]:
    """Go on until steps gain less than `enough`. The value is None for a singular start."""
    from scipy.optimize import Bounds, minimize  # slow to import, and small designs do without

    instance, count = merit.instance, support.size
    basis, a = (
        instance.regressors.basis(support.points),
        instance.means.polynomials.values(support.points),
    )
    b = basis @ instance.regressors.span

    def at(weights: np.ndarray) -> Value | None:
        rows = b[weights > 0] * np.sqrt(weights[weights > 0])[:, None]
        return merit.of_rows(psd_root(rows.T @ rows).T, weights.sum(), weights @ a, basis)

    # In units of the mean weight, and times the count, the gradient's entries are about 1.
    def loss(shares: np.ndarray) -> tuple[float, np.ndarray]:
        budget.work += 1e-10 * b.size * b.shape[1]
        if (value := at(shares / count)) is None:
            return count * (_SINGULAR - start), np.zeros(count)
        heights = ((b @ value.expansion.root) ** 2).sum(axis=1) + a @ value.multipliers
        return -count * value.merit, 1 - heights

    def watch(_: np.ndarray) -> None:
        if budget.expired:
            raise StopIteration

    if (first := at(support.weights)) is None:
        return support, None
    start = first.merit
    options = {"maxiter": _MOST_STEPS, "ftol": enough / max(1.0, abs(start)), "gtol": 0.0}
    found = minimize(
        loss,
        count * support.weights,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf),
        callback=watch,
        options=options,
    )
    # A point that was offered again while it still had weight becomes one with itself.
    _, kept, same = np.unique(support.points, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(same.ravel(), found.x / count)
    return support.take(kept)._replace(weights=weights).take(weights > 0), at(found.x / count)
