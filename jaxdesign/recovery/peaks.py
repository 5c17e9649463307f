"""Local maxima of a Christoffel polynomial on the space, climbed from many starts at once.

This runs in NumPy: compiling it takes a second for each shape, and a search takes milliseconds.
"""

from typing import Any

import numpy as np

from jaxdesign.criteria.base import psd_root
from jaxdesign.geometry.region import ON_BOUNDARY, Region
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support

_STEPS_PER_VARIABLE = 12
_FIRST_STEP = 0.5  # over the model's degree: the maxima are about 2/degree apart
_LAST_STEP = 1e-5
# A point's step grows while its direction holds, and shrinks when it turns back.
_GROW, _SHRINK = 1.2, 0.35
# A wall this near, as a share of the step, counts as touched.
_TOUCHING = 0.3
_SWEEPS = 2
_STRIDES = (0.2, 0.02, 0.001)
_SAME_MAXIMUM = 0.03
_THINNEST = 1e-6
_ROUND = 2.5


def maxima(
    instance: Instance, polynomial: Christoffel, starts: Support
) -> tuple[Support, np.ndarray]:
    """The distinct maxima reached from the starts, and their heights, highest first."""
    points = starts.points.copy()
    for region, rows in starts.by_region(instance):
        points[rows] = _climb(instance, polynomial, region, points[rows])
    found = Support(points, starts.parts, np.zeros(starts.size)).inside(instance)
    found = found.take(np.argsort(-polynomial(instance, found.points), kind="stable"))
    found = found.merged(instance, _SAME_MAXIMUM)
    return found, polynomial(instance, found.points)


def _climb(
    instance: Instance, polynomial: Christoffel, region: Region, z: np.ndarray
) -> np.ndarray:
    """Projected ascent in axes that make the starts round, so a thin part is climbed like any."""
    basis, means, n = instance.regressors.basis, instance.means.polynomials, z.shape[1]
    root, lower = instance.regressors.span @ polynomial.root, basis.size(basis.degree - 1)
    # A derivative has no terms of the top degree.
    pairing = 2 * (instance.regressors.slopes[:, :lower] @ root @ root.T).reshape(n * lower, -1).T
    shape = cloud_axes(region.frame.inward(z))
    axes = region.frame.half[:, None] * shape
    lengths, last = np.full(len(z), _FIRST_STEP / basis.degree), np.zeros_like(z)
    z, todo, uphill = z.copy(), np.arange(len(z)), np.zeros_like(z)
    low, high = region.frame.outward(np.array([[-1.0], [1.0]]))
    for _ in range(_STEPS_PER_VARIABLE * max(n, 2)):
        at = z[todo]
        values = basis(at)
        ascent = ((values @ pairing).reshape(-1, n, lower) @ values[:, :lower, None])[..., 0]
        if len(instance.means):
            ascent += polynomial.multipliers @ means.gradients(at)
        distances, normals = region.distances(at)
        normals = normals @ shape
        sizes = np.sqrt(np.einsum("ijk,ijk->ij", normals, normals)) + _THINNEST**2
        distances, normals = distances / sizes, normals / sizes[..., None]
        # What the walls block is taken out first, or it would use up the step's length.
        touching = region.equality | (distances <= _TOUCHING * lengths[:, None])
        ascent = ascent @ axes
        uphill[todo] = ascent = ascent / _norms(ascent)
        along = keep_inside(ascent, np.where(touching, 0.0, np.inf), normals, region.equality)
        size = _norms(along)
        along /= np.maximum(size, _LAST_STEP)
        turned = np.einsum("ij,ij->i", along, last) < 0
        lengths = np.minimum(lengths * np.where(turned, _SHRINK, _GROW), _FIRST_STEP / basis.degree)
        move = keep_inside(
            lengths[:, None] * (along + ascent - along * size), distances, normals, region.equality
        )
        z[todo] = np.clip(at + move @ axes.T, low, high)
        going = _norms(move)[:, 0] > _LAST_STEP
        todo, lengths, last = todo[going], lengths[going], along[going]
        if not len(todo):
            break
    return _leap(instance, polynomial, region, z, uphill @ axes.T)


def _leap(
    instance: Instance, polynomial: Christoffel, region: Region, z: np.ndarray, uphill: np.ndarray
) -> np.ndarray:
    """Steps stall short of an acute corner, where a stride and an exact projection do not."""
    distances = np.where(region.equality, np.inf, region.distances(z)[0])
    walls = np.count_nonzero(distances < _STRIDES[1], axis=1)
    rows = np.flatnonzero(
        (walls > 1) & (walls > np.count_nonzero(distances <= ON_BOUNDARY, axis=1))
    )
    if not len(rows):
        return z
    z[rows] = region.project(z[rows])[0]
    for stride in _STRIDES:
        leapt, arrived = region.project(z[rows] + stride * uphill[rows])
        higher = arrived & (polynomial(instance, leapt) > polynomial(instance, z[rows]))
        z[rows[higher]] = leapt[higher]
    return z


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + np.finfo(float).tiny)[:, None]


def cloud_axes(local: np.ndarray) -> np.ndarray:
    """Axes in which the points fill about [-1, 1]ⁿ."""
    centred = local - local.mean(axis=0)
    axes = psd_root(2 * centred.T @ centred / len(local) + _THINNEST**2 * np.eye(local.shape[1]))
    lengths = np.linalg.norm(axes, axis=0)
    # Skewing a box for nothing would make its walls hinder one another.
    return lengths.mean() * np.eye(len(axes)) if lengths[-1] < _ROUND * lengths[0] else axes


def keep_inside(move: Any, distances: Any, normals: Any, equality: Any) -> Any:
    """Bring moves within the linearised constraints, by Hildreth's method. JAX may trace it."""
    xp, count = move.__array_namespace__(), len(equality)
    pushes = [0.0] * count
    for j in [*range(count)] * min(_SWEEPS, count):
        push = pushes[j] - distances[:, j] - xp.einsum("ij,ij->i", normals[:, j], move)
        push = xp.where(equality[j], push, xp.maximum(push, 0.0))
        move, pushes[j] = move + (push - pushes[j])[:, None] * normals[:, j], push
    return move
