"""A cover of the region by cells, in which each isolated part has a grid of its own size."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.box import Box, Enclosure, empty_space
from jaxdesign.geometry.enclosure.grid import Grid, subdivide_box
from jaxdesign.geometry.enclosure.integers import as_inequalities, axes_of, degree, tractable
from jaxdesign.geometry.enclosure.limits import FINEST, PRUNING_CELLS, ZOOM, Work
from jaxdesign.geometry.enclosure.propagation import narrow_range
from jaxdesign.spec.polynomial import Terms


def pave(
    inequalities: Sequence[Terms],
    equalities: Sequence[Terms],
    enclosure: Enclosure,
    cells: int = 512,
) -> tuple[np.ndarray, np.ndarray]:
    """Low and high corners, each (m, n), of boxes that cover the region within `enclosure`.

    The isolated parts share `cells` equally, and each has at least one. Raises EmptySpaceError
    if every cell is excluded.
    """
    box = Box(enclosure.low.astype(float).tolist(), enclosure.high.astype(float).tolist())
    polys = []
    for poly in tractable(as_inequalities(inequalities, equalities)):
        # No cell is spent on an axis that has only a range.
        if degree(poly) == 1 and len(axes := axes_of(poly)) == 1:
            narrow_range(poly, axes[0], box)
        else:
            polys.append(poly)
    parts = _isolate(polys, box, max(cells, PRUNING_CELLS))
    if not parts:
        raise empty_space()
    share = max(cells // len(parts), 1)
    lows, highs = zip(*[grid.coarsened(share).corners(frame) for grid, frame in parts], strict=True)
    return np.concatenate(lows), np.concatenate(highs)


def _isolate(polys: Sequence[Poly], whole: Box, limit: int) -> list[tuple[Grid, Box]]:
    """The connected groups of surviving cells, each with the box that its grid divides."""
    work = Work()
    finest = FINEST * _widths(whole)
    parts, waiting = [], deque([whole])
    while waiting:
        box = waiting.popleft()
        zoomed: list[Box] = []
        for group in _connected(subdivide_box(polys, box, limit, work), work):
            hull = group.hull(box)
            if any(_contains(other, hull) for other in zoomed):
                continue
            if ((_widths(hull) <= ZOOM * _widths(box)) & (_widths(box) > finest)).any():
                zoomed.append(hull)
            else:
                parts.append((group, box))
        waiting.extend(zoomed)
    return parts


def _connected(grid: Grid, work: Work) -> list[Grid]:
    """The groups of cells that touch, largest first."""
    if len(grid.cells) < 2 or not work.spend(1000 + 10 * len(grid.cells)):
        return [grid] if len(grid.cells) else []
    # These take longer to import than most regions take to enclose.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    pairs = KDTree(grid.cells).query_pairs(1, p=np.inf, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(grid.cells),) * 2)
    count, labels = connected_components(graph, directed=False)
    groups = [Grid(grid.cells[labels == label], grid.depths) for label in range(count)]
    return sorted(groups, key=lambda group: -len(group.cells))


def _widths(box: Box) -> np.ndarray:
    return np.subtract(box.high, box.low)


def _contains(outer: Box, inner: Box) -> bool:
    return bool(np.all(np.less_equal(outer.low, inner.low) & np.less_equal(inner.high, outer.high)))
