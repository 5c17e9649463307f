"""The settings that a run can have: inside the space, and on the grid of the steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support
from jaxdesign.spec.rounding import nearest
from jaxdesign.spec.scalars import exact

# A point is rounded to the nearest setting first, then at random, up to this many times in all.
ROUNDINGS = 8
_ROUNDING_ERRORS = 8 * np.finfo(float).eps
# A level or a table's entry is on the steps if it misses them by this share of one.
_WHOLE = 1e-9


@dataclass(frozen=True)
class Settings:
    """A stepped variable takes whole multiples of its step, in the user's units."""

    instance: Instance
    steps: np.ndarray  # (n,), with 0 for a variable that can be set freely
    rng: np.random.Generator

    @property
    def stepped(self) -> np.ndarray:
        return self.steps > 0

    @property
    def levelled(self) -> np.ndarray:
        """Whether each variable has levels in every part."""
        pieces = self.instance.domain.pieces
        return np.array([all(a in p.part.levels for p in pieces) for a in range(len(self.steps))])

    @property
    def is_table(self) -> bool:
        return any(piece.table for piece in self.instance.domain.pieces)

    def levels(self) -> dict[int, np.ndarray]:
        """For each variable that has levels in every part, those on its steps, in z."""
        domain, levels = self.instance.domain, {}
        for axis in np.flatnonzero(self.levelled).tolist():
            x = np.unique(np.concatenate([piece.levels[axis] for piece in domain.pieces]))
            x = x[_is_multiple(x, self.steps[axis])]
            levels[axis] = (x - domain.frame.centre[axis]) / domain.frame.half[axis]
        return levels

    def on_steps(self, z: np.ndarray) -> np.ndarray:
        """Whether each point is on the steps as it stands."""
        frame, found = self.instance.domain.frame, np.ones(len(z), bool)
        for axis in np.flatnonzero(self.stepped).tolist():
            x = frame.centre[axis] + frame.half[axis] * z[:, axis]
            found &= _is_multiple(x, self.steps[axis])
        return found

    def land(self, runs: Support) -> tuple[Support, np.ndarray]:
        """A setting near each point, and whether one was found. A table's rows stay as they are."""
        if self.is_table:
            return runs, self.on_steps(runs.points)
        inside, found = runs.points.copy(), np.isfinite(runs.points).all(axis=1)
        inside[~found] = 0.0
        for region, rows in runs.by_region(self.instance):
            inside[rows], arrived = region.project(inside[rows])
            found[rows] &= arrived
        if not self.stepped.any():
            return runs._replace(points=inside), found
        points, todo = inside.copy(), np.flatnonzero(found)
        for attempt in range(ROUNDINGS):
            offsets = self.rng.random((len(todo), self.stepped.sum())) if attempt else 0.5
            points[todo], done = self._round(runs._replace(points=inside).take(todo), offsets)
            todo = todo[~done]
        found[todo] = False
        return runs._replace(points=points), found

    def near(self, points: Support) -> Support:
        """The settings found near these points."""
        landed, found = self.land(points)
        return landed.take(found)

    def sliced(self, runs: Support) -> tuple[Instance, Support]:
        """The runs on an instance whose parts are the slices that hold their stepped values."""
        if not self.stepped.any():
            return self.instance, runs
        keys = np.column_stack([runs.parts, runs.points[:, self.stepped]])
        _, first, slices = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        pairs = zip(runs.points[first], runs.parts[first], strict=True)
        regions = (_slice(self.instance.regions[part], self.stepped, z) for z, part in pairs)
        instance = replace(self.instance, regions=tuple(regions))
        return instance, runs._replace(parts=slices.ravel())

    def to_user(self, runs: Support) -> np.ndarray:
        """The runs in the user's units, with steps and levels as the decimals that were given."""
        domain = self.instance.domain
        x = domain.to_user(runs.points)
        if self.is_table:
            return x
        for axis in np.flatnonzero(self.stepped).tolist():
            multiples = np.rint(x[:, axis] / self.steps[axis])
            x[:, axis] = [float(int(k) * exact(self.steps[axis])) for k in multiples]
        for part in np.unique(runs.parts):
            rows = runs.parts == part
            for axis, levels in domain.pieces[part].levels.items():
                x[rows, axis] = np.array(levels)[nearest(np.array(levels), x[rows, axis])]
        return x

    def _round(self, runs: Support, offsets: Any) -> tuple[np.ndarray, np.ndarray]:
        """Round the stepped variables, and let the others bring each point back inside."""
        frame, stepped, steps = self.instance.domain.frame, self.stepped, self.steps[self.stepped]
        x = frame.outward(runs.points)
        x[:, stepped] = np.floor(x[:, stepped] / steps + offsets) * steps
        z, inside = np.where(stepped, frame.inward(x), runs.points), np.zeros(runs.size, bool)
        noise = _ROUNDING_ERRORS * (1 + np.abs(frame.centre) / frame.half)
        for region, rows in runs.by_region(self.instance):
            if len((rest := _along(region, ~stepped)).equality):
                z[rows] = rest.project(z[rows])[0]
            allowed = region.resolution + (noise / region.frame.half)[stepped].max()
            inside[rows] = region.violation(z[rows]) <= allowed
        return z, inside


def where(condition: np.ndarray, first: Support, second: Support) -> Support:
    """For each run, that of the first sheet if the condition holds, and else the second's."""
    return Support.join([second, first]).take(np.arange(second.size) + second.size * condition)


def distinct(points: Support, digits: int = 9) -> Support:
    """The first of each group of points that agree to these digits, in their order."""
    first = np.unique(points.points.round(digits) + 0.0, axis=0, return_index=True)[1]
    return points.take(np.sort(first))


def _is_multiple(x: np.ndarray, step: float) -> np.ndarray:
    """Everything is a multiple of the step 0."""
    count = x / step if step else 0 * x
    return np.abs(count - np.rint(count)) <= _WHOLE + _ROUNDING_ERRORS * np.abs(count)


def _along(region: Region, free: np.ndarray) -> Region:
    """The constraints that involve the free axes, with normals that point along those alone."""
    constraints = region.constraints
    slopes = constraints.slopes * free[:, None, None]
    kept = (slopes @ constraints.coefficients).any(axis=(0, 1))
    rest = constraints._replace(coefficients=constraints.coefficients[:, kept], slopes=slopes)
    return Region(region.frame, rest, region.equality[kept])


def _slice(region: Region, fixed: np.ndarray, point: np.ndarray) -> Region:
    """The region with the fixed axes held at this point, less their own constraints."""
    rest, axes = _along(region, ~fixed), np.flatnonzero(fixed)
    # The monomials are graded, so 1 comes first and then each variable.
    planes = np.zeros((len(rest.constraints.coefficients), len(axes)))
    planes[0], planes[1 + axes, np.arange(len(axes))] = -region.frame.inward(point)[axes], 1.0
    coefficients = np.hstack([rest.constraints.coefficients, planes])
    equality = np.concatenate([rest.equality, np.ones(len(axes), bool)])
    return Region(region.frame, region.constraints._replace(coefficients=coefficients), equality)
