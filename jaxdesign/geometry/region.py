"""One basic part of the space, in coordinates where the whole space fills [-1, 1]ⁿ."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.groups import tied
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.geometry import projection
from jaxdesign.geometry.holes import Hole
from jaxdesign.geometry.linearised import dot

# Distances are first-order ones, |g| / |∇g|, in the coordinates of the part's own box.
# A point counts as on a constraint well above the rounding of an ascent or a Newton step, and as
# inside within some hundred roundings of the constraint's value.
ON_BOUNDARY = 1e-9
INSIDE = 1e-13
# A gradient is never counted as shorter than this, so cusps and apexes have a distance too.
SHORTEST_GRADIENT = 1e-9
# Where a gradient is as short as SINGULAR, a value within _NOISE of 0 says nothing of distance.
SINGULAR = 1e-7
_NOISE = 4e-15
# Wider than [-1, 1], so the keys of two axes never mix.
_STRIDE = 4.0
# With this many entries in all its normals, a region is quicker to project on than to split.
_SMALL = 32


class LevelTable(NamedTuple):
    """The levels of several axes in one sorted table, so that one search finds all the nearest."""

    values: np.ndarray  # (K,): those of one axis after another, within [-1, 1]
    keys: np.ndarray  # (K,): where each stops being the nearest, plus its axis's offset
    offsets: np.ndarray  # (n,): of each axis; 0 if it has no levels

    @classmethod
    def of(cls, levels: Mapping[int, np.ndarray], n: int) -> "LevelTable":
        values, offsets = [levels[axis] for axis in sorted(levels)], np.zeros(n)
        offsets[sorted(levels)] = _STRIDE * np.arange(1, len(levels) + 1)
        keys = [np.r_[own[:-1] / 2 + own[1:] / 2, _STRIDE / 2] for own in values]
        shifts = np.repeat(offsets[offsets > 0], list(map(len, values)))
        return cls(np.concatenate(values), np.concatenate(keys) + shifts, offsets)

    def on(self, axis: int) -> np.ndarray:
        """The levels of one axis."""
        first, last = np.searchsorted(
            self.keys, self.offsets[axis] + _STRIDE * np.array([-0.4, 0.6])
        )
        return np.unique(self.values[first:last])

    def nearest(self, local: Any, xp: Any = np) -> Any:
        """The nearest level of each coordinate (ℓ, n). On other axes the result means nothing."""
        keys = xp.clip(local, -1.0, 1.0) + self.offsets
        return xp.asarray(self.values)[xp.searchsorted(self.keys[:-1], keys)]


class Split(NamedTuple):
    """A region as a product. A plain axis is pinned, or has only a range or levels."""

    plain: np.ndarray  # (n,) bool
    low: np.ndarray  # (n,): the ranges of the plain axes in z; infinite for the others
    high: np.ndarray
    ends: np.ndarray  # (m,): for a row that is an end of such a range, where it is in z; else NaN
    uses: np.ndarray  # (m, n) bool: the axes of each row, but for those that are pinned
    failure: float  # by how much the rows that are left with no axis are missed


class Region(NamedTuple):
    """The set where each constraint is >= 0, or == 0 where marked. A pytree."""

    frame: Frame  # the part's own box, in which the constraints are written
    constraints: Polynomials
    equality: np.ndarray  # (m,) bool
    # The rows of levels that are too close, or too many, for a polynomial to locate:
    axes: np.ndarray | None = None  # (m, n): the variable of each as a unit vector, else 0
    levels: LevelTable | None = None  # of all the axes that have some, in the part's own box
    holes: tuple[Hole, ...] = ()

    def moved(self, constraints: Polynomials) -> "Region":
        """The region with the same rows at other values of the parameters."""
        return self._replace(constraints=constraints, holes=())

    @property
    def stepped(self) -> np.ndarray:
        """Which axes have levels."""
        return (
            np.zeros(len(self.frame.half), bool) if self.levels is None else self.levels.offsets > 0
        )

    @property
    def listed(self) -> Any:
        """Which constraints are measured by their levels."""
        return np.zeros_like(self.equality) if self.axes is None else self.axes.any(axis=1)

    def distances(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """Signed distances (ℓ, m), positive inside, and inward unit normals (ℓ, m, n)."""
        local = self.frame.inward(z)
        values, gradients = self.constraints.linearised(local, xp)
        lengths = xp.sqrt(dot(gradients, gradients, xp) + SHORTEST_GRADIENT**2)
        values = xp.where((lengths <= SINGULAR) & (xp.abs(values) <= _NOISE), 0.0, values)
        distances, normals = values / lengths, gradients / lengths[..., None]
        for hole in self.holes:
            finer = hole.distances(local, xp)
            distances = xp.where(hole.row, finer[0], distances)
            normals = xp.where(hole.row[:, None], finer[1], normals)
        if self.axes is None or self.levels is None:
            return distances, normals
        gaps = (local - self.levels.nearest(local, xp)) @ self.axes.T
        distances = xp.where(self.listed, gaps, distances)
        return distances, xp.where(self.listed[:, None], self.axes, normals)

    def misses(self, distances: Any, xp: Any = np) -> Any:
        """The signed distances to the constraints that fail, and 0 for the others."""
        return xp.where(self.equality, distances, xp.minimum(distances, 0.0))

    def violation(self, z: Any, xp: Any = np) -> Any:
        """How far outside each point lies."""
        if xp is not np or self._is_small:
            return self._worst(self.distances(z, xp)[0], xp)
        split = self.split()
        gaps = np.maximum(split.low - z, z - split.high)
        gaps = np.maximum(gaps, np.abs(self.rounded(z) - z))
        worst = (gaps / self.frame.half).max(axis=-1, initial=split.failure)
        for axes, _, group in self.groups(split):
            worst = np.maximum(worst, group._worst(group.distances(z[..., axes])[0]))
        return worst

    @property
    def variety(self) -> "Region":
        """The set where the equalities alone hold."""
        return self.on_rows(self.equality)

    @property
    def is_curved(self) -> bool:
        """Whether an equality is not linear, other than those of levels."""
        return bool((self.constraints.degrees[self.equality & ~self._level_rows()] > 1).any())

    @property
    def resolution(self) -> float:
        """The distance below which a point counts as inside: a small part has fewer digits."""
        return INSIDE / min(1.0, 100 * float(self.frame.half.min()))

    def on_rows(self, rows: np.ndarray) -> "Region":
        """The set where only these constraints hold."""
        constraints = self.constraints._replace(coefficients=self.constraints.coefficients[:, rows])
        axes = None if self.axes is None else self.axes[rows]
        holes = tuple(h._replace(row=h.row[rows]) for h in self.holes if h.row[rows].any())
        return Region(self.frame, constraints, self.equality[rows], axes, self.levels, holes)

    def on_axes(self, axes: np.ndarray, split: Split) -> "Region":
        """The factor on these sorted axes, which are a union of groups."""
        own = self.on_rows(split.uses[:, axes].sum(axis=1) > 0)
        stepped = self.levels is not None and self.stepped[axes].any()
        return Region(
            self.frame.on_axes(axes),
            own.constraints.on_axes(axes),
            own.equality,
            own.axes[:, axes] if stepped and own.axes is not None else None,
            self.levels._replace(offsets=self.levels.offsets[axes])
            if self.levels and stepped
            else None,
            tuple(hole.on_axes(axes) for hole in own.holes),
        )

    def split(self) -> Split:
        """Find the plain axes, on which a point is projected by clipping or rounding it."""
        n, table = len(self.frame.half), self.constraints.coefficients
        uses, zeros = self._uses(self.constraints), self._level_rows()
        # An equality u = 0 pins its axis, and takes the terms in u out of the other constraints.
        pins = self.equality & ~zeros & (np.count_nonzero(table, axis=0) == 1)
        pinned = uses[pins & (self.constraints.degrees == 1)].any(axis=0) & ~self.stepped
        for hole in self.holes:  # Its own frame is not centred on the pin.
            pinned &= ~uses[hole.row].any(axis=0)
        face = self.constraints.without(pinned)
        uses, table = self._uses(face), face.coefficients
        linear = (uses.sum(axis=1) == 1) & (face.degrees == 1) & ~zeros
        plain = ~uses[~linear & ~zeros].any(axis=0)
        rows = np.flatnonzero(linear & (uses & plain).any(axis=1))
        axes, slopes = uses[rows].argmax(axis=1), table[1:, rows].sum(axis=0)
        ends = np.full(len(uses), np.nan)
        ends[rows] = self.frame.centre[axes] - self.frame.half[axes] * table[0, rows] / slopes
        low, high = (
            np.where(pinned, self.frame.centre, np.full(n, far)) for far in (-np.inf, np.inf)
        )
        below, above = self.equality[rows] | (slopes > 0), self.equality[rows] | (slopes < 0)
        np.maximum.at(low, axes[below], ends[rows[below]])
        np.minimum.at(high, axes[above], ends[rows[above]])
        failure = np.abs(self.misses(table[0]))[~uses.any(axis=1)].max(initial=0.0)
        return Split(plain, low, high, ends, uses, float(failure))

    def groups(self, split: Split) -> Iterator[tuple[np.ndarray, np.ndarray, "Region"]]:
        """The axes, the rows and the region of each group that constraints tie together."""
        ties = split.uses[split.uses.sum(axis=1) > 1]
        every = np.flatnonzero(~split.plain).tolist()
        for group in tied((frozenset(np.flatnonzero(tie).tolist()) for tie in ties), every):
            axes = np.array(group)
            yield axes, split.uses[:, axes].sum(axis=1) > 0, self.on_axes(axes, split)

    def rounded(self, z: np.ndarray) -> np.ndarray:
        """The points with each variable that has levels at the nearest of them."""
        if self.levels is None:
            return z
        return np.where(
            self.stepped, self.frame.outward(self.levels.nearest(self.frame.inward(z))), z
        )

    def project(
        self, z: np.ndarray, held: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move points into the region; also return which ones arrived.

        Constraints marked in `held`, of shape (ℓ, m), are treated as equalities at first.
        """
        if self._is_small:
            return self._project_tied(z, held, self.resolution)
        split, z = self.split(), z.copy()
        if held is not None:
            points, rows = np.nonzero(held & ~np.isnan(split.ends))
            z[points, split.uses[rows].argmax(axis=1)] = split.ends[rows]
        z = np.clip(z, split.low, split.high)
        z = np.where(split.plain, self.rounded(z), z)
        outside = np.maximum(split.low - z, z - split.high) / self.frame.half
        arrived = outside.max(axis=1, initial=split.failure) <= self.resolution
        for axes, own, group in self.groups(split):
            sticking = None if held is None else held[:, own]
            z[:, axes], came = group._project_tied(z[:, axes], sticking, self.resolution)
            arrived &= came
        return z, arrived

    @property
    def _is_small(self) -> bool:
        return len(self.equality) * len(self.frame.half) <= _SMALL and self.levels is None

    def _uses(self, constraints: Polynomials) -> np.ndarray:
        return constraints.uses if self.axes is None else constraints.uses | (self.axes != 0)

    def _level_rows(self) -> np.ndarray:
        """The row of each axis's levels, which is the first equality in that variable alone."""
        if self.levels is None:
            return np.zeros_like(self.equality)
        uses = self._uses(self.constraints)
        own = uses & self.stepped & (self.equality & (uses.sum(axis=1) == 1))[:, None]
        return (own & (own.cumsum(axis=0) == 1)).sum(axis=1) > 0

    def _worst(self, distances: Any, xp: Any = np) -> Any:
        return xp.abs(self.misses(distances, xp)).max(axis=-1, initial=0.0)

    def _project_tied(
        self, z: np.ndarray, held: np.ndarray | None, resolution: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.levels is None:
            z, distances = projection.project(self, z.copy(), False if held is None else held)
            arrived = self._worst(distances) <= resolution
            # A basis on a nearly flat arc magnifies what is left of the distance a billion times.
            if self.is_curved and arrived.any():
                exact = projection.onto_variety(self, z[arrived])
                inside = self._worst(self.distances(exact)[0]) <= resolution
                z[arrived] = np.where(inside[:, None], exact, z[arrived])
            return z, arrived
        rows = ~self._level_rows()
        loose = self.on_rows(rows)._replace(axes=None, levels=None)
        sticking = False if held is None else held[:, rows]
        z, distances = projection.project(loose, self.rounded(z), sticking, fixed=self.stepped)
        failed = ~(loose._worst(distances) <= resolution)
        if not failed.any():
            return z, ~failed
        # Other levels are needed, so these points approach the constraints between levels: in
        # every variable, and then in those with the finest levels, which rounding moves least.
        counts = np.array([len(self.levels.on(axis)) for axis in range(len(self.stepped))])
        coarse = self.stepped & (counts < counts[self.stepped].max())
        for fixed in (np.zeros_like(coarse), coarse)[: 1 + int(coarse.any())]:
            if failed.any():
                nearer = self.rounded(projection.project(loose, z[failed], fixed=fixed)[0])
                z[failed], distances = projection.project(loose, nearer, fixed=self.stepped)
                failed[failed] = ~(loose._worst(distances) <= resolution)
        return z, ~failed
