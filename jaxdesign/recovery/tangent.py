"""How points may move on the boundary: the constraints that hold them, and the directions left."""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.region import ON_BOUNDARY, SINGULAR, Region

_RIDGE = 1e-12
_FREE = 1e-9
# A constraint with a shorter gradient is near a singular point, such as an apex or a cusp.
_NEAR_SINGULAR = 1e-4
_SETTLING_STEPS = 40


class Tangents(NamedTuple):
    """For each of ℓ points of one region."""

    directions: np.ndarray  # (ℓ, n, n): a direction in each row
    free: np.ndarray  # (ℓ, n): which rows the point may move along
    bending: np.ndarray  # (ℓ, n, n): what the constraints' curvature adds to the Hessian
    inward: np.ndarray  # (ℓ, n): the sum of the normals of the constraints that it may leave
    held: Any  # (ℓ, m): the constraints that it stays on


def tangents(region: Region, z: np.ndarray, gradient: np.ndarray, stuck: np.ndarray) -> Tangents:
    """The active set of points that climb this gradient. The `stuck` ones leave no constraint."""
    half, local = region.frame.half, region.frame.inward(z)
    distances, normals = region.distances(z)
    touching = region.equality | (distances <= ON_BOUNDARY)
    held = touching.copy()
    lengths = np.linalg.norm(region.constraints.gradients(local), axis=2)
    pinned = (held & (lengths <= SINGULAR) & ~region.listed).any(axis=1)
    while True:
        active = normals * held[..., None]
        values, axes = np.linalg.eigh(active.mT @ active)
        inverse = (values > _FREE) / (values + _RIDGE)
        multipliers = -(
            active @ (axes @ (inverse[..., None] * (axes.mT @ (gradient * half)[..., None])))
        )
        signed = np.where(region.equality, 0.0, multipliers[..., 0])
        rows = np.flatnonzero((signed.min(axis=1) < 0) & ~stuck)
        if not len(rows):
            break
        held[rows, signed[rows].argmin(axis=1)] = False
    scaled, bending = multipliers[..., 0] / np.maximum(lengths, SINGULAR), np.zeros(axes.shape)
    # An equality in one variable holds it fast, so its curvature bends no free direction.
    fixing = region.equality & (region.constraints.uses.sum(axis=1) == 1)
    if (curved := (region.constraints.degrees > 1) & ~fixing).any():
        hessians = region.on_rows(curved).constraints.hessians(local)
        bending = np.einsum("ij,ijkl->ikl", scaled[:, curved], hessians)
    free = (values <= _FREE) & ~pinned[:, None]
    inward = (normals * (touching & ~held)[..., None]).sum(axis=1) / half
    # Constraints that touch cannot all be followed, so the projection is left to choose.
    held &= (held.sum(axis=1) + free.sum(axis=1) <= len(half))[:, None]
    return Tangents(axes.mT * half, free, bending / np.outer(half, half), inward, held)


def settle(region: Region, z: np.ndarray) -> np.ndarray:
    """Put points that have nearly reached a singular point of a constraint exactly on it.

    Newton's method on g = 0 crawls there, and rounding stops it early; on ∇g = 0 it does not.
    A step that gets no nearer is not taken. At a cusp it would move a settled point by 1e-8, and
    that noise in the value would hide the last gains of a polish.
    """
    constraints, local = region.constraints, region.frame.inward(z)
    if constraints.degrees.max(initial=0) <= 1:
        return z
    flat = np.linalg.norm(constraints.gradients(local), axis=2) <= _NEAR_SINGULAR
    z, flat = z.copy(), flat & ~region.listed
    for row, j in np.argwhere(flat & (np.abs(constraints.values(local)) <= _NEAR_SINGULAR**2)):
        point = local[row]
        for _ in range(_SETTLING_STEPS):
            slope, hessian = constraints.gradients(point)[j], constraints.hessians(point)[j]
            nearer = point - np.linalg.lstsq(hessian, slope, rcond=_RIDGE)[0]
            if not np.abs(constraints.gradients(nearer)[j]).max() < 0.9 * np.abs(slope).max():
                break
            point = nearer
        settled = region.frame.outward(point)[None]
        near = np.abs(point - local[row]).max() <= np.sqrt(_NEAR_SINGULAR)
        if near and region.violation(settled)[0] <= region.resolution:
            z[row] = settled[0]
    return z
