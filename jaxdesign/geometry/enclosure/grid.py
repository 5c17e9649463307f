"""Branch and prune: halve the cells of a grid, and drop those that a constraint excludes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, ulp

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.box import Box, above, below
from jaxdesign.geometry.enclosure.integers import expansion, reframe
from jaxdesign.geometry.enclosure.limits import MAX_DEPTH, ROUNDING, Work
from jaxdesign.geometry.enclosure.taylor import TaylorTable, taylor_table


@dataclass(frozen=True)
class Grid:
    """Some cells of the cube [-1, 1]ⁿ, whose axis i is cut into 2^depths[i] equal parts."""

    cells: np.ndarray  # (m, n) integer positions
    depths: np.ndarray  # (n,)

    def halved(self, axis: int) -> "Grid":
        step = (np.arange(len(self.depths)) == axis).astype(int)
        first = self.cells << step
        return Grid(np.concatenate([first, first + step]), self.depths + step)

    def coarsened(self, limit: int) -> "Grid":
        """A cover of these cells by at most `limit` larger ones."""
        grid = self
        while len(grid.cells) > limit:
            step = (np.arange(len(grid.depths)) == grid.depths.argmax()).astype(int)
            grid = Grid(np.unique(grid.cells >> step, axis=0), grid.depths - step)
        return grid

    def hull(self, box: Box) -> Box:
        """The least box around the cells, when the cube stands for `box`."""
        hull = box.copy()
        starts, stops = self.cells.min(axis=0).tolist(), (self.cells.max(axis=0) + 1).tolist()
        for axis, (centre, half) in box.centred_frame(self.depths.nonzero()[0].tolist()).items():
            origin, step = centre - half, 2 * half / 2 ** int(self.depths[axis])
            hull.narrow(
                axis, below(origin + step * starts[axis]), above(origin + step * stops[axis])
            )
        return hull

    def corners(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The low and high corners of the cells, rounded outward, when the cube is `box`."""
        low, high = np.array(box.low), np.array(box.high)
        step = (high - low) / 2.0**self.depths
        # The second term covers a step that underflows.
        error = (high - low) * ROUNDING + ulp(0.0) * 2**MAX_DEPTH
        lows = np.nextafter(low + (step * self.cells - error), -inf)
        highs = np.nextafter(low + (step * (self.cells + 1) + error), inf)
        return np.maximum(lows, low), np.minimum(highs, high)


def subdivide_box(polys: Sequence[Poly], box: Box, limit: int, work: Work) -> Grid:
    """Subdivide a box. The shift to it is exact, so no digits are lost to its position."""
    dimension = len(box.low)
    frame = box.centred_frame(filter(box.is_bounded, range(dimension)))
    usable = [p for p in polys if all(axis in frame for m in p for axis in m)]
    local = [reframe(p, frame) for p in usable if work.spend(100 + 10 * expansion(p))]
    return subdivide(local, dimension, limit, work)


def subdivide(polys: Sequence[Poly], dimension: int, limit: int, work: Work) -> Grid:
    """At most `limit` cells that cover the part of the unit cube where every poly >= 0."""
    whole = Grid(np.zeros((1, dimension), dtype=int), np.zeros(dimension, dtype=int))
    made = (taylor_table(p) for p in polys if p and work.spend(50 + 10 * expansion(p)))
    tables = [table for table in made if table is not None]
    grid = _pruned(whole, tables)
    for axis in sorted({axis for table in tables for axis in table.axes}) * MAX_DEPTH:
        cost = sum(table.cost(2 * len(grid.cells)) for table in tables)
        if not len(grid.cells) or not work.spend(cost):
            break
        finer = _pruned(grid.halved(axis), tables)
        if len(finer.cells) > limit:
            break
        grid = finer
    return grid


def _pruned(grid: Grid, tables: Sequence[TaylorTable]) -> Grid:
    # Radii are powers of two, so the centres are exact.
    radius, cells = 0.5**grid.depths, grid.cells
    for table in tables:
        cells = cells[table.upper_bounds((2 * cells + 1) * radius - 1, radius) >= 0]
    return Grid(cells, grid.depths)
