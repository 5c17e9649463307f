"""A point of the space near each stored one. No float lies on a sphere, but a ball holds one."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import inf
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from jaxdesign.rigorous.matrices import balls, floats, identity, rational
from jaxdesign.rigorous.polynomials import (
    Poly,
    coefficients,
    constant_of,
    monomial_values,
    size_of,
    support,
)
from jaxdesign.rigorous.space import ExactPart, Ideal, Slice

# In z: a constraint this near is active, and a gradient this short adds no direction.
_ACTIVE = 1e-7
# A step into the space is tried at these multiples of its estimate, which is at least `_LEAST`.
_STEPS = (2.0, 1e2, 1e4)
_LEAST = 1e-18
# A coordinate this near, in z, to a fraction with such a denominator may stand for it.
_SNAP, _DENOMINATOR = 1e-11, 10**4
# Newton's method with a fixed Jacobian in floating point gains at least this many bits a step.
_BITS_A_STEP = 24


class Witness(NamedTuple):
    """A point of the space in z: each coordinate exactly, or a ball that holds it."""

    z: list[Any]
    labels: dict[int, int]


class System:
    """Some polynomials, each scaled to coefficients of size 1, and their gradients."""

    def __init__(self, polynomials: Sequence[Poly], n: int) -> None:
        scaled = [p / size_of(p) for p in polynomials]
        every = scaled + [p.derivative(axis) for p in scaled for axis in range(n)]
        self._shape, self._monomials = (len(scaled), n), support(every)
        self._columns = arb_mat(coefficients(every, self._monomials)).transpose()

    def at(self, z: Sequence[Any]) -> tuple[arb_mat, arb_mat]:
        """A column of values, and the Jacobian."""
        found = (monomial_values(self._monomials, [z]) * self._columns).entries()
        m, n = self._shape
        return arb_mat(m, 1, found[:m]), arb_mat(m, n, found[m:])

    def root_near(self, z: Sequence[Any], bits: int) -> tuple[list[arb], arb_mat]:
        """An approximate common zero, and an approximate right inverse of the Jacobian."""
        column = arb_mat(len(z), 1, list(z)).mid()
        inverse = balls(np.linalg.pinv(floats(self.at(z)[1]), rcond=_ACTIVE))
        for _ in range(bits // _BITS_A_STEP):
            column = (column - inverse * self.at(column.entries())[0]).mid()
        return column.entries(), inverse

    def zero_near(self, z: Sequence[Any]) -> list[arb] | None:
        """Balls that hold a common zero, by Krawczyk's test.

        If u ↦ u − h(c + Y·u) maps a cube around 0 into itself, it has a fixed point there. Its
        values lie in −h(c) + (I − J·Y)·cube, for the Jacobians J on c + Y·cube.
        """
        if not (m := self._shape[0]):
            return [arb(one) for one in z]
        centre, inverse = self.root_near(z, ctx.prec)
        radius = arb(2) ** -(3 * ctx.prec // 4)
        cube = arb_mat(m, 1, [arb(0, radius)] * m)
        box = (arb_mat(len(z), 1, centre) + inverse * cube).entries()
        image = (identity(m) - self.at(box)[1] * inverse) * cube - self.at(centre)[0]
        return box if all(abs(u) < radius for u in image.entries()) else None


def witnesses(part: ExactPart, x: np.ndarray, room: np.ndarray | float = inf) -> Iterator[Witness]:
    """Points of the part, which are near x if x is nearly in it.

    An axis may leave next to no `room` to move, as where a whole support lies on one face.
    The last attempt moves only the others.
    """
    coordinates = part.coordinates
    half = np.array([*map(float, coordinates.half)])
    flat = np.flatnonzero(room < _SNAP * half).tolist()
    if part.table is not None:
        distances = np.abs((part.table - x) / half).max(axis=1)
        settings = list(part.rows([int(distances.argmin())]))
    else:
        nearest = {axis: part.nearest(axis, x[axis]) for axis in part.levels}
        settings = [nearest] if part.admits(nearest) else []
    for setting in settings:
        piece, fixed = Slice(part, setting), {axis: level.z for axis, level in setting.items()}
        z = [coordinates.inward(axis, rational(one)) for axis, one in enumerate(x.tolist())]
        fractions = (Fraction(one).limit_denominator(_DENOMINATOR) for one in x.tolist())
        simple = (coordinates.inward(axis, rational(one)) for axis, one in enumerate(fractions))
        snapped = {i: one for i, one in enumerate(simple) if abs(float(one - z[i])) <= _SNAP}
        # The point as it stands; a cusp or a crossing at round numbers; a regular point.
        attempts = [dict(enumerate(z)), snapped, {}]
        attempts += [{axis: z[axis] for axis in flat}] if flat else []
        for held in attempts:
            if (found := _inside(piece, z, held | fixed)) is not None:
                yield Witness(found, piece.labels)


def _inside(piece: Slice, z: list[fmpq], held: dict[int, fmpq]) -> list[Any] | None:
    """Balls around a point of the slice, which has the coordinates that are held."""
    inequalities, equalities = (
        [p.subs(held) for p in own] for own in (piece.inequalities, piece.equalities)
    )
    if any(g.is_constant() and constant_of(g) < 0 for g in inequalities):
        return None
    if any(h.is_constant() and not h.is_zero() for h in equalities):
        return None
    if len(held) == len(z):
        return [held[axis] for axis in range(len(z))]
    needed: list[Poly] = []
    for h in equalities:
        needed += [] if Ideal(needed).remainder(h).is_zero() else [h]
    reduced = map(Ideal(needed).remainder, inequalities)
    pairs = zip(inequalities, reduced, strict=True)
    walls = System([g for g, r in pairs if not (r.is_constant() and constant_of(r) >= 0)], len(z))
    surface = System(needed, len(z))
    if (start := surface.zero_near(z)) is None:
        return None
    for step in _steps(walls, surface, start):
        box = surface.zero_near(
            [one + move for one, move in zip(start, step.tolist(), strict=True)]
        )
        if box is not None and all(g > 0 for g in walls.at(box)[0].entries()):
            return [held.get(axis, one) for axis, one in enumerate(box)]
    return None


def _steps(walls: System, surface: System, z: list[arb]) -> Iterator[np.ndarray]:
    """No step; then ever longer ones, along the surface and away from all the active walls."""
    yield np.zeros(len(z))
    from scipy.optimize import linprog  # slow to import

    heights, slopes = map(floats, walls.at(z))
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True) + np.finfo(float).tiny
    distances, normals = (heights / lengths)[:, 0], slopes / lengths
    active, tangent = normals[distances < _ACTIVE], floats(surface.at(z)[1])
    found = linprog(
        [0] * len(z) + [-1],
        np.c_[-active, np.ones(len(active))],
        np.zeros(len(active)),
        np.c_[tangent, np.zeros(len(tangent))],
        np.zeros(len(tangent)),
        bounds=(-1, 1),
    )
    if found.success and found.x[-1] > 0:
        length = max(-distances.min(initial=0.0), _LEAST) / found.x[-1]
        yield from (multiple * length * found.x[:-1] for multiple in _STEPS)
