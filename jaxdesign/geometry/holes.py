"""Holes too small for their constraint to show them in the coordinates of the whole part.

On the square, x⁸ + y⁸ ≥ 0.01⁸ fails by 10⁻¹⁶ at most, which is rounding. In the hole's own box
the same constraint fails by 1. An odd power such as (x − y)³ ≥ 0 hides its edge likewise, and
x − y shows it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.exact import degree_of
from jaxdesign.algebra.groups import axes_of, restricted
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.algebra.varieties import simple_roots
from jaxdesign.errors import EmptySpaceError, UnboundedSpaceError
from jaxdesign.geometry.enclosure import enclose
from jaxdesign.geometry.linearised import lengths
from jaxdesign.spec.polynomial import Terms

# A quadric hides only holes below the root of the rounding, which is within any tolerance.
_LOWEST_DEGREE = 4
# A hole of radius r has a depth of about r to the degree. Below the first of these, its edge has
# fewer than ten digits. Below the second, the constraint overflows in the hole's own coordinates.
_SHALLOW, _OUT_OF_RANGE = 1e-6, 1e-140


class Hole(NamedTuple):
    """One inequality, written in the box of the set that it excludes. A pytree."""

    row: np.ndarray  # (m,) bool: which of the region's constraints it is
    frame: Frame  # in the coordinates of the part's box
    polynomial: Polynomials

    def distances(self, local: Any, xp: Any = np) -> tuple[Any, Any]:
        """Signed distances (ℓ, 1) and unit normals (ℓ, 1, n), as a region has them."""
        u = self.frame.inward(local)
        gradients = self.polynomial.gradients(u, xp)[..., 0, :] / self.frame.half
        # At the very centre any way out will do.
        first = np.arange(len(self.frame.half)) == self.frame.half.argmin()
        gradients = xp.where((gradients == 0).all(axis=-1, keepdims=True), 1.0 * first, gradients)
        sizes = lengths(gradients, xp)
        # Where the polynomial is flat, its first order puts the edge far beyond the hole's box.
        distances = xp.maximum(self.polynomial.values(u, xp) / sizes, -self.frame.half.min())
        return distances, (gradients / sizes)[..., None, :]

    def on_axes(self, axes: np.ndarray) -> "Hole":
        """The hole in these sorted axes, which are all that it has."""
        return Hole(self.row, self.frame.on_axes(axes), self.polynomial.on_axes(axes))


def holes(inequalities: Sequence[Terms], rows: int) -> tuple[Hole, ...]:
    """The shallow holes among a region's first constraints, which are in its own coordinates."""
    found = []
    for row, g in enumerate(inequalities):
        simple = simple_roots(g)
        whole = simple and Frame.around(*np.outer([-1.0, 1.0], np.ones(len(next(iter(g))))))
        if frame := _frame(simple or g) or whole:
            polynomial = Polynomials.stack([frame.shift(simple or g)], len(frame.half), unit=True)
            found.append(Hole(np.arange(rows) == row, frame, polynomial))
    return tuple(found)


def _frame(g: Terms) -> Frame | None:
    """The frame of the set where g < 0, if that is proved to be a shallow hole."""
    if (degree := degree_of(g)) < _LOWEST_DEGREE:
        return None
    axes, n = sorted(axes_of(g)), len(next(iter(g)))
    for axis in axes:
        # Only a polynomial that grows along every one of its axes can exclude a bounded set.
        top = max((e for e in g if 0 < e[axis] == sum(e)), default=None)
        if top is None or top[axis] % 2 or g[top] < 0:
            return None
    try:
        box = enclose([{e: -c for e, c in restricted(g, axes).items()}], [], ["x"] * len(axes))
    except (EmptySpaceError, UnboundedSpaceError):
        return None
    low, high = np.full(n, -1.0), np.ones(n)
    low[axes], high[axes] = box.low, box.high
    radius = min(float((high - low).min()) / 2, 1.0)
    return (
        Frame.around(low, high)
        if box.proved and _OUT_OF_RANGE < radius**degree < _SHALLOW
        else None
    )
