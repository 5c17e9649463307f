"""Which products index the matrices of one piece in the sparse form.

The moment matrix has the basis B of all that divides a term of the model. δ multiplies B by the
monomials of the variables that constraints tie together. A multiplier g gets the α for which α·h
stays in B, for both halves h of each of its terms. Any such choice gives a true bound.
"""

from functools import partial
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.groups import Group
from jaxdesign.algebra.products import divisors
from jaxdesign.algebra.series import Series, positions, unique_rows
from jaxdesign.geometry.multipliers import Multiplier, choose
from jaxdesign.model.instance import Instance
from jaxdesign.model.quotient import Quotient
from jaxdesign.relaxation.symmetry import Orbit, Symmetry, classes

# No matrix this large fits in memory, so a basis is not even listed past it.
_LARGEST_BASIS = 30_000
# Each gap between two levels has a block. An axis with more of them is treated as its range.
_MOST_GAPS = 200
# So many more rows cost next to nothing.
_SMALL_GROUP = 40


class Block(NamedTuple):
    """One localizing matrix, or the part of one that has one parity."""

    orbit: int  # of its multiplier
    rows: np.ndarray  # among the elements of the basis


class Plan(NamedTuple):
    """The first orbit is that of the constant multiplier 1."""

    basis: np.ndarray  # (N, n)
    orbits: list[Orbit]
    multipliers: Series  # the first of each orbit
    blocks: list[Block]
    equalities: Series  # those that are not solved for a variable
    cofactors: list[tuple[np.ndarray, np.ndarray]]  # for each h: rows α and β with L(h·α·β) = 0

    @property
    def entries(self) -> int:
        """About how many coefficients its maps have."""
        terms = np.diff(self.multipliers.coefficients.indptr)
        return sum(int(terms[one.orbit]) * comb(len(one.rows) + 1, 2) for one in self.blocks)


def plan(
    instance: Instance, quotient: Quotient, model: Series, symmetry: Symmetry, delta: int
) -> Plan | None:
    """`model` is the model's basis on the piece. The result is None if it is far too large."""
    piece, equalities = quotient.piece, quotient.of_terms(quotient.equalities)
    constraints = quotient.multipliers([(j,) for j in range(len(piece.inequalities))])
    others = [
        stack.elements[_used(stack)]
        for stack in (constraints, equalities, quotient.means(instance))
    ]
    tops = np.concatenate([model.elements[_used(model)], _halves(np.concatenate(others))])
    tops = np.concatenate(
        [tops, *(_filled(tops, group) for group in piece.groups if len(group) > 1)]
    )
    tops = np.minimum(tops, quotient.highest)
    basis = np.array(divisors(map(tuple, tops.tolist()), quotient.labels), np.int16)
    numeric = basis.any(axis=0) & (quotient.labels == 0)
    tied = np.isin(np.arange(len(numeric)), [i for g in piece.groups if len(g) > 1 for i in g])
    axes = np.flatnonzero(numeric & tied if (numeric & tied).any() else numeric)
    if len(basis) * comb(len(axes) + delta, delta) > _LARGEST_BASIS * 10:
        return None
    basis = _raised(basis, axes, delta, quotient.highest)
    if len(basis) > _LARGEST_BASIS:
        return None
    orbits = symmetry.orbits(piece, [(), *_multipliers(instance, quotient, basis, tied)])
    multipliers = quotient.multipliers([next(iter(orbit.images)) for orbit in orbits])
    blocks, cofactors_of = [], partial(_cofactors, basis, quotient.highest, {})
    for index, orbit in enumerate(orbits):
        # A multiplier that is constant on the piece says nothing.
        if not index or multipliers.support(index).any():
            rows = cofactors_of(_halves(multipliers.support(index)))
            blocks += [Block(index, rows[own]) for own in classes(basis[rows], orbit.fixing)]
    # An equality of odd degree has a smaller half, which leaves room for more rows on one side.
    cofactors = [
        (cofactors_of(_halves(support)), cofactors_of(_smaller_half(support)))
        for support in map(equalities.support, range(equalities.height))
    ]
    return Plan(basis, orbits, multipliers, blocks, equalities, cofactors)


def _multipliers(
    instance: Instance, quotient: Quotient, basis: np.ndarray, tied: np.ndarray
) -> list[Multiplier]:
    """Those of the node form within each tied group, every range, and the gaps between levels."""
    piece, n = quotient.piece, len(tied)
    m, orders = len(piece.inequalities), basis.max(axis=0) * (quotient.labels == 0)
    chosen = [
        one for one in choose(piece.region, instance.least_order, piece.groups) if max(one) < m
    ]
    uses = piece.region.constraints.uses[:m]
    ranged = {axis for one in chosen if len(one) == 2 for axis in _one_axis(uses[list(one)])}
    if piece.enclosure.proved:
        chosen += [(m + axis,) for axis in np.flatnonzero(orders).tolist() if axis not in ranged]
    for axis, levels in piece.levels.items():
        # Where the model is linear in a free variable, its ends are as good as anything between.
        matters = orders[axis] > 1 or (orders[axis] and (tied[axis] or len(instance.means)))
        if matters and len(levels) <= _MOST_GAPS + 1:
            chosen += [(m + gap * n + axis,) for gap in range(1, len(levels))]
    return chosen


def _one_axis(uses: np.ndarray) -> list[int]:
    axes = np.flatnonzero(uses.any(axis=0)).tolist()
    return axes if len(axes) == 1 else []


def _used(series: Series) -> np.ndarray:
    return np.unique(series.coefficients.indices)


def _halves(elements: np.ndarray) -> np.ndarray:
    """Two factors of each element, as equal in degree as can be."""
    smaller = _smaller_half(elements)
    return unique_rows(np.concatenate([elements - smaller, smaller]))[0]


def _smaller_half(elements: np.ndarray) -> np.ndarray:
    odd = elements % 2
    return elements // 2 + odd * (1 - np.cumsum(odd, axis=1) % 2)


def _monomials(axes: np.ndarray, degree: int, n: int) -> np.ndarray:
    every = (c for k in range(degree + 1) for c in combinations_with_replacement(axes, k))
    return np.array([np.bincount(np.array(c, int), minlength=n) for c in every], np.int16)


def _filled(tops: np.ndarray, group: Group) -> np.ndarray:
    """All the monomials of a small group up to its degree: oblique constraints mix them all."""
    axes = np.array(group)[tops[:, group].any(axis=0)]
    degree = int(tops[:, group].sum(axis=1).max())
    few = comb(len(axes) + degree, degree) <= _SMALL_GROUP
    return _monomials(axes, degree if few else 0, tops.shape[1])


def _raised(basis: np.ndarray, axes: np.ndarray, delta: int, highest: np.ndarray) -> np.ndarray:
    """The basis times the monomials of these axes up to degree δ."""
    if not (delta and len(axes)):
        return basis
    products = (basis[:, None] + _monomials(axes, delta, len(highest))).reshape(-1, len(highest))
    raised = unique_rows(np.minimum(products, highest))[0]
    return raised[np.argsort(raised.sum(axis=1), kind="stable")]


def _cofactors(
    basis: np.ndarray, highest: np.ndarray, cache: dict[bytes, np.ndarray], halves: np.ndarray
) -> np.ndarray:
    """The rows α for which α·half is in the basis, for each of the halves."""
    inside = np.ones(len(basis), bool)
    for half in halves:
        if half.tobytes() not in cache:
            cache[half.tobytes()] = positions(np.minimum(basis + half, highest), basis) >= 0
        inside &= cache[half.tobytes()]
    return np.flatnonzero(inside)
