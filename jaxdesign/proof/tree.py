"""The cells of one piece, as a tree that grows where the levels are highest."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxdesign.geometry.slices import Cells
from jaxdesign.proof.cells import LEAF, CellProof
from jaxdesign.proof.tightening import Terms, inherited
from jaxdesign.solver.run import Budget

# A round halves cells with so many coefficients in all, which takes a tenth of a second or more.
_ROUND, _MOST_HALVED = 2**21, 2048
# Nominal seconds: of a round, and of each open cell in it.
ROUND_SECONDS, _SORT_SECONDS = 3e-3, 3e-7
# Where no axis shows an excess, the widest is halved.
_LEAST_EXCESS = 1e-10
# No more is gained below this width: the excess over the true maximum is rounding.
_NARROWEST = 1e-9
# A sliver's width over its length; and the share of its excess that a useful halving takes away.
_SLIVER, _GAIN = 1 / 64, 1e-2


class _Judged(NamedTuple):
    """Leaves, with what is known of each."""

    numbers: np.ndarray  # in the order in which the cells were made
    cells: Cells
    levels: np.ndarray
    multipliers: sp.csr_array  # as in `CellProof`. Few constraints cut any one cell.
    places: np.ndarray  # the best axis to halve each across, or LEAF if none would help
    peaks: np.ndarray  # (ℓ, k): about where the polynomial is highest

    @classmethod
    def join(cls, several: list["_Judged"]) -> "_Judged":
        numbers, cells, levels, multipliers, places, peaks = zip(*several, strict=True)
        first, last = np.concatenate(numbers), map(np.concatenate, (places, peaks))
        stacked = sp.vstack(multipliers, format="csr")
        return cls(first, Cells.join(cells), np.concatenate(levels), stacked, *last)

    def unstuck(self, before: np.ndarray, goal: float) -> "_Judged":
        """A sliver whose last halving gained nothing is halved across its widest axis next.

        Its multipliers are huge, and their curvature would call for ever thinner slivers.
        """
        widths = self.cells.high - self.cells.low
        thin = widths[np.arange(len(widths)), self.places] < _SLIVER * widths.max(axis=1)
        idle = self.levels - goal > (1 - _GAIN) * (before - goal)
        stuck = thin & idle & (self.places != LEAF)
        return self._replace(places=np.where(stuck, widths.argmax(axis=1), self.places))

    def take(self, rows: np.ndarray) -> "_Judged":
        return _Judged(self.numbers[rows], self.cells.take(rows), *(x[rows] for x in self[2:]))


class Tree:
    """The cells of one piece. `open` are the leaves that were above the goal when last asked."""

    count: int
    open: _Judged

    def __init__(self, terms: Terms, goal: float, budget: Budget, earlier: "Tree | None") -> None:
        self._terms, self.expansion = terms, terms.expansion
        self._closed, self._closed_level = list[_Judged](), -np.inf
        self._most = int(np.clip(_ROUND // self.expansion.size, 1, _MOST_HALVED))
        self._halved: list[tuple[np.ndarray, np.ndarray]] = []  # numbers and places, by round
        self._stale: list[_Judged] = []  # the earlier tree's leaves, until they are judged again
        if earlier:
            self.count, self._halved = earlier.count, list(earlier._halved)
            leaves = _Judged.join([*earlier._closed, earlier.open, *earlier._stale])
            rounds = -(-len(leaves.levels) // (2 * self._most))
            # The highest go first, since they are likeliest to show a point above the goal.
            self._stale = list(
                map(leaves.take, np.array_split(np.argsort(leaves.levels, kind="stable"), rounds))
            )
            self.open = leaves.take(np.arange(0))
        else:
            whole, self.count = self.expansion.slices.whole, len(self.expansion.slices.origins)
            start = np.zeros((whole.size, *terms.shape))
            self.open = self._judged(np.arange(whole.size), whole, start, goal, budget)

    @property
    def is_stale(self) -> bool:
        return bool(self._stale)

    @property
    def urgency(self) -> float:
        """The highest level of an open cell. That of a stale one is unknown."""
        return np.inf if self._stale else self.open.levels.max(initial=-np.inf)

    @property
    def level(self) -> float:
        return max(self._closed_level, self.urgency)

    def close(self, goal: float) -> None:
        done = (self.open.levels <= goal) | (self.open.places == LEAF)
        if done.any():
            self._closed.append(self.open.take(done))
            self._closed_level = max(self._closed_level, self._closed[-1].levels.max())
            self.open = self.open.take(~done)

    def refine(self, goal: float, budget: Budget) -> None:
        """Judge some stale cells again, or else halve the highest."""
        budget.work += ROUND_SECONDS + _SORT_SECONDS * self.open.cells.size
        if self._stale:
            chosen, rest = self._stale.pop(), self.open
            fresh = self._judged(chosen.numbers, chosen.cells, self._dense(chosen), goal, budget)
        else:
            order = np.argsort(-self.open.levels, kind="stable")
            chosen, rest = self.open.take(order[: self._most]), self.open.take(order[self._most :])
            self._halved.append((chosen.numbers, chosen.places))
            halves = self.expansion.slices.halves(chosen.cells, chosen.places)
            numbers, self.count = self.count + np.arange(halves.size), self.count + halves.size
            start = inherited(self._dense(chosen), chosen.places)
            fresh = self._judged(numbers, halves, start, goal, budget)
            fresh = fresh.unstuck(chosen.levels.repeat(2), goal)
        self.open = _Judged.join([rest, fresh])

    def proof(self, nodes: np.ndarray) -> CellProof:
        """The tree, in the order of depth."""
        slices, places = self.expansion.slices, np.full(self.count, LEAF)
        lower, made = np.zeros(self.count, int), len(slices.origins)
        for numbers, own in self._halved:
            places[numbers], lower[numbers] = own, made + 2 * np.arange(len(numbers))
            made += 2 * len(numbers)
        layers = [np.arange(len(slices.origins))]
        while len(halved := layers[-1][places[layers[-1]] != LEAF]):
            layers.append((lower[halved, None] + np.arange(2)).ravel())
        order, leaves = (
            np.concatenate(layers),
            _Judged.join([*self._closed, self.open, *self._stale]),
        )
        rows = np.zeros(self.count, int)
        rows[leaves.numbers] = np.arange(len(leaves.numbers))
        multipliers = leaves.multipliers[rows[order[places[order] == LEAF]]]
        return CellProof(slices.axes, places[order], multipliers, nodes)

    def _dense(self, leaves: _Judged) -> np.ndarray:
        return leaves.multipliers.toarray().reshape(leaves.cells.size, *self._terms.shape)

    def _judged(
        self, numbers: np.ndarray, cells: Cells, start: np.ndarray, goal: float, budget: Budget
    ) -> _Judged:
        """The cells, with multipliers no worse than `start`."""
        levels, multipliers, centres, excesses = self._terms.tightened(cells, start, goal, budget)
        widths = cells.high - cells.low
        scores = np.where(widths > _NARROWEST, excesses + _LEAST_EXCESS * widths**2, 0.0)
        places = np.where(scores.any(axis=1), scores.argmax(axis=1), LEAF)
        levels = np.nan_to_num(levels, nan=np.inf, posinf=np.inf)
        sparse = sp.csr_array(multipliers.reshape(cells.size, -1))
        return _Judged(numbers, cells, levels, sparse, places, cells.low + widths * centres)
