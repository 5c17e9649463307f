"""The combinations of levels that meet some constraints, by branch and prune.

A cell is a range of indices among the levels of each variable. Cells are halved until they hold
one combination, and dropped as soon as interval arithmetic shows that a constraint fails on them.
"""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from jaxdesign.geometry.constraints import Rule
from jaxdesign.spec import rounding

Levels = Mapping[int, tuple[float, ...]]

# Cells handled as one array: enough to hide Python's overhead, few enough to stay in the cache.
_CHUNK = 8192
# A search gives up after this many cells for each combination that was allowed, and a few more.
# Without dead ends it takes at most one for each halving.
_CELLS_PER_COMBINATION = 32
_SPARE_CELLS = 200_000
# A pilot search on this many cells errs by some tens of percent, so an estimate of this many times
# the limit is not worth a full search.
_PILOT, _HOPELESS = 1024, 4
# A cell is dropped only if it fails by this share of a constraint's terms, which is far more than
# the doubt of any level. `Rule.holds` has the last word.
_MARGIN = 1e-10


def combinations(levels: Levels, rules: Sequence[Rule], n: int, limit: int) -> np.ndarray | None:
    """The feasible combinations, with a column for each axis of `levels`, in lexical order.

    The rules use only those axes, of the n that there are. None if there are more than `limit`
    combinations, or if they cannot be told from the others with work in proportion to that.
    """
    values = {axis: np.array(own) for axis, own in levels.items()}
    if not rules and len(values) == 1:
        [own] = values.values()
        return own[:, None] if len(own) <= limit else None
    lasts = [len(own) - 1 for own in levels.values()]
    waiting = [np.array([[[0] * len(lasts), lasts]], np.int32)]
    hopeless = _HOPELESS * max(limit, _PILOT)
    if (
        prod(map(len, levels.values())) > hopeless
        and _estimate(values, rules, waiting[0]) > hopeless
    ):
        return None
    found, count = [np.zeros((0, len(lasts)))], 0
    work = _CELLS_PER_COMBINATION * limit + _SPARE_CELLS
    while waiting:
        cells = waiting.pop()
        work -= len(cells)
        cells = cells[_may_hold(values, rules, cells)]
        widths = (cells[:, 1] - cells[:, 0]).max(axis=0, initial=0)
        if widths.any():
            halves = _halved(cells, int(widths.argmax()))
            waiting += np.array_split(halves, 1 + len(halves) // _CHUNK)
        else:
            found.append(_feasible(levels, values, rules, n, cells[:, 0]))
            count += len(found[-1])
        if count > limit or work < 0:
            return None
    points = np.concatenate(found)
    return points[np.lexsort(points.T[::-1])]


def _estimate(values: dict[int, np.ndarray], rules: Sequence[Rule], cells: np.ndarray) -> float:
    """About how many combinations there are, from a search that follows only some of its cells."""
    rng, weight = np.random.default_rng(0), 1.0
    while (widths := (cells[:, 1] - cells[:, 0]).max(axis=0, initial=0)).any():
        cells = _halved(cells, int(widths.argmax()))
        cells = cells[_may_hold(values, rules, cells)]
        if len(cells) > _PILOT:
            weight, cells = weight * len(cells) / _PILOT, rng.choice(cells, _PILOT, replace=False)
    return weight * len(cells)


def _halved(cells: np.ndarray, column: int) -> np.ndarray:
    middles = cells[:, :, column].sum(axis=1) // 2
    wide = middles < cells[:, 1, column]
    lower, upper = cells.copy(), cells[wide]
    lower[:, 1, column], upper[:, 0, column] = middles, middles[wide] + 1
    return np.concatenate([lower, upper])


def _may_hold(
    values: dict[int, np.ndarray], rules: Sequence[Rule], cells: np.ndarray
) -> np.ndarray:
    ends = {axis: own[cells[:, :, i].T] for i, (axis, own) in enumerate(values.items())}
    reach = {axis: np.abs(own[[0, -1]]).max() for axis, own in values.items()}
    kept = np.ones(len(cells), bool)
    with np.errstate(over="ignore", invalid="ignore"):  # An overflow excludes nothing.
        for rule in rules:
            total, size = np.zeros((2, len(cells))), 0.0
            for exponent, coefficient in rule.terms.items():
                factors = [(axis, exponent[axis]) for axis in rule.axes if exponent[axis]]
                term = _monomial_range([_power_range(ends[a], power) for a, power in factors])
                total += float(coefficient) * (term if coefficient > 0 else term[::-1])
                size += abs(float(coefficient)) * np.prod([reach[a] ** k for a, k in factors])
            kept &= ~(total[1] < -_MARGIN * size)
            if rule.is_equality:
                kept &= ~(total[0] > _MARGIN * size)
    return kept


def _power_range(ends: np.ndarray, power: int) -> np.ndarray:
    """The least and the largest value of xᵏ, shape (2, ℓ), for x between these ends."""
    if power % 2:
        return ends**power
    return np.stack([np.clip(0.0, *ends), np.abs(ends).max(axis=0)]) ** power


def _monomial_range(factors: list[np.ndarray]) -> np.ndarray:
    product, *others = factors or [np.ones((2, 1))]
    for factor in others:
        corners = (product[:, None] * factor).reshape(4, -1)
        product = np.stack([corners.min(axis=0), corners.max(axis=0)])
    return product


def _feasible(
    levels: Levels, values: dict[int, np.ndarray], rules: Sequence[Rule], n: int, at: np.ndarray
) -> np.ndarray:
    points, doubts = np.zeros((2, len(at), n))
    for column, axis in enumerate(levels):
        points[:, axis] = values[axis][at[:, column]]
        doubts[:, axis] = rounding.doubt(levels[axis], points[:, axis])
    for rule in rules:
        kept = rule.holds(points, doubts)
        points, doubts = points[kept], doubts[kept]
    return points[:, list(levels)]
