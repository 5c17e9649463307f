"""The multipliers of many cells at once, by the simplex method. With coefficients p and G,

    min over 0 <= μ <= cap of maxᵢ (pᵢ + μ·Gᵢ)  =  max over weights w of w·p − cap·Σⱼ (w·Gⱼ)₋.

A basis of the right side has one row for the sum of the weights, and one for each constraint. Its
value is a lower bound, and its prices are a μ, whose largest coefficient enters next.
"""

from typing import NamedTuple

import numpy as np

# Of the largest |p|, for constraints of size 1. A larger μ would round p away.
_CAP = 1e5
# A cell that cannot reach the goal is left once its excess is known to this share.
_ROUGHLY = 0.5
# One constraint takes about five steps.
_STEPS, _STEPS_PER_CONSTRAINT = 6, 6
_IN_CACHE = 2**19  # bytes of coefficients
_WORTH_COPYING = 0.8  # the share of the cells still going. Copying them costs about half a step.
_PIVOT = 1e-9  # A smaller one is rounding.


class Minimax(NamedTuple):
    levels: np.ndarray  # (ℓ,): the largest coefficient, with these multipliers
    multipliers: np.ndarray  # (ℓ, a)
    columns: np.ndarray  # (ℓ, a + 1): the coefficients that hold the level up
    weights: np.ndarray  # (ℓ, a + 1): their shares in that


def minimax(
    p: np.ndarray, g: np.ndarray, spread: np.ndarray, start: np.ndarray, goal: float
) -> Minimax:
    """For p (ℓ, size) and G = g (ℓ, a, r) @ spread (r, size), multipliers no worse than `start`.

    They are improved only until the level is at most the goal, or is seen to stay above it.
    """
    count, a = start.shape
    levels, first = _highest(p, g, spread, start)
    best = Minimax(
        levels, start.copy(), np.tile(first[:, None], a + 1), np.eye(1, a + 1).repeat(count, 0)
    )
    live = np.flatnonzero(levels > goal)
    if not (a and len(live)):
        return best
    own = p[live], g[live], spread
    found = _pivoted(*own, Minimax(*(field[live] for field in best)), goal)
    levels = _highest(*own, found.multipliers)[0]
    better = levels < best.levels[live]
    best.levels[live[better]] = levels[better]
    best.multipliers[live[better]] = found.multipliers[better]
    best.columns[live], best.weights[live] = found[2:]
    return best


def _pivoted(
    p: np.ndarray, g: np.ndarray, spread: np.ndarray, best: Minimax, goal: float
) -> Minimax:
    """The steps from the `best` so far. Their levels are rough.

    Most of a step is the search for the largest coefficient. Once the goal is taken out of p, the
    terms shrink with the cell, and float32 is enough for that.
    """
    live, first, columns = np.arange(len(p)), best.columns[:, 0], spread.T[..., None]
    scales = np.maximum(np.abs(g).max(axis=2), np.finfo(float).tiny ** 0.5)
    cap = _CAP * (np.abs(best.levels) + abs(goal))
    basis = _Basis.first(first, p[live, first], (g @ columns[first])[..., 0], scales, cap)
    above, single = (
        np.subtract(p, goal, out=np.empty(p.shape, np.float32)),
        spread.astype(np.float32),
    )
    for _ in range(_STEPS + _STEPS_PER_CONSTRAINT * g.shape[1]):
        lower, prices = basis.prices()
        mu = np.clip(prices, 0.0, basis.cap[:, None]) / basis.scales
        levels, highest = _highest(above, g, single, mu)
        better = (levels := levels + goal) < best.levels[live]
        best.levels[live[better]], best.multipliers[live[better]] = levels[better], mu[better]
        best.columns[live], best.weights[live] = np.maximum(basis.columns, 0), basis.weights()
        excess = best.levels[live] - goal
        going = (excess > 0) & (lower - goal < _ROUGHLY * excess)
        if not going.any():
            break
        basis = basis.entered(prices, highest, p[live, highest], (g @ columns[highest])[..., 0])
        if going.mean() < _WORTH_COPYING:
            above, g, live = above[going], g[going], live[going]
            basis = _Basis(*(field[going] for field in basis))
    return best


