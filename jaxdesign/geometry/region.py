"""One basic part of the space, in coordinates where the whole space fills [-1, 1]ⁿ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import Frame, Polynomials

# Distances are first-order ones, |g| / |∇g|, in the coordinates of the part's own box.
ON_BOUNDARY = 1e-9
INSIDE = 1e-13
# A gradient is never counted as shorter than this, so cusps and apexes have a distance too.
SHORTEST_GRADIENT = 1e-9
# Where a gradient is as short as SINGULAR, a value within _NOISE of 0 says nothing of distance.
SINGULAR = 1e-7
_NOISE = 4e-15
PROJECTION_STEPS = 60
_LONGEST_STEP = 1.0
_RIDGE = 1e-12
_RIDGE_OF_PUSHES = 1e-7
_STICKY_STEPS = 12
_LET_GO = 6
_OVERSHOOT = 0.3
# Wider than [-1, 1], so the keys of two axes never mix.
_RUNG = 4.0


class Ladder(NamedTuple):
    """The levels of several axes in one sorted table, so that one search finds all the nearest."""

    values: np.ndarray  # (K,): those of one axis after another, within [-1, 1]
    keys: np.ndarray  # (K,): where each stops being the nearest, plus _RUNG times its axis

    @classmethod
    def of(cls, levels: Mapping[int, np.ndarray]) -> "Ladder":
        axes = sorted(levels)
        keys = [np.r_[(levels[a][:-1] + levels[a][1:]) / 2, _RUNG / 2] + _RUNG * a for a in axes]
        return cls(np.concatenate([levels[a] for a in axes]), np.concatenate(keys))

    def nearest(self, local: Any, xp: Any = np) -> Any:
        """The nearest level of each coordinate (ℓ, n). On other axes the result means nothing."""
        keys = xp.clip(local, -1.0, 1.0) + _RUNG * np.arange(local.shape[-1])
        return xp.asarray(self.values)[xp.searchsorted(self.keys[:-1], keys)]


class Region(NamedTuple):
    """The set where each constraint is >= 0, or == 0 where marked. A pytree."""

    frame: Frame  # the part's own box, in which the constraints are written
    constraints: Polynomials
    equality: np.ndarray  # (m,) bool
    # For the rows of levels that are too close, or too many, for a polynomial to locate:
    axes: np.ndarray | None = None  # (m, n): the variable of each as a unit vector, else 0
    levels: Ladder | None = None  # in the part's own box

    @property
    def listed(self) -> Any:
        """Which constraints are measured by their levels."""
        return np.zeros_like(self.equality) if self.axes is None else self.axes.any(axis=1)

    def distances(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """Signed distances (ℓ, m), positive inside, and inward unit normals (ℓ, m, n)."""
        local = self.frame.inward(z)
        gradients = self.constraints.gradients(local, xp)
        lengths = xp.sqrt((gradients**2).sum(-1) + SHORTEST_GRADIENT**2)
        values = self.constraints.values(local, xp)
        values = xp.where((lengths <= SINGULAR) & (xp.abs(values) <= _NOISE), 0.0, values)
        distances, normals = values / lengths, gradients / lengths[..., None]
        if self.axes is None or self.levels is None:
            return distances, normals
        gaps = (local - self.levels.nearest(local, xp)) @ self.axes.T
        distances = xp.where(self.listed, gaps, distances)
        return distances, xp.where(self.listed[:, None], self.axes, normals)

    def misses(self, distances: Any, xp: Any = np) -> Any:
        """The signed distances to the constraints that fail, and 0 for the others."""
        return xp.where(self.equality, distances, xp.minimum(distances, 0.0))

    def violation(self, z: np.ndarray) -> np.ndarray:
        """How far outside each point lies."""
        return np.abs(self.misses(self.distances(z)[0])).max(-1, initial=0.0)

    @property
    def variety(self) -> "Region":
        """The set where the equalities alone hold."""
        kept = self.constraints.coefficients[:, self.equality]
        equalities = self.constraints._replace(coefficients=kept)
        axes = None if self.axes is None else self.axes[self.equality]
        return Region(self.frame, equalities, self.equality[self.equality], axes, self.levels)

    @property
    def resolution(self) -> float:
        """The distance below which a point counts as inside: a small part has fewer digits."""
        return INSIDE / min(1.0, 100 * float(self.frame.half.min()))

    def project(
        self, z: np.ndarray, held: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move points into the region by Gauss-Newton steps; also return which ones arrived.

        Constraints marked in `held`, of shape (ℓ, m), are treated as equalities at first.
        """
        z, todo, resolution = z.copy(), np.arange(len(z)), self.resolution
        arrived, reach = np.ones(len(z), bool), np.zeros((len(z), len(self.equality)))
        active = reach > 0
        for step in range(PROJECTION_STEPS):
            distances, normals = self.distances(z[todo])
            # A step onto a hollow wall overshoots a little, and is taken back.
            forced = self.equality | ((distances > 0) & (distances < reach))
            if held is not None and step < _STICKY_STEPS:
                forced |= held[todo]
            misses = np.where(forced, distances, np.minimum(distances, 0.0))
            outside = ~(np.abs(misses).max(-1, initial=0.0) <= resolution)
            todo = todo[outside]
            if not len(todo):
                return z, arrived
            misses, normals, forced = misses[outside], normals[outside], forced[outside]
            # Holding the walls already reached stops a zigzag into an acute corner. Letting go
            # of them now and then frees a point that holds more walls than meet anywhere.
            touching = (distances[outside] <= ON_BOUNDARY) & ((step + 1) % _LET_GO != 0)
            kept = forced | (touching & active[outside])
            move, active = _move(normals, misses, (misses != 0) | forced | touching, kept)
            z[todo] += self.frame.half * move
            reach = _OVERSHOOT * np.abs(misses) * active
        arrived[todo] = self.violation(z[todo]) <= resolution
        return z, arrived


