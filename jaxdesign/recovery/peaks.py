"""Local maxima of a Christoffel polynomial on the space, climbed from many starts at once.

Compiling takes a second or two, and most searches take milliseconds. So a search is compiled only
in a solve whose polish was.
"""

from typing import Any

import jax
import numpy as np

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.geometry.ascent import ascend, climb, full_steps, rounded_walls
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.model.regressors import Regressors
from jaxdesign.recovery.coordinates import sweep
from jaxdesign.recovery.landscape import traced_heights
from jaxdesign.recovery.polish import is_crowded
from jaxdesign.recovery.support import Support
from jaxdesign.runtime import QUICK_COMPILATION
from jaxdesign.solver.run import Budget

# Maxima nearer than this are one, reached from two starts.
SAME_MAXIMUM = 0.03
# These steps, and one for each variable, bring a point near enough to a maximum for a rough design.
_ROUGH_STEPS = 10
# The nominal cost of a step, for each coordinate and constraint.
_STEP_SECONDS = 6e-8
# The compiled ascent takes so many points at a time: for quick products and little padding.
_BLOCK = 512


def maxima(
    instance: Instance,
    polynomial: Christoffel,
    starts: Support,
    budget: Budget | None = None,
    doubt: float = 0.0,
    reach: float = np.inf,
) -> tuple[Support, np.ndarray]:
    """The distinct maxima reached from the starts, and their heights, highest first.

    `doubt` is the error of those heights. With a `reach`, the starts are about that near to their
    maxima, and are only brought a good deal nearer.
    """
    points, slope = starts.points.copy(), polynomial.slope(instance)
    degree, by_axes = (
        instance.regressors.basis.degree,
        isinstance(instance.regressors.basis, ProductBasis),
    )
    for region, rows in starts.by_region(instance):
        z, part = points[rows], int(starts.parts[rows[0]])
        if by_axes:
            z = sweep(instance, polynomial, part, z, doubt)
        if not by_axes or not (region.split().plain | region.stepped).all():
            steps = _ROUGH_STEPS + z.shape[1] if budget and is_crowded(starts, budget) else None
            steps = steps if reach == np.inf else _ROUGH_STEPS + z.shape[1]
            if budget and budget.room and len(instance.regions) == 1:
                z = _on_device(instance, polynomial, z, steps or full_steps(z), reach)
            else:
                z = ascend(region, slope, z, degree, steps=steps, reach=reach)
            if budget and steps:
                budget.work += _STEP_SECONDS * steps * z.size * len(region.equality)
            if by_axes:
                z = sweep(instance, polynomial, part, region.project(z)[0], doubt)
        points[rows] = z
    found = Support(points, starts.parts, np.zeros(starts.size)).inside(instance)
    return distinct(instance, polynomial, found)


def distinct(
    instance: Instance, polynomial: Christoffel, found: Support
) -> tuple[Support, np.ndarray]:
    """The highest of the points at each maximum, and their heights, highest first."""
    found = found.take(np.argsort(-polynomial(instance, found.points), kind="stable"))
    found = found.merged(instance, SAME_MAXIMUM)
    return found, polynomial(instance, found.points)


def traced_ascent(regressors: Regressors, form: Any, z: Any, settings: tuple) -> Any:
    """The ascent of a quadratic form in `basis`. The settings are those of `climb`."""

    def slope(z: Any) -> Any:
        return traced_heights(regressors, form, z)[1]

    walls, shape, degree, reach, steps = settings
    return climb(slope, z, walls, shape, degree, reach, steps, jax.numpy, jax.lax.fori_loop)


_ascend = jax.jit(traced_ascent, compiler_options=QUICK_COMPILATION)


def _on_device(
    instance: Instance, polynomial: Christoffel, z: np.ndarray, steps: int, reach: float
) -> np.ndarray:
    """In blocks of one shape. A solve with required means compiles no polish, so there are none."""
    factor, degree = instance.regressors.span @ polynomial.root, instance.regressors.basis.degree
    shared = jax.device_put((instance.regressors, factor @ factor.T))
    settings = jax.device_put((*rounded_walls(instance.regions[0], z), degree, float(reach), steps))
    blocks = np.resize(z, (-(-len(z) // _BLOCK), _BLOCK, z.shape[1]))
    return np.concatenate([_ascend(*shared, block, settings) for block in blocks])[: len(z)]
