"""The sheets from which the search starts."""

import numpy as np

from jaxdesign.recovery.support import Support
from jaxdesign.runs.pool import Pool
from jaxdesign.runs.rounding import round_weights
from jaxdesign.runs.settings import Settings, where


def rounded(guide: Support, n_runs: int, pool: Pool, settings: Settings) -> Support:
    """The approximate design, with whole counts."""
    counts = round_weights(guide.weights, n_runs)
    return _settled(guide, np.repeat(np.arange(guide.size), counts), pool, settings)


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


def _settled(guide: Support, rows: np.ndarray, pool: Pool, settings: Settings) -> Support:
    """These points of the guide, on the steps. Any setting stands in for one that has none near."""
    if not settings.stepped.any():
        return guide.take(rows)
    landed, found = settings.land(guide.take(rows))
    return where(found, landed, _random(pool, len(rows), settings.rng))


def _random(pool: Pool, n_runs: int, rng: np.random.Generator) -> Support:
    return pool.spread.take(np.resize(rng.permutation(pool.spread.size), n_runs))