def _move(
    normals: np.ndarray, misses: np.ndarray, active: np.ndarray, forced: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step onto the active walls, less any that would have to pull; and the walls used.

    Without that, two walls that touch would drag every point to where they do.
    """
    move = normals.mT @ -(misses * active)[..., None]
    if len(rows := np.flatnonzero(active.sum(axis=1) > 1)):
        walls = normals[rows] * active[rows, :, None]
        inverse = np.linalg.inv(walls.mT @ walls + _RIDGE_OF_PUSHES * np.eye(normals.shape[2]))
        pushes = (walls @ (inverse @ (inverse @ move[rows])))[..., 0] * ~forced[rows]
        active[rows, pushes.argmin(axis=1)] &= pushes.min(axis=1) >= 0
        move[rows, :, 0] = least_move(normals[rows] * active[rows, :, None], -misses[rows])
    length = np.sqrt((move**2).sum(axis=1))
    return move[..., 0] / np.maximum(1.0, length / _LONGEST_STEP), active


def least_move(normals: Any, changes: Any, xp: Any = np) -> Any:
    """The shortest steps (ℓ, n) that change the distances by `changes`, in least squares."""
    across = xp.swapaxes(normals, -1, -2)
    m, n = normals.shape[-2:]
    if m == 1:
        step = normals[..., 0, :] * changes
    elif m < n:
        step = across @ xp.linalg.solve(normals @ across + _RIDGE * xp.eye(m), changes[..., None])
        step = step[..., 0]
    else:
        gram = across @ normals + _RIDGE * xp.eye(n)
        step = xp.linalg.solve(gram, across @ changes[..., None])[..., 0]
    length = xp.sqrt((step**2).sum(-1, keepdims=True) + _RIDGE**2)
    return step * xp.minimum(1.0, _LONGEST_STEP / length)
