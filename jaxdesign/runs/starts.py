"""The sheets from which the search starts."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from jaxdesign.recovery.support import Support
from jaxdesign.runs.classical.arrays import orthogonal_arrays
from jaxdesign.runs.pool import Pool
from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.rounding import round_weights
from jaxdesign.runs.settings import Settings, where

# So many of the arrays that fit best are tried.
_ARRAYS = 3
# No sheet has the runs to keep more effects apart, and listing them would take seconds.
_MOST_EFFECTS = 10**5


def rounded(guide: Support, n_runs: int, pool: Pool, settings: Settings) -> Support:
    """The approximate design, with whole counts."""
    counts = round_weights(guide.weights, n_runs)
    return _settled(guide, np.repeat(np.arange(guide.size), counts), pool, settings)


def classical(settings: Settings, proposals: Proposals, n_runs: int) -> Iterator[Support]:
    """Copies of orthogonal arrays, where the space is a product of ranges and levels."""
    grid, stack = proposals.limits
    if grid is None or stack is not None:
        return
    instance, rng = settings.instance, settings.rng
    terms = np.array([e for column in instance.regressors.units.columns.each for e in column.terms])
    # A category needs all its labels, and a number one value more than its degree.
    needed = np.where(instance.domain.labels, instance.domain.labels, terms.max(axis=0) + 1)
    levels = [_spaced(*each) for each in zip(proposals.marks, needed, strict=True)]
    supports = {tuple(np.flatnonzero(term).tolist()) for term in terms}
    if sum(2 ** len(axes) for axes in supports) > _MOST_EFFECTS:
        return
    effects = {
        frozenset(e) for s in supports for k in range(len(s) + 1) for e in combinations(s, k)
    }
    for array in islice(orthogonal_arrays(list(map(len, levels)), effects, n_runs), _ARRAYS):
        # Each copy has its levels in another order, so that fewer runs are replicates.
        copies = [
            np.column_stack(
                [rng.permutation(own)[c] for own, c in zip(levels, array.T, strict=True)]
            )
            for _ in range(-(-n_runs // len(array)))
        ]
        yield proposals.placed(np.vstack(list(map(rng.permutation, copies)))[:n_runs])


def fresh_starts(
    guide: Support | None, n_runs: int, pool: Pool, settings: Settings, number: int
) -> list[Support]:
    """Sheets drawn from the approximate design, or without one from all over the space."""
    rng, starts = settings.rng, []
    for _ in range(number):
        if guide is None:
            starts.append(_random(pool, n_runs, rng))
            continue
        # Systematic sampling keeps each count within 1 of its weight's share.
        order, marks = rng.permutation(guide.size), (np.arange(n_runs) + rng.random()) / n_runs
        chosen = np.searchsorted(np.cumsum(guide.weights[order])[:-1], marks)
        starts.append(_settled(guide, order[chosen], pool, settings))
    return starts


def _spaced(values: np.ndarray, count: int) -> np.ndarray:
    """That many of the sorted values, from the first to the last."""
    return values[np.unique(np.rint(np.linspace(0, len(values) - 1, count)).astype(int))]


def _settled(guide: Support, rows: np.ndarray, pool: Pool, settings: Settings) -> Support:
    """These points of the guide, on the steps. Any setting stands in for one that has none near."""
    if not settings.stepped.any():
        return guide.take(rows)
    landed, found = settings.land(guide.take(rows))
    return where(found, landed, _random(pool, len(rows), settings.rng))


def _random(pool: Pool, n_runs: int, rng: np.random.Generator) -> Support:
    return pool.spread.take(np.resize(rng.permutation(pool.spread.size), n_runs))
