"""Maxima of a Christoffel polynomial to the last digits, by Newton's method from many starts.

Near an optimum the polynomial has ridges that are almost level. A first-order ascent stops anywhere
on them, and column generation then works on maxima that are not the highest.
"""

import numpy as np

from jaxdesign.geometry.region import Region
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.peaks import distinct
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.tangent import tangents

_STEPS = 12
# The longest step, over the model's degree: maxima are about 2 / degree apart.
_FIRST_RADIUS, _SHRINK, _GROW = 0.5, 0.25, 2.0
# A point stops once a step promises less than this, or less than this share of its depth below 1.
_GAIN, _HOPELESS = 1e-10, 1e-3


def summits(
    instance: Instance, polynomial: Christoffel, starts: Support
) -> tuple[Support, np.ndarray]:
    """The distinct maxima near the starts, and their heights, highest first.

    The starts must be on about the right faces, as an ascent leaves them. Levels stay as they are.
    """
    points = starts.points.copy()
    for region, rows in starts.by_region(instance):
        points[rows] = _climbed(instance, polynomial, region, points[rows])
    return distinct(instance, polynomial, starts._replace(points=points))


def _climbed(
    instance: Instance, polynomial: Christoffel, region: Region, z: np.ndarray
) -> np.ndarray:
    """Along each axis of the Hessian on its face, a point moves by g / (|h| + ‖g‖ / radius)."""
    longest = _FIRST_RADIUS / instance.regressors.basis.degree
    heights, radii, live = polynomial(instance, z), np.full(len(z), longest), np.arange(len(z))
    for _ in range(_STEPS):
        rise, bend = polynomial.derivatives(instance, z[live])
        directions, free, bending, _, held = tangents(
            region, z[live], rise, np.zeros(len(live), bool)
        )
        directions = directions * free[..., None]
        curvatures, axes = np.linalg.eigh(directions @ (bend + bending) @ directions.mT)
        axes = axes.mT @ directions
        slopes = (axes @ rise[..., None])[..., 0]
        damping = np.linalg.norm(slopes, axis=1) / radii[live] + _GAIN
        lengths = slopes / (np.maximum(-curvatures, 0.0) + damping[:, None])
        going = (lengths * slopes).sum(axis=1) > np.maximum(_HOPELESS * (1 - heights[live]), _GAIN)
        if not len(live := live[going]):
            break
        moved = z[live] + (lengths[going, None] @ axes[going])[:, 0]
        trial, arrived = region.project(moved, held[going])
        found = polynomial(instance, trial)
        better = arrived & (found > heights[live])
        z[live[better]], heights[live[better]] = trial[better], found[better]
        taken = np.linalg.norm(lengths[going], axis=1)
        radii[live] = np.where(better, np.minimum(_GROW * radii[live], longest), _SHRINK * taken)
    return z
