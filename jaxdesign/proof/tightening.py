"""The multipliers σ that give cells their lowest levels.

A constant σ cancels the polynomial's slope across a constraint at one point of a cell, which leaves
an excess of the order of its curvature times the squared width. Where it is nearly level along a
curved boundary, that takes millions of cells. A linear σ also cancels the curvature across it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra import bernstein
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.slices import Cells
from jaxdesign.proof.cells import CHUNK, Expansion, signed_constraints
from jaxdesign.proof.minimax import minimax
from jaxdesign.solver.run import Budget

# A constraint of size 1 that stays above this on a cell gets no multiplier there.
_SLACK = -1e-12
# Each step of the simplex method has a fixed cost, so it takes this many coefficients at a time.
_BATCH = 4 * CHUNK
# Nominal seconds: of a cell, and of a coefficient of each polynomial on it.
_CELL_SECONDS, _COEFFICIENT_SECONDS = 1.2e-5, 7e-9


class Tightened(NamedTuple):
    levels: np.ndarray  # (ℓ,)
    multipliers: np.ndarray  # (ℓ, constraints, factors)
    centres: np.ndarray  # (ℓ, k): as `bernstein.excess`, on the cells that are above the goal
    excesses: np.ndarray


class Terms:
    """The products of a piece's constraints with 1, tᵢ and 1 − tᵢ, on any cell.

    They have a low degree. So each is held by its values at a few points, the same in every cell,
    and one matrix spreads those to Bernstein coefficients.
    """

    def __init__(self, expansion: Expansion, piece: Piece) -> None:
        self.expansion, self._g = expansion, signed_constraints(piece)
        self.shape = expansion.count, len(expansion.factors)
        # Only curved constraints get a linear σ. For a plane it would gain little.
        self._tilted = np.outer(self._g.degrees > 1, expansion.factors)
        own = np.subtract(expansion.constraints.coefficients.shape[1:], 1)
        extra = self._tilted[:, 1::2].any(axis=0)
        orders = _orders(own + extra, int(self._g.degrees.max(initial=0) + extra.any()))
        self._points, inverse = _unisolvent(orders)
        self._spread = inverse @ _coefficients(orders, expansion.degrees)
        self._coarse = inverse @ _coefficients(orders, np.maximum(own + extra, 1).tolist())
        lines = np.stack([self._points, 1 - self._points], axis=2).reshape(len(orders), -1)
        self._factors = np.c_[np.ones(len(orders)), lines].T
        allowances = expansion.constraints.allowances(expansion.degrees)
        self._allowances = allowances.reshape(len(expansion.slices.origins), expansion.count)

    def tightened(self, cells: Cells, start: np.ndarray, goal: float, budget: Budget) -> Tightened:
        """With multipliers no worse than `start`. Only a σ that was not 0 there may be linear."""
        expansion, values = self.expansion, self._values(cells)
        cutting = ((values @ self._coarse).min(axis=2) < _SLACK)[..., None]
        wanted = cutting & (
            np.eye(1, self.shape[1], dtype=bool) | (self._tilted & start.any(axis=2, keepdims=True))
        )
        tables, counts = expansion.tables(cells), wanted.sum(axis=(1, 2))
        found = Tightened(np.empty(cells.size), 0 * start, 0 * cells.low, 0 * cells.low)
        for count in np.unique(counts).tolist():
            group = np.flatnonzero(counts == count)
            for rows in np.array_split(group, -(-len(group) * expansion.size // _BATCH)):
                j, factor = (one.reshape(len(rows), count) for one in np.nonzero(wanted[rows])[1:])
                terms = rows[:, None], j, factor
                g = values[terms[:2]] * self._factors[factor]
                heights = expansion.heights.above(cells.slices[rows], [one[rows] for one in tables])
                best = minimax(heights, g, self._spread, start[terms], goal)
                found.levels[rows], found.multipliers[terms] = best[:2]
                high = best.levels > goal
                total = (
                    heights[high] + (best.multipliers[high, None] @ g[high])[:, 0] @ self._spread
                )
                found.centres[rows[high]], found.excesses[rows[high]] = bernstein.excess(
                    total, expansion.degrees, best.columns[high], best.weights[high]
                )
                budget.work += _COEFFICIENT_SECONDS * heights.size * (1 + count)
        budget.work += _CELL_SECONDS * cells.size
        return found

    def _values(self, cells: Cells) -> np.ndarray:
        """Of each constraint at the points of each cell, with what the check will add to them."""
        u = cells.low[:, None] + (cells.high - cells.low)[:, None] * self._points
        local = self.expansion.slices.points(cells.slices[:, None], u)
        return self._g.values(local).mT + self._allowances[cells.slices, :, None]


def inherited(multipliers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The same σ on the lower and the upper half of each cell, cut across the axis at its place."""
    rows, halves = np.arange(len(places)), multipliers.repeat(2, axis=0)
    middle = (multipliers[rows, :, 2 * places + 1] + multipliers[rows, :, 2 * places + 2]) / 2
    halves[2 * rows, :, 2 * places + 1] = halves[2 * rows + 1, :, 2 * places + 2] = middle
    return halves


def _orders(degrees: np.ndarray, total: int) -> np.ndarray:
    """The exponents (r, k) within these degrees on each axis, and this in all."""
    every = np.array(list(product(*(range(d + 1) for d in degrees))))
    return every[every.sum(axis=1) <= total]


def _unisolvent(orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of [0, 1]ᵏ, and the matrix that takes values there to Chebyshev coefficients."""
    grid = bernstein.grid(orders.max(axis=0).tolist())
    values = np.cos(orders[:, None] * np.arccos(grid)).prod(axis=2)
    chosen = sl.qr(values, mode="r", pivoting=True)[1][: len(orders)]
    return (grid[chosen] + 1) / 2, np.linalg.inv(values[:, chosen])


def _coefficients(orders: np.ndarray, degrees: list[int] | tuple[int, ...]) -> np.ndarray:
    """Those of each product of Chebyshev polynomials on [-1, 1]ᵏ, in Bernstein form."""
    rows = np.ones((len(orders), 1))
    for own, degree in zip(orders.T, degrees, strict=True):
        table = bernstein.table(-np.ones(1), np.ones(1), degree)[0]
        rows = (rows[:, :, None] * table[own][:, None]).reshape(len(orders), -1)
    return rows
