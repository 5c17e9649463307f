"""Proofs that a slice lies in a box, or is empty.

In coordinates s that make the box [−1, 1]ⁿ, a point outside it has a largest coordinate sᵢ = ±1/t
with 0 < t < 1, and the others are sⱼ = uⱼ/t with |uⱼ| <= 1. A constraint g >= 0 of degree d then
says tᵈ·g >= 0, which is a polynomial in t and u. So all that is outside, out to infinity, lies in
2n bounded charts, and each is halved until every cell has a constraint that is negative on it.

Variables that can be bounded one at a time go first, and then stay as they are in the charts.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, product
from math import inf
from typing import Any

import numpy as np
from flint import fmpq

from jaxdesign.rigorous.matrices import rational
from jaxdesign.rigorous.outcomes import NotCovered, NotProved
from jaxdesign.rigorous.polynomials import Poly, axes_of, constant_of, size_of, terms_of
from jaxdesign.rigorous.space import Slice

Interval = tuple[fmpq, fmpq]

# A stored box may touch the space, so a box that is wider by this share is proved. That is far
# below a certificate's margin, and above the rounding of the multipliers of a linear program.
_WIDER = fmpq(1, 2**44)
# The linear program is posed this far beyond the box, where its tolerances cannot hide the gap.
_CLEAR = 1e-5
# For one chart: some seconds in all the open variables, and a brief try in one.
_MOST_CELLS, _FEW_CELLS = 20_000, 500
# For each variable. A cell that outlasts this many, far below `_WIDER`, touches the set.
_HALVINGS = 56


class _Inhabited(Exception):
    """A cell has a point that meets every constraint."""


def proved_box(piece: Slice, low: np.ndarray, high: np.ndarray) -> list[Interval]:
    """A box in z that holds the slice, and is hardly larger than one in the user's units."""
    coordinates, box = piece.part.coordinates, []
    for axis, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        a, b = (coordinates.inward(axis, rational(end)) for end in ends)
        margin = _WIDER * (b - a or 1)
        levels = [piece.setting[axis]] if axis in piece.setting else piece.part.levels.get(axis, [])
        zs = [a - margin, b + margin, *(level.z for level in levels)]
        box.append((min(zs), max(zs)))
    lines = [(a + b) / 2 + (b - a) / 2 * z for (a, b), z in zip(box, coordinates.z, strict=True)]
    try:
        _exclude_outside([g.compose(*lines) for g in _constraints(piece)], _continuous(piece))
    except _Inhabited:
        raise NotProved("the space reaches outside a stored box") from None
    for g in (g for g in _constraints(piece) if g.total_degree() == 1 and len(axes_of(g)) == 1):
        [axis] = axes_of(g)
        (a, b), slope = box[axis], constant_of(g.derivative(axis))
        end = -constant_of(g) / slope
        box[axis] = (max(a, end), b) if slope > 0 else (a, min(b, end))
    return box


def prove_empty(piece: Slice) -> None:
    constraints = _constraints(piece)
    try:
        _exclude(constraints + _combination(constraints, {}), _MOST_CELLS)
        _exclude_outside(constraints, _continuous(piece))
    except _Inhabited:
        raise NotProved("the certificate leaves out some of the space") from None


def _constraints(piece: Slice) -> list[Poly]:
    return piece.inequalities + [sign * h for h in piece.equalities for sign in (1, -1)]


def _continuous(piece: Slice) -> list[int]:
    """A slice's constraints have no other variables."""
    return [i for i in range(len(piece.part.coordinates.z)) if i not in piece.part.levels]


def _exclude_outside(constraints: list[Poly], axes: Iterable[int]) -> None:
    """Show that the constraints hold these axes within [−1, 1]. They have no other variables."""
    left, before, every = set(axes), None, set().union(*map(axes_of, constraints))
    if not left <= every:
        raise NotProved("a variable has no bound")
    while left != before:
        before = set(left)
        for axis in sorted(before):
            others = left - {axis}
            order = sorted(every - {axis}, key=lambda other: other not in others)
            known = [g for g in _shadows(constraints, axis, order) if not axes_of(g) & others]
            with suppress(_Inhabited, NotCovered):
                _exclude_charts(known, {axis}, _FEW_CELLS)
                left.remove(axis)
    _exclude_charts(constraints, left, _MOST_CELLS)


def _exclude_charts(constraints: list[Poly], axes: set[int], budget: int) -> None:
    for axis, sign in product(sorted(axes), (1, -1)):
        charts = [_chart(g, axes, axis, sign) for g in constraints]
        if not any(_upper(g) < 0 for g in charts):
            beyond = (1 + _CLEAR, inf) if sign > 0 else (-inf, -1 - _CLEAR)
            sums = _combination(constraints, dict.fromkeys(axes, (-inf, inf)) | {axis: beyond})
            _exclude([_chart(g, axes, axis, sign) for g in sums] + charts, budget)


