"""Blocks of runs that share a random effect, so that V = I + η·ZZᵀ and M = XᵀV⁻¹X / N."""

from typing import Any, NamedTuple

import numpy as np


class Blocks(NamedTuple):
    """A pytree. `labels` uses every number from 0 to its largest."""

    labels: Any  # (N,): each run's block
    ratio: Any  # η: the variance between blocks over that within them
    hard: Any = None  # (n,) bool: the variables that are constant within a block, if any are

    @classmethod
    def of_sizes(cls, sizes: Any, ratio: float, hard: np.ndarray | None = None) -> "Blocks":
        """One block after another."""
        return cls(np.repeat(np.arange(len(sizes)), sizes), ratio, hard)

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @property
    def leaders(self) -> np.ndarray:
        """For each run, the first of its block."""
        return np.unique(self.labels, return_index=True)[1][self.labels]

    def sums(self, rows: Any, xp: Any = np) -> Any:
        """Row j is the sum over block j. It has the shape of `rows`, so that JAX may trace it."""
        if xp is not np:
            return xp.zeros_like(rows).at[self.labels].add(rows)
        np.add.at(total := np.zeros_like(rows), self.labels, rows)
        return total

    def whiten(self, rows: Any, sizes: Any = None, xp: Any = np) -> Any:
        """V^(−1/2)·rows. In a block of k runs that divides their mean by √(1 + ηk)."""
        k = (self.sizes if sizes is None else sizes)[self.labels]
        share = (1 - (1 + self.ratio * k) ** -0.5) / k
        return rows - share[:, None] * self.sums(rows, xp)[self.labels]

    def levelled(self, points: np.ndarray) -> np.ndarray:
        """The points, with the hard variables as in the first run of each block."""
        return points if self.hard is None else np.where(self.hard, points[self.leaders], points)

    def shuffled(self, rng: np.random.Generator) -> np.ndarray:
        """A random order of the runs, in which blocks of one size have traded places."""
        sizes = self.sizes
        places = np.empty(len(sizes), int)
        places[np.lexsort((rng.random(len(sizes)), sizes))] = np.argsort(sizes, kind="stable")
        return np.lexsort((rng.random(len(self.labels)), places[self.labels]))


def whitened(rows: np.ndarray, blocks: Blocks | None) -> np.ndarray:
    """Rows whose Gram matrix is XᵀV⁻¹X, with or without blocks."""
    return rows if blocks is None else blocks.whiten(rows)


def joined(first: Blocks, second: Blocks) -> Blocks:
    """The blocks of one table of runs, and then those of another."""
    return second._replace(labels=np.r_[first.labels, len(first.sizes) + second.labels])
