"""A proof by subdivision. The stored tree halves a proved box, and on each of its leaves

    slack  >=  slack − Σ σⱼ·gⱼ  >=  its least Bernstein coefficient  >=  0,

where σⱼ is the leaf's own combination, with weights >= 0, of 1 and of the lines that run between 0
and 1 across it. The cells are in the coordinates s of the part's stored box. The tree has a root
for each combination of the levels of the variables that it does not halve.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from math import inf, nextafter, prod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from flint import fmpq

from jaxdesign.rigorous import bernstein
from jaxdesign.rigorous import polynomials as poly
from jaxdesign.rigorous.factors import Factors
from jaxdesign.rigorous.matrices import rational
from jaxdesign.rigorous.outcomes import NotProved, check_size
from jaxdesign.rigorous.polynomials import Exponent, Poly
from jaxdesign.rigorous.space import Ideal, Level

_LEAF = -1
# On one cell, and on all the roots, where each is found exactly. The solver makes no more.
_MOST_COEFFICIENTS, _MOST_EXACT = 2**15, 2**20


class Stored(NamedTuple):
    """The polynomial that the cells were made for."""

    slack: Poly  # nearly the one to prove on the part, but not where an equality fails
    orders: Sequence[Exponent]  # the model's terms of the highest degrees, which set the cells'
    by_labels: bool  # whether the proof is for one combination of labels


class _Cells(NamedTuple):
    """On an axis with levels, the ends are indices of levels."""

    roots: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def take(self, rows: np.ndarray) -> "_Cells":
        return _Cells(*(array[rows] for array in self))


def prove(slack: Poly, stored: Stored, proof: Mapping[str, Any], factors: Factors) -> None:
    """Show slack >= 0 on the slices, which have the same labels."""
    first, levels = factors.slices[0], _levels(factors, stored.by_labels)
    part, halved = first.part, list(proof["axes"])
    if len({*halved} - {*part.categories}) < len(halved):
        raise NotProved("a proof halves a category, or lists an axis twice")
    fixed, images = sorted(levels.keys() - {*halved}), part.solved({*halved})[0]
    # A variable that is left over is pinned by its box. It is an axis that is never halved.
    axes = halved + sorted(set().union(*map(poly.axes_of, images)) - {*halved, *fixed})
    signed = [*part.inequalities, *(sign * h for h in part.equalities for sign in (1, -1))]
    squares = [tuple(2 * k for k in e) for e in stored.orders]
    degrees = _degrees(squares + poly.support([slack, stored.slack, *signed]), images, axes)
    size, count = prod(d + 1 for d in degrees), prod(len(levels[axis]) for axis in fixed)
    check_size(size, _MOST_COEFFICIENTS, "the number of coefficients on a cell")
    check_size(size * count, _MOST_EXACT, "the number of coefficients on all the levels")
    leaves = _leaves(proof["splits"], count, [len(levels.get(axis, ())) for axis in axes])
    low, high = _corners(leaves, axes, levels, factors)
    ways = 1 + 2 * len(halved)
    multipliers = _multipliers(proof, len(low), len(signed), ways)
    for root, own in enumerate(product(*(levels[axis] for axis in fixed))):
        setting = dict(zip(fixed, own, strict=True))
        if any(setting[i] != first.setting[i] for i in part.categories) or not part.admits(setting):
            continue
        lines = [setting[i].z + 0 * z if i in setting else z for i, z in enumerate(factors.own_z)]
        inside = [image.compose(*lines) for image in images]
        ideal = Ideal([h.compose(*inside) for h in part.equalities])
        # It differs from the slack by multiples of the equalities.
        same = stored.slack.compose(*inside) + ideal.remainder(
            (slack - stored.slack).compose(*inside)
        )
        rows = np.flatnonzero(leaves.roots == root)
        mu = multipliers[rows]
        used = np.unique(mu.indices)
        which, sides = (used // ways).tolist(), np.r_[0, used % ways]
        terms = [same, *(-factors.scaled(signed[j]).compose(*inside) for j in which)]
        own_degrees = np.maximum(degrees, [int(same.degrees()[axis]) for axis in axes]).tolist()
        for term, place in zip(terms, ((sides - 1) // 2).tolist(), strict=True):
            if place >= 0 and term.degrees()[axes[place]] >= own_degrees[place]:
                raise NotProved("a product on a cell has a higher degree than the cell")
        tensors = np.array([bernstein.tensor(one, axes, own_degrees) for one in terms])
        weights = np.c_[np.ones(len(rows)), np.maximum(mu[:, used].toarray(), 0.0)]
        if not bernstein.are_positive(tensors, weights, low[rows], high[rows], own_degrees, sides):
            raise NotProved("a Bernstein coefficient on a cell exceeds the level")


def _levels(factors: Factors, by_labels: bool) -> dict[int, list[Level]]:
    """Those within the stored box, which must be all that the slices have."""
    first, kept = factors.slices[0], {}
    for axis, own in first.part.levels.items():
        kept[axis] = [one for one in own if factors.low[axis] <= one.stored <= factors.high[axis]]
        if axis not in first.setting and kept[axis] != own:
            raise NotProved("the space reaches outside a stored box")
        kept[axis].sort(key=lambda one: one.z)
    return kept | {axis: [first.setting[axis]] for axis in first.part.categories if by_labels}


def _degrees(monomials: Sequence[Exponent], images: Sequence[Poly], axes: list[int]) -> list[int]:
    """The highest along each axis, once each variable is replaced by its image."""
    reach = np.array([[axis in poly.axes_of(image) for axis in axes] for image in images], int)
    return (np.array(monomials) @ reach).max(axis=0, initial=1).tolist()


def _leaves(splits: np.ndarray, roots: int, counts: list[int]) -> _Cells:
    """They cover the roots, since the two halves of a cell always cover it.

    `counts` has the number of levels on each axis, or 0 for one that runs from −1 to 1.
    """
    stepped = np.array(counts) > 0
    ends = np.where(stepped, 0.0, -1.0), np.where(stepped, np.array(counts) - 1.0, 1.0)
    cells, leaves = _Cells(np.arange(roots), *(np.tile(end, (roots, 1)) for end in ends)), []
    while count := len(cells.roots):
        own, splits = splits[:count], splits[count:]
        if len(own) < count:
            raise NotProved("the tree of cells is not whole")
        leaves.append(cells.take(own == _LEAF))
        cells, places = cells.take(np.flatnonzero(own != _LEAF).repeat(2)), own[own != _LEAF]
        lower = 2 * np.arange(len(places))
        top = cells.high[lower, places]
        middle = (cells.low[lower, places] + top) / 2
        cells.high[lower, places] = below = np.where(stepped[places], np.floor(middle), middle)
        cells.low[lower + 1, places] = np.where(stepped[places], np.minimum(below + 1, top), middle)
    return _Cells(*map(np.concatenate, zip(*leaves, strict=True)))


def _corners(
    leaves: _Cells, axes: list[int], levels: Mapping[int, list[Level]], factors: Factors
) -> tuple[np.ndarray, np.ndarray]:
    """In s, rounded outward. The outermost cells reach as far as the proved box."""
    low, high = leaves.low.copy(), leaves.high.copy()
    for place, axis in enumerate(axes):
        for corner, side, end in zip((low, high), (-1, 1), factors.box[axis], strict=True):
            if axis in levels:
                marks = [_outward(factors.in_s(axis, one.z), side) for one in levels[axis]]
                corner[:, place] = np.array(marks)[corner[:, place].astype(int)]
            else:
                reach = _outward(factors.in_s(axis, end), side)
                corner[corner[:, place] == side, place] = reach
    return low, high


def _outward(value: fmpq, side: int) -> float:
    rounded = int(value.p) / int(value.q)
    return rounded if side * (rational(rounded) - value) >= 0 else nextafter(rounded, side * inf)


def _multipliers(proof: Mapping[str, Any], leaves: int, count: int, ways: int) -> sp.csr_array:
    """A row for each leaf. Those of constraints that the space does not have are left out."""
    if len(proof["counts"]) != leaves:
        raise NotProved("the tree of cells is not whole")
    rows, known = np.arange(leaves).repeat(proof["counts"]), proof["constraints"] < count
    places = rows[known], (ways * proof["constraints"] + proof.get("factors", 0))[known]
    return sp.csr_array((proof["multipliers"][known], places), shape=(leaves, count * ways))
