"""The kernel Σ (v·v′)², summed over the parities, and the nodes that its Cholesky factor picks.

It spans the polynomials of twice the degree of v, or the even ones, so no basis of those is needed.
Each function takes the values of v as a list, with one array for each parity.
"""

from collections.abc import Sequence
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
import scipy.linalg as sl

from jaxdesign.solver.control import put, put_slice, repeat, while_loop
from jaxdesign.solver.placement import is_large, placed

# A node whose squared distance from the span of the others is below this adds nothing.
_INDEPENDENT = 1e-12
# Up to this many points, or this many for each node, LAPACK on their whole kernel is quicker.
_FEW_POINTS, _FEW_EACH = 2500, 1.5
# A block of pivots is drawn from a pool of the best points. Those lie in clusters, hence the spare.
_BLOCK, _POOL = 64, 320
# A pivot must have this share of the best one outside the pool.
_NEARLY_BEST = 0.5


def kernel(left: Sequence[Any], right: Sequence[Any]) -> Any:
    def square(a: Any, b: Any) -> Any:
        product = a @ b.T
        product *= product
        return product

    return reduce(iadd, map(square, left, right))


def pick_nodes(values: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Pivoted Cholesky: at most `size` chosen rows, and the factor on all rows."""
    lengths = sum((v**2).sum(axis=1, keepdims=True) for v in values)
    units = [v / np.sqrt(lengths) for v in values]
    if len(units[0]) <= max(_FEW_POINTS, _FEW_EACH * size):
        whole = kernel(units, units).T
        root, pivots, rank, _ = sl.lapack.dpstrf(whole, tol=_INDEPENDENT, lower=1, overwrite_a=1)
        rank, pivots = min(rank, size), pivots - 1
        factor = np.empty((len(root), rank))
        factor[pivots] = np.tril(root[:, :rank])
    else:
        large = is_large(size, max(v.shape[1] for v in values))
        factor, pivots, rank = placed(by_blocks, large, 1)(units, size)
    return pivots[:rank], factor[:, :rank] * lengths


def by_blocks(units: Sequence[Any], size: int, xp: Any) -> tuple[Any, Any, Any]:
    """The factor, the pivots and their number. It forms only their columns of the kernel."""

    def extend(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        factor, pivots, rank, residuals, _ = carry
        known = factor[:, :rank] if xp is np else factor  # whose later columns are 0
        pool = xp.argsort(-residuals)[:_POOL]
        own, rows = [v[pool] for v in units], known[pool]
        least = xp.maximum(_NEARLY_BEST * residuals[pool[-1]], _INDEPENDENT)
        picks, root = _greedy(kernel(own, own) - rows @ rows.T, least, xp)
        kept = (root.diagonal() > 0) & (np.arange(_BLOCK) < size - rank)
        columns = kernel(units, [v[picks] for v in own]) - known @ rows[picks].T
        columns = columns @ (xp.linalg.inv(xp.where(kept[:, None], root, xp.eye(_BLOCK))).T * kept)
        factor, pivots = put_slice(factor, rank, columns), put_slice(pivots, rank, pool[picks])
        return factor, pivots, rank + kept.sum(), residuals - (columns**2).sum(axis=1), kept[0]

    factor, pivots = xp.zeros((len(units[0]), size + _BLOCK)), xp.zeros(size + _BLOCK, int)
    diagonal = sum((v**2).sum(axis=1) ** 2 for v in units)
    start = factor, pivots, xp.zeros((), int), diagonal, xp.ones((), bool)
    factor, pivots, rank, *_ = while_loop(lambda c: c[4] & (c[2] < size), extend, start, xp)
    return factor, pivots, rank


def _greedy(matrix: Any, least: Any, xp: Any) -> tuple[Any, Any]:
    """A block of pivots with their lower factor, whose columns are 0 once they fall to `least`."""

    def pick(carry: tuple[Any, ...], _: Any) -> tuple[Any, ...]:
        rows, picks, residuals, count = carry
        best = residuals.argmax()
        scale = (residuals[best] > least) / xp.sqrt(xp.maximum(residuals[best], least))
        row = (matrix[best] - rows[:, best] @ rows) * scale
        return put(rows, count, row), put(picks, count, best), residuals - row**2, count + 1

    start = xp.zeros((_BLOCK, len(matrix))), xp.zeros(_BLOCK, int), matrix.diagonal(), 0
    rows, picks, *_ = repeat(pick, _BLOCK, _BLOCK, start, xp)
    return picks, xp.tril(rows[:, picks].T)
