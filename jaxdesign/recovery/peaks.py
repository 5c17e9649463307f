"""Local maxima of a Christoffel polynomial on the space, climbed from many starts at once.

This runs in NumPy: compiling it takes a second for each shape, and a search takes milliseconds.
"""

from collections.abc import Callable

import numpy as np

from jaxdesign.geometry.ascent import ascend
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support

# Maxima nearer than this are one, reached from two starts.
_SAME_MAXIMUM = 0.03


def maxima(
    instance: Instance, polynomial: Christoffel, starts: Support
) -> tuple[Support, np.ndarray]:
    """The distinct maxima reached from the starts, and their heights, highest first."""
    points, slope = starts.points.copy(), _slope(instance, polynomial)
    for region, rows in starts.by_region(instance):
        points[rows] = ascend(region, slope, points[rows], instance.regressors.basis.degree)
    found = Support(points, starts.parts, np.zeros(starts.size)).inside(instance)
    found = found.take(np.argsort(-polynomial(instance, found.points), kind="stable"))
    found = found.merged(instance, _SAME_MAXIMUM)
    return found, polynomial(instance, found.points)


def _slope(instance: Instance, polynomial: Christoffel) -> Callable[[np.ndarray], np.ndarray]:
    """The polynomial's gradients, as a function of the points."""
    basis, means = instance.regressors.basis, instance.means.polynomials
    root, lower = instance.regressors.span @ polynomial.root, basis.size(basis.degree - 1)
    # A derivative has no terms of the top degree.
    pairing = 2 * (instance.regressors.slopes[:, :lower] @ root @ root.T).reshape(-1, len(root)).T

    def slope(z: np.ndarray) -> np.ndarray:
        values = basis(z)
        slopes = ((values @ pairing).reshape(*z.shape, lower) @ values[:, :lower, None])[..., 0]
        return (
            slopes + polynomial.multipliers @ means.gradients(z) if len(instance.means) else slopes
        )

    return slope
