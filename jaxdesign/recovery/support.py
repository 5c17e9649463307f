"""Weighted points of the space, in its scaled coordinates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.tangent import settle

# More points than this are compared only with those that are near along a random direction. Two
# points differ along it by more than so many times their distance once in 16,000 pairs.
_BLOCK, _DEVIATIONS = 512, 4.0
# The square of this distance is a thousand roundings of float32, which is twice as quick.
_ROUGH = 0.01
# So many random combinations of the features give such a distance to within about a seventh.
_SKETCH = 48


class Support(NamedTuple):
    """Each point belongs to one part of a union, whose constraints it keeps."""

    points: np.ndarray  # (ℓ, n)
    parts: np.ndarray  # (ℓ,)
    weights: np.ndarray  # (ℓ,)

    @classmethod
    def on_part(cls, part: int, points: np.ndarray, weights: Any = 0.0) -> "Support":
        return cls(points, np.full(len(points), part), np.zeros(len(points)) + weights)

    @classmethod
    def join(cls, supports: list["Support"]) -> "Support":
        return cls(*map(np.concatenate, zip(*supports, strict=True)))

    @classmethod
    def spread(cls, clouds: list[np.ndarray]) -> "Support":
        """Equal weights on the points of each part's cloud."""
        return cls.join([cls.on_part(part, z, 1.0) for part, z in enumerate(clouds)]).normalised()

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, rows: np.ndarray) -> "Support":
        return Support(self.points[rows], self.parts[rows], self.weights[rows])

    def normalised(self) -> "Support":
        """The points of positive weight, as a probability measure."""
        kept = self.take(self.weights > 0)
        return kept._replace(weights=kept.weights / (kept.weights.sum() or 1.0))

    def by_region(self, instance: Instance) -> Iterator[tuple[Region, np.ndarray]]:
        """Each region that holds points, and their rows."""
        for part, region in enumerate(instance.regions):
            if len(rows := np.flatnonzero(self.parts == part)):
                yield region, rows

    def inside(self, instance: Instance, *, exactly: bool = False) -> "Support":
        """Projected onto the space, without the points that could not be.

        `exactly` takes the further care that an apex or a cusp needs.
        """
        points, arrived = self.points.copy(), np.ones(self.size, bool)
        for region, rows in self.by_region(instance):
            moved, arrived[rows] = region.project(points[rows])
            points[rows] = settle(region, moved) if exactly else moved
        return self._replace(points=points).take(arrived)

    def merged(self, instance: Instance, distance: float) -> "Support":
        """Points that the model and the means cannot tell apart become the first of them.

        The distance is relative, between the values of the basis, so it suits any degree.
        """
        first = self._leaders(instance, distance)
        weights = np.bincount(first, self.weights, self.size)
        return self._replace(weights=weights).take(first == np.arange(self.size))

    def centred(self, instance: Instance, distance: float) -> "Support":
        """The same, but they become their weighted mean, which may lie just outside."""
        first, sums = self._leaders(instance, distance), np.zeros_like(self.points)
        np.add.at(sums, first, self.weights[:, None] * (self.points - self.points[first]))
        weights = np.bincount(first, self.weights, self.size)
        points = self.points + sums / np.where(weights > 0, weights, 1.0)[:, None]
        return Support(points, self.parts, weights).take(first == np.arange(self.size))

    def _leaders(self, instance: Instance, distance: float) -> np.ndarray:
        features = [
            instance.regressors(self.points),
            instance.means.polynomials.values(self.points),
        ]
        f = np.hstack(features)
        if self.size > _BLOCK and distance >= _ROUGH:
            if f.shape[1] > 2 * _SKETCH:
                f = f @ np.random.default_rng(1).normal(size=(f.shape[1], _SKETCH))
            f = f.astype(np.float32)
        first, lengths = np.arange(self.size), np.einsum("ij,ij->i", f, f)
        for rows, others in _neighbourhoods(f, distance * np.sqrt(lengths)):
            gaps = f[rows] @ (-2 * f[others].T)
            gaps += lengths[others]
            close = gaps <= (distance**2 - 1) * lengths[rows, None]
            first[rows] = others[(close | (rows[:, None] == others)).argmax(axis=1)]
        while (first[first] != first).any():
            first = first[first]
        return first


def _neighbourhoods(f: np.ndarray, radii: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the rows, each with the sorted rows that may lie within their radii."""
    if len(f) <= _BLOCK:
        yield from [(np.arange(len(f)),) * 2] if len(f) else []
        return
    keys = f @ np.asarray(np.random.default_rng(0).normal(size=f.shape[1]), f.dtype)
    order, reach = np.argsort(keys, kind="stable"), _DEVIATIONS * radii
    for start in range(0, len(f), _BLOCK):
        rows = order[start : start + _BLOCK]
        low, high = (keys[rows] - reach[rows]).min(), (keys[rows] + reach[rows]).max()
        yield rows, np.flatnonzero(~((keys < low) | (keys > high)))
