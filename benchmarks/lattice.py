"""The grid method as it is used: a regular grid on the region, and exchange on its points."""

import time
from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from benchmarks import score
from benchmarks.cases import Case
from benchmarks.regions import Region
from benchmarks.rex import rex

SIZES = (1e2, 1e3, 1e4, 1e5, 1e6, 4e6)
TIE = 1e-9  # Values this close, relatively, count as equal.
_MOST_NODES = 6e6
_MOST_ENTRIES = 1e8  # of the matrix of regressors
_CHUNK = 500_000
_INSIDE = 1e-12


class Found(NamedTuple):
    """The exchange's result on one grid."""

    candidates: int
    value: float
    history: list[tuple[float, float]]  # seconds, and the value by then

    def seconds_to(self, value: float) -> float:
        return min((t for t, v in self.history if v >= value * (1 - TIE)), default=np.inf)


def search(case: Case, seconds: float, sizes: tuple[float, ...] = SIZES) -> list[Found]:
    """Exchange on each grid that fits in memory. What a coarse one leaves goes to the finer ones.

    Only the exchange is timed, not the grid or its basis.
    """
    grids, found = list(_grids(case, sizes)), []
    for done, points in enumerate(grids):
        basis = score.orthonormal(points, np.ones(len(points)), int(case.model))[0]
        rows, start = np.ascontiguousarray(basis), time.perf_counter()
        weights, history = rex(rows, seconds / (len(grids) - done), np.random.default_rng(0))
        seconds -= time.perf_counter() - start
        value = score.value(case, points[weights > 0], weights[weights > 0])
        values = [(t, value * float(np.exp(log - history[-1][1]))) for t, log in history]
        found.append(Found(len(points), value, values))
    return found


def grid(region: Region, levels: int) -> np.ndarray:
    """The points of the region among `levels` equal steps on each axis of its box."""
    low, high = np.array(region.box, float).T
    shape, inside = (levels,) * len(low), []
    for first in range(0, levels ** len(low), _CHUNK):
        nodes = np.arange(first, min(first + _CHUNK, levels ** len(low)))
        points = low + (high - low) * np.column_stack(np.unravel_index(nodes, shape)) / (levels - 1)
        inside.append(points[score.distances(region, points) <= _INSIDE])
    return np.concatenate(inside)


def _grids(case: Case, sizes: tuple[float, ...]) -> Iterator[np.ndarray]:
    """Grids of about these sizes, if they can estimate the model and fit in memory."""
    n, degree = len(case.region.variables), int(case.model)
    p = comb(n + degree, n)
    # An odd number of levels holds the centre, which symmetric designs need.
    for levels in sorted({max(3, 2 * int(size ** (1 / n) / 2) + 1) for size in sizes}):
        if levels > degree and levels**n <= _MOST_NODES:
            points = grid(case.region, levels)
            if p <= len(points) <= _MOST_ENTRIES / p:
                yield points
