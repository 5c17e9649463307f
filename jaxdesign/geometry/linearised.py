"""Constraints to first order around many points, and the moves that respect them.

This is the kernel of every projection and every ascent. It calls no LAPACK routine, so JAX can
batch it. In NumPy the points lie next to each other in memory, as `Polynomials` gives them.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.geometry.loops import Loop, iterate

# A normal whose squared distance from the span of those already met is below this adds nothing:
# the rounding of that distance is a few thousandths of it.
_DEPENDENT = 1e-12
# A constraint this near, as a share of the step, counts as touched.
_TOUCHING = 0.3
# A distance that no move covers, since the region lies in [-1, 1]ⁿ.
_FAR = 1e6


class _Bending(NamedTuple):
    move: Any  # (ℓ, n)
    gaps: Any  # (ℓ, m): the distances after the move
    normals: Any  # (ℓ, m, n): less their parts along the normals already met
    sizes: Any  # (ℓ, m): their squared lengths, which are 0 for the constraints met
    forced: Any  # (ℓ, m)
    needed: Any  # (ℓ, m): the constraints still to meet


class Linearised(NamedTuple):
    """After a move s from each of ℓ points, constraint j has the distance dⱼ + nⱼ·s."""

    distances: Any  # (ℓ, m), positive inside
    normals: Any  # (ℓ, m, n), inward, of length 1; 0 for a constraint to be ignored
    forced: Any  # (m,) or (ℓ, m): the constraints whose distance must be 0, not just positive

    def in_axes(self, axes: Any, xp: Any = np) -> "Linearised":
        """The same for moves `axes @ s`. The axes have shape (n, n), or (ℓ, n, n)."""
        if axes.ndim == 2:  # One product, which keeps the points next to each other in memory.
            count, m, n = self.normals.shape
            normals = (axes.T @ self.normals.T.reshape(n, m * count)).reshape(n, m, count).T
        else:
            normals = self.normals @ axes
        sizes = xp.sqrt(dot(normals, normals, xp)) + _DEPENDENT
        return Linearised(self.distances / sizes, normals / sizes[..., None], self.forced)

    def touched(self, length: Any) -> "Linearised":
        """The cone of directions in which a step of this length, () or (ℓ, 1), is not blocked."""
        distances = blocked(self.distances, length) * ~self.forced
        return Linearised(distances, self.normals, self.forced)

    def bend(self, move: Any, xp: Any = np, loop: Loop = None) -> Any:
        """A move near each of these, (ℓ, n), that meets the constraints.

        The forced constraints are met first, then always the one that is missed by most. With g
        its gap, and r the part of its normal that is orthogonal to the normals already met,

            s ← s − g·r / ‖r‖²

        closes the gap and opens none of theirs, so acute corners cause no zigzag. The result is
        the nearest such move whenever that lies on at most two inequalities.
        """
        m, n = self.normals.shape[1:]
        if not m:
            return move
        move = np.asfortranarray(move) if xp is np else move
        gaps = self.distances + dot(self.normals, move[:, None], xp)
        sizes = dot(self.normals, self.normals, xp)
        needed = (self.forced | (gaps < 0)) & (sizes > _DEPENDENT)
        if m == 1:
            return move - needed * gaps / xp.maximum(sizes, _DEPENDENT) * self.normals[:, 0]

        def meet(_: Any, at: _Bending) -> _Bending:
            urgency = at.needed * (xp.abs(at.gaps) + 1 + _FAR * at.forced)
            chosen = urgency.argmax(axis=1) * len(at.move) + np.arange(len(at.move))
            normal = xp.take(at.normals.T.reshape(n, -1), chosen, axis=1).T
            scale = at.needed.T.ravel()[chosen] / xp.maximum(dot(normal, normal, xp), _DEPENDENT)
            overlaps = dot(at.normals, normal[:, None], xp)
            shares, gap = overlaps * scale[:, None], at.gaps.T.ravel()[chosen][:, None]
            gaps, sizes = at.gaps - gap * shares, at.sizes - overlaps * shares
            return _Bending(
                at.move - gap * scale[:, None] * normal,
                gaps,
                at.normals - shares[..., None] * normal[:, None],
                sizes,
                at.forced,
                (at.forced | (gaps < 0)) & (sizes > _DEPENDENT),
            )

        forced = self.forced | xp.zeros_like(needed)
        start = _Bending(move, gaps, self.normals, sizes, forced, needed)
        return iterate(meet, start, min(m, n), loop, lambda at: at.needed.any(axis=1)).move


def blocked(distances: Any, length: Any) -> Any:
    """0 for the constraints that a step of this length touches, and far for the others."""
    return _FAR * (distances > _TOUCHING * length)


def lengths(vectors: Any, xp: Any = np) -> Any:
    """The length of each row, shape (…, 1). It is never 0."""
    return xp.sqrt(dot(vectors, vectors, xp) + np.finfo(float).tiny)[..., None]


def dot(a: Any, b: Any, xp: Any = np) -> Any:
    """Products along the last axis, in the form that is quickest for each library."""
    return np.einsum("...i,...i->...", a, b) if xp is np else (a * b).sum(axis=-1)
