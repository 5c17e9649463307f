"""The triangulation of a polytope."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection, QhullError

# Distances are in a box of half-width 1. A vertex this near to a plane lies on it, and a polytope
# with no larger ball inside has no volume.
_ON_PLANE = 1e-10
# Above this dimension only a polytope that is nearly a simplex has few enough vertices.
_MOST_DIMENSIONS = 8
_SPARE_FACETS = 3  # A simplex has k + 1 facets, and each further one multiplies the vertices by k.


def interior_point(normals: np.ndarray, offsets: np.ndarray) -> np.ndarray | None:
    """The centre of the largest ball in normals·y + offsets >= 0, if any. Normals have length 1."""
    k = normals.shape[1]
    if k == 1:
        ends = -offsets * normals[:, 0]
        centre = np.array([ends[normals[:, 0] > 0].max() + ends[normals[:, 0] < 0].min()]) / 2
    else:
        rows = np.column_stack([-normals, np.ones(len(normals))])
        centre = linprog(-np.eye(k + 1)[k], rows, offsets, bounds=(None, None)).x[:k]
    return centre if (normals @ centre + offsets).min() > _ON_PLANE else None


def triangulate(
    normals: np.ndarray, offsets: np.ndarray, centre: np.ndarray, most: int
) -> np.ndarray | None:
    """The corners of simplices that tile the polytope, shape (s, k + 1, k); None if over `most`."""
    k = len(centre)
    if k == 1:
        ends = -offsets * normals[:, 0]
        return np.array([[[ends[normals[:, 0] > 0].max()], [ends[normals[:, 0] < 0].min()]]])
    if k > _MOST_DIMENSIONS:
        # A plane is a facet for certain if the foot of the centre on it is inside all the others.
        heights = normals @ centre + offsets
        sure = (heights - heights[:, None] * (normals @ normals.T) <= _ON_PLANE).sum(axis=1) == 1
        if sure.sum() > k + _SPARE_FACETS:
            return None
        normals, offsets = _needed(normals, offsets, sure)
        if len(normals) > k + _SPARE_FACETS:
            return None
    try:
        found = HalfspaceIntersection(-np.column_stack([normals, offsets]), centre).intersections
    except QhullError:
        return None
    touching, first = np.unique(found @ normals.T + offsets <= _ON_PLANE, axis=0, return_index=True)
    planes = [frozenset(np.flatnonzero(column).tolist()) for column in touching.T]
    simplices = list(islice(_pull(frozenset(range(len(first))), planes, {}), most + 1))
    # Vertices that rounding cannot tell apart leave a face with too few corners.
    if len(simplices) > most or any(len(simplex) != k + 1 for simplex in simplices):
        return None
    return found[first][np.array(simplices)]


def _pull(
    face: frozenset[int], planes: list[frozenset[int]], known: dict[frozenset[int], list]
) -> Iterator[tuple[int, ...]]:
    """Join the face's first vertex to a triangulation of each facet that lacks it."""
    apex = min(face)
    if len(face) == 1:
        yield (apex,)
        return
    if face not in known:
        cuts = dict.fromkeys(face & plane for plane in planes if face & plane and not face <= plane)
        known[face] = [c for c in cuts if apex not in c and not any(c < other for other in cuts)]
    for facet in known[face]:
        for simplex in _pull(facet, planes, known):
            yield (apex, *simplex)


def _needed(
    normals: np.ndarray, offsets: np.ndarray, sure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The planes that the others do not imply."""
    kept = np.ones(len(normals), bool)
    for row in np.flatnonzero(~sure):
        normal, offset, kept[row] = normals[row], offsets[row], False
        lowest = linprog(normal, -normals[kept], offsets[kept], bounds=(None, None))
        kept[row] = not lowest.success or lowest.fun + offset < -_ON_PLANE
    return normals[kept], offsets[kept]
