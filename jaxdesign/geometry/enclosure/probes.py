"""A quick test that a box is tight enough. It decides only how much more work is done."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from jaxdesign.algebra.exact import Poly, largest
from jaxdesign.geometry.enclosure.box import Box
from jaxdesign.geometry.enclosure.limits import PROBES, ROUNDING, TIGHT_SPAN


def is_tight(polys: Sequence[Poly], box: Box) -> bool:
    """Whether points that are clearly feasible span enough of every axis of a bounded box."""
    low, high = np.array(box.low)[:, None], np.array(box.high)[:, None]
    unit = _probes(len(low))
    reach = [max(-a, b) for a, b in zip(box.low, box.high, strict=True)]
    # An overflow gives NaN or an infinite error, and then no probe counts.
    with np.errstate(over="ignore", invalid="ignore"):
        rows = list(low + (high - low) * unit)
        inside = np.logical_and.reduce([_clearly_holds(poly, rows, reach) for poly in polys])
    found = unit[:, inside]
    return bool(found.size and (found.max(axis=1) - found.min(axis=1)).min() >= TIGHT_SPAN)


def _clearly_holds(poly: Poly, rows: list[np.ndarray], reach: list[float]) -> np.ndarray:
    scale = largest(poly)
    total, size = np.zeros(len(rows[0])), 0.0
    for monomial, c in poly.items():
        term: float | np.ndarray = c / scale
        bound = abs(c) / scale
        for axis in monomial:
            term, bound = term * rows[axis], bound * reach[axis]
        total += term
        size += bound
    return total > len(poly) * ROUNDING * size


@cache
def _probes(dimension: int) -> np.ndarray:
    """Fixed points of the unit cube, of shape (dimension, count)."""
    scattered = np.random.default_rng(0).random((dimension, PROBES))
    # In many variables a round region holds few scattered points, but does hold these.
    arms = TIGHT_SPAN * np.eye(dimension)
    return np.hstack([scattered, *(0.5 + length * arms for length in (-0.9, -0.6, 0.6, 0.9))])