def _highest(
    p: np.ndarray, g: np.ndarray, spread: np.ndarray, mu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The largest coefficients and their columns, in the precision of p."""
    added, step = (mu[:, None] @ g)[:, 0].astype(p.dtype), max(_IN_CACHE // p[:1].nbytes, 1)
    levels, columns = np.empty(len(p)), np.empty(len(p), int)
    for rows in (slice(start, start + step) for start in range(0, len(p), step)):
        total = p[rows]
        if mu.shape[1]:
            total = added[rows] @ spread
            total += p[rows]
        columns[rows] = own = total.argmax(axis=1)
        levels[rows] = total[np.arange(len(own)), own]
    return levels, columns


class _Basis(NamedTuple):
    """A coefficient has the column (1, Gᵢ) and gains pᵢ. A constraint's surplus has −eⱼ and gains
    nothing, and its shortfall has +eⱼ and costs the cap."""

    inverse: np.ndarray  # (ℓ, a + 1, a + 1); its first column holds the variables' values
    gains: np.ndarray  # (ℓ, a + 1)
    columns: np.ndarray  # (ℓ, a + 1): of coefficients, or -1
    scales: np.ndarray  # (ℓ, a): G is divided by these
    cap: np.ndarray  # (ℓ,)

    @classmethod
    def first(
        cls,
        column: np.ndarray,
        gain: np.ndarray,
        values: np.ndarray,
        scales: np.ndarray,
        cap: np.ndarray,
    ) -> "_Basis":
        """All the weight on one coefficient."""
        values, (count, a) = values / scales, values.shape
        signs = np.c_[np.ones(count), np.where(values < 0, 1.0, -1.0)]
        inverse = signs[:, :, None] * np.eye(a + 1)
        inverse[:, 1:, 0] = np.abs(values)
        gains = np.c_[gain, np.where(values < 0, -cap[:, None], 0.0)]
        return cls(inverse, gains, np.c_[column, np.full((count, a), -1)], scales, cap)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the μ at which no column of the basis gains or loses."""
        duals = (self.gains[:, None] @ self.inverse)[:, 0]
        return duals[:, 0], -duals[:, 1:]

    def weights(self) -> np.ndarray:
        return np.where(self.columns >= 0, np.maximum(self.inverse[:, :, 0], 0.0), 0.0)

    def entered(
        self, prices: np.ndarray, column: np.ndarray, gain: np.ndarray, values: np.ndarray
    ) -> "_Basis":
        """With this coefficient; or, where a price is out of range, with what brings it back."""
        rows, a = np.arange(len(prices)), prices.shape[1]
        strays = np.maximum(-prices, prices - self.cap[:, None])
        j = strays.argmax(axis=1)
        stray, short = strays[rows, j] > _PIVOT**2 * self.cap, prices[rows, j] > 0
        unit = np.eye(a + 1)[j + 1] * np.where(short, 1.0, -1.0)[:, None]
        entering = np.where(stray[:, None], unit, np.c_[np.ones(len(rows)), values / self.scales])
        step = (self.inverse @ entering[:, :, None])[:, :, 0]
        room = np.maximum(self.inverse[:, :, 0], 0.0) + _PIVOT**2
        leaving = np.where(step > _PIVOT, room / np.maximum(step, _PIVOT), np.inf).argmin(axis=1)
        pivot = self.inverse[rows, leaving] / np.maximum(step[rows, leaving], _PIVOT)[:, None]
        inverse = self.inverse - step[:, :, None] * pivot[:, None]
        inverse[rows, leaving] = pivot
        gains, columns = self.gains.copy(), self.columns.copy()
        gains[rows, leaving] = np.where(stray, -self.cap * short, gain)
        columns[rows, leaving] = np.where(stray, -1, column)
        return self._replace(inverse=inverse, gains=gains, columns=columns)
