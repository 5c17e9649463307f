"""Settings for the places of a sheet that has rules: its starts, and the rows of a table."""

import numpy as np

from jaxdesign.recovery.support import Support
from jaxdesign.runs.block_moves import WINDOW
from jaxdesign.runs.proposals import LENGTH, Changes, Proposals
from jaxdesign.runs.rules import Rules
from jaxdesign.runs.settings import Settings, where

# A replicate gives way to the nearest of this many unused settings.
_SPARES = 64


class Seating:
    """`listed` holds a table's rows, or else some settings. `unused` may replace a replicate."""

    def __init__(
        self, settings: Settings, rules: Rules, listed: Support, unused: Support | None
    ) -> None:
        self._unused = unused or listed
        self._settings, self._rules, self._listed, self._rng = settings, rules, listed, settings.rng
        if (hard := rules.hard) is None:
            return
        self._proposals, self._direction = Proposals(settings, hard), self._rng.random(len(hard))
        if settings.is_table:  # Its rows go in the order of their hard variables.
            self._listed = listed.take(np.argsort(self._keys(listed.points), kind="stable"))
            self._sorted = self._keys(self._listed.points)

    def arranged(self, runs: Support) -> Support:
        """A sheet near this one, with each hard variable constant within each block."""
        blocks, _, distinct = self._rules
        if distinct is not None:
            runs = self._unrepeated(runs)
        if blocks is None:
            return runs
        runs = runs.take(self._rng.permutation(runs.size))
        if blocks.hard is None:
            return runs
        # Runs that are alike in the hard variables share a block, and follow one of their number.
        ranked = np.lexsort(self._rng.permutation(runs.points[:, blocks.hard].round(1).T))
        places = np.argsort(self._rng.permutation(len(blocks.sizes))[blocks.labels], kind="stable")
        runs = runs.take(ranked[np.argsort(places)])
        leaders = runs.take(blocks.leaders + blocks.sizes[blocks.labels] // 2)
        z = np.where(blocks.hard, leaders.points, runs.points)
        if self._settings.is_table:
            return where((z == runs.points).all(axis=1), runs, self.mates(leaders.points))
        inside = self._proposals.limits.repaired(z, np.zeros_like(z))[1]
        return where(inside, self._proposals.placed(z), leaders)

    def hard_changes(self, candidates: np.ndarray) -> Changes | None:
        """Changes of a block. For a table they are its rows, with equal hard variables together."""
        if self._rules.hard is None:
            return None
        if not self._settings.is_table:
            return self._proposals.draw(candidates)
        leaders = self._rng.choice(candidates, LENGTH // WINDOW)
        rows = self.mates(np.repeat(leaders, WINDOW, axis=0)).points
        return Changes.none(*rows.shape)._replace(value=rows, spare=rows)

    def mates(self, z: np.ndarray) -> Support:
        """For each row of a table, a random one with the same hard variables."""
        keys = self._keys(z)
        first, last = self._sorted.searchsorted(keys), self._sorted.searchsorted(keys, "right")
        return self._listed.take(self._rng.integers(first, last))

    def _keys(self, z: np.ndarray) -> np.ndarray:
        """Equal to the last bit for equal hard variables, as a matrix product would not be."""
        keys = np.zeros(len(z))
        for axis in np.flatnonzero(self._rules.hard):
            keys += self._direction[axis] * z[:, axis]
        return keys

    def _unrepeated(self, runs: Support) -> Support:
        distinct = self._rules.distinct
        assert distinct is not None
        again = np.flatnonzero(distinct.repeats(runs.points))
        count = min(self._unused.size, runs.size + _SPARES * len(again))
        spare = self._unused.take(self._rng.choice(self._unused.size, count, replace=False))
        every = Support.join([runs, spare])
        unused = runs.size + np.flatnonzero(~distinct.repeats(every.points)[runs.size :])
        rows = np.arange(runs.size)
        for at, own in zip(again, np.array_split(unused, max(len(again), 1)), strict=False):
            if len(own):
                rows[at] = own[np.square(every.points[own] - runs.points[at]).sum(axis=1).argmin()]
        return every.take(rows)
