"""What ties the runs of a sheet to each other: blocks, budgets, and a ban on replicates.

All are pytrees, and their methods take NumPy or JAX arrays. The search may break a budget or the
ban on its way, at a price.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.model.instance import Means
from jaxdesign.runs.blocks import Blocks

# In log φ, this is more than any two sheets that floats can hold differ by.
FORBIDDEN = 1e4
# Coordinates in z, or means of polynomials whose largest coefficient is 1, that differ by less
# than this differ by rounding and by the projection onto the space.
SAME = 1e-10


class Budgets(NamedTuple):
    """Polynomials whose mean over all the runs must be >= 0, or == 0 where marked."""

    polynomials: Polynomials
    is_equality: Any
    spent: Any  # their sums over the existing runs
    count: Any  # of all the runs

    @classmethod
    def of(cls, means: Means, existing: np.ndarray, n_runs: int) -> "Budgets":
        spent = means.polynomials.values(existing).sum(axis=0)
        return cls(means.polynomials, means.is_equality, spent, float(len(existing) + n_runs))

    def means(self, values: Any) -> Any:
        """From the values (N, m) of the polynomials at the new runs."""
        return (self.spent + values.sum(axis=0)) / self.count

    def misses(self, means: Any, xp: Any = np) -> Any:
        return xp.maximum(xp.where(self.is_equality, xp.abs(means), -means) - SAME, 0.0)


class Distinct(NamedTuple):
    """Settings are told apart by one random linear function, their key."""

    direction: Any  # (n,)
    taken: Any  # the sorted keys of the existing runs, and then inf; None if there are none

    @classmethod
    def of(cls, existing: np.ndarray, rng: np.random.Generator) -> "Distinct":
        direction = rng.uniform(1, 2, existing.shape[1])
        keys = np.unique(existing @ direction)
        spare = np.full(2 ** len(keys).bit_length() - len(keys), np.inf)  # Few shapes compile.
        return cls(direction, np.r_[keys, spare] if len(keys) else None)

    def repeats(self, z: Any, xp: Any = np) -> Any:
        """Whether each run repeats an existing one or an earlier one. A run of NaN never does."""
        order = xp.argsort(keys := z @ self.direction, stable=True)
        again = xp.concatenate([xp.zeros(1, bool), xp.diff(keys[order]) <= SAME])
        return again[xp.argsort(order)] | self.is_taken(z, xp)

    def occur(self, points: Any, z: Any, counted: Any, xp: Any = np) -> Any:
        """Whether each point is an existing run, or one of the runs z that are counted."""
        same = xp.abs((points @ self.direction)[:, None] - z @ self.direction) <= SAME
        return (same & counted).any(axis=1) | self.is_taken(points, xp)

    def is_taken(self, z: Any, xp: Any = np) -> Any:
        """Whether each point is an existing run."""
        if self.taken is None:
            return xp.zeros(len(z), bool)
        keys = z @ self.direction
        place = xp.minimum(xp.searchsorted(self.taken, keys - SAME), len(self.taken) - 1)
        return self.taken[place] <= keys + SAME


class Rules(NamedTuple):
    """Each is None where it does not apply."""

    blocks: Blocks | None = None
    budgets: Budgets | None = None
    distinct: Distinct | None = None

    @property
    def hard(self) -> Any:
        return None if self.blocks is None else self.blocks.hard

    @property
    def is_empty(self) -> bool:
        return all(rule is None for rule in self)

    def padded(self, length: int) -> "Rules":
        """For a sheet that is filled up to a compiled shape, with runs that count for nothing."""
        if self.blocks is None:
            return self
        return self._replace(
            blocks=self.blocks._replace(labels=np.resize(self.blocks.labels, length))
        )

    def misses(self, z: Any, used: Any = True, xp: Any = np) -> tuple[Any, Any]:
        """By how much the runs that are `used`, (N, 1), miss each budget; and how many repeat."""
        over, again = xp.zeros(0), 0
        if (budgets := self.budgets) is not None:
            over = budgets.misses(budgets.means(budgets.polynomials.values(z, xp) * used), xp)
        if self.distinct is not None:
            again = self.distinct.repeats(xp.where(used, z, xp.nan), xp).sum()
        return over, again

    def penalty(self, z: Any, used: Any = True, xp: Any = np) -> Any:
        """0 for a sheet that keeps the budgets and the ban. Any other ranks below all those."""
        over, again = self.misses(z, used, xp)
        return FORBIDDEN * (over.any() + over.sum() + again)

    def splits(self, z: np.ndarray) -> bool:
        """Whether a hard variable changes within a block."""
        return self.blocks is not None and bool(np.abs(self.blocks.levelled(z) - z).max() > SAME)