def _shadows(constraints: list[Poly], axis: int, others: list[int]) -> Iterator[Poly]:
    """The constraints, and consequences for an axis that have fewer of the other variables.

    A linear equality can be solved for one. For a number a < 0, a·s² + b·s + c is at most
    c − b²/4a. And s drops out of a positive combination of two constraints in which its slopes
    are numbers of opposite signs.
    """
    for other in others:
        linear = (h for h in constraints if h.total_degree() == 1 and other in axes_of(h))
        for h in islice((h for h in linear if -h in constraints), 1):
            slope, gens = constant_of(h.derivative(other)), h.context().gens()
            lines = [s - h / slope if i == other else s for i, s in enumerate(gens)]
            constraints = [g.compose(*lines) for g in constraints]
    yield from constraints
    for g in (g for g in constraints if axis in axes_of(g) and g.total_degree() > 1):
        for other in others:
            slope = g.derivative(other)
            if (bend := slope.derivative(other)).is_constant() and constant_of(bend) < 0:
                yield (g := g - slope**2 / (2 * constant_of(bend)))
            for h in constraints if slope.total_degree() == 0 else ():
                if (ratio := h.derivative(other) * slope).is_constant() and constant_of(ratio) < 0:
                    yield h - g * ratio / slope**2


def _chart(g: Poly, axes: set[int], axis: int, sign: int) -> Poly:
    """tᵈ·g, for its degree d in the axes. t = (1 + w)/2, and w takes the axis's place."""
    ring, own = g.context(), [(e, c, sum(e[i] for i in axes)) for e, c in terms_of(g)]
    degree = max((k for *_, k in own), default=0)
    terms = {(*e[:axis], degree - k, *e[axis + 1 :]): c * sign ** e[axis] for e, c, k in own}
    lines = [(1 + w) / 2 if i == axis else w for i, w in enumerate(ring.gens())]
    return ring.from_dict(terms).compose(*lines)


def _combination(constraints: list[Poly], ranges: Mapping[int, tuple[float, float]]) -> list[Poly]:
    """A sum of the linear constraints with weights >= 0, which is negative on a box if any is.

    The box has these `ranges`, and [−1, 1] on the other axes. The weights are the duals of:
    maximise τ on it, with every constraint at least τ.
    """
    from scipy.optimize import linprog  # slow to import, and plain ranges have no need of it

    linear = [g / size_of(g) for g in constraints if g.total_degree() == 1]
    if len(linear) < 2:
        return []
    axes = range(linear[0].context().nvars())
    rows = [[-float(constant_of(g.derivative(i))) for i in axes] + [1] for g in linear]
    limits = [float(constant_of(g)) for g in linear]
    bounds = [ranges.get(i, (-1, 1)) for i in axes] + [(-inf, inf)]
    found = linprog([0] * len(axes) + [-1], rows, limits, bounds=bounds)
    if not found.success:
        return []
    weights = np.maximum(-found.ineqlin.marginals, 0.0).tolist()
    return [sum(rational(y) * g for y, g in zip(weights, linear, strict=True))]


def _exclude(constraints: list[Poly], budget: int) -> None:
    """Show that no point of [−1, 1]ⁿ meets them all."""
    cells, deepest = [(constraints, 0)], _HALVINGS * len(set().union(*map(axes_of, constraints)))
    for _ in range(budget):
        if not cells:
            return
        cell, depth = cells.pop()
        if all(constant_of(g) >= 0 for g in cell):
            raise _Inhabited
        if not any(_upper(g) < 0 for g in cell):
            if depth > deepest:
                break
            cell = [g for g in cell if _upper(-g) > 0]  # The others hold on the whole cell.
            cells += [(half, depth + 1) for half in _halves(cell)]
    raise NotCovered(
        "the space could not be shown to lie within the stored boxes (a range on each variable "
        "usually settles that)"
    )


def _upper(g: Poly) -> Any:
    """At least the maximum on [−1, 1]ⁿ, where a monomial of even powers lies in [0, 1]."""
    terms = (
        c if not any(e) else abs(c) if c > 0 or any(k % 2 for k in e) else 0 for e, c in g.terms()
    )
    return sum(terms, fmpq(0))


def _halves(cell: list[Poly]) -> Iterator[list[Poly]]:
    """Along the axis that most moves the constraint that is nearest to excluding the cell."""
    missed = (g for g in cell if constant_of(g) < 0)
    terms = terms_of(min(missed, key=lambda g: _upper(g) / -constant_of(g)))
    gens = cell[0].context().gens()
    axis = max(range(len(gens)), key=lambda i: sum(abs(c) * e[i] for e, c in terms))
    for side in (-1, 1):
        lines = [(w + side) / 2 if i == axis else w for i, w in enumerate(gens)]
        yield [g.compose(*lines) for g in cell]
