"""The search for the best N runs: rounds of exchange and moves, each from the best so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.geometry.cloud import spread
from jaxdesign.model.survey import Survey
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.exchange import WINDOW, exchange
from jaxdesign.runs.moves import Walls, move
from jaxdesign.runs.refine import refine
from jaxdesign.runs.rounding import round_weights
from jaxdesign.runs.settings import Settings, distinct
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.solver.run import Budget

# Starts, runs and candidates come in multiples of these, so that searches share compilations.
_BATCH, _RUN_BLOCK, _POOL_BLOCK = 16, 8, 512
_TERMS_PER_POOL_BLOCK = 16
_ROUNDS = (2, 12)
# The number of rounds is cut so that the exchange takes about this many operations.
_EFFORT = 2e10
_KEPT = 8
_REFINED = 2
# Past this much nominal work in seconds, Newton's method is kept for the final design.
_NEWTON_EFFORT = 0.2
_MOST_DESCENTS = 20
_MOST_SHAKEN = 4
# Designs closer than this in log φ count as the same one.
_SAME_VALUE = 1e-7


class Found(NamedTuple):
    """N runs of equal weight."""

    log_value: float
    runs: Support
    refined: bool = False


class Search:
    """Keeps the best few designs. `guide` is the optimal approximate design."""

    def __init__(
        self,
        survey: Survey,
        criterion: Augmented,
        steps: np.ndarray,
        guide: Support,
        n_runs: int,
    ) -> None:
        self._instance = instance = replace(survey.instance, criterion=criterion)
        self._clouds, self._rng, self._guide, self._n_runs = (
            survey.clouds,
            survey.rng,
            guide,
            n_runs,
        )
        self.settings = Settings(instance, steps, survey.rng)
        self._surrogate = Surrogate.of(criterion.base, criterion.fixed_rows)
        self._walls = Walls.of(survey)
        self._span = instance.regressors.span / np.sqrt(n_runs)
        self._used = np.arange(_round_up(n_runs, _RUN_BLOCK)) < n_runs
        self._pool_size = _POOL_BLOCK * -(-len(instance.regressors) // _TERMS_PER_POOL_BLOCK)
        self._best: list[Found] = []
        self._budget = Budget()

    def run(self, enough: float) -> Found | None:
        """The best design found; None if there is no setting. It stops once log φ is `enough`."""
        pool = self._pool()
        if not pool.size:
            return None
        self._keep([self._settle(self._rounded(), self._random(pool))])
        for _ in range(self._rounds()):
            if self._best[0].log_value >= enough:
                break
            self._improve(pool, self._fresh_starts(pool))
            self._improve(pool := self._pool(), self._shaken_starts(pool))
        for _ in range(_MOST_DESCENTS):
            before = self._best[0].log_value
            if before >= enough:
                break
            self._keep(self._exchanged(self._pool(), [self._best[0].runs]))
            self._refine()
            if not self._best[0].log_value > before + _SAME_VALUE:
                break
        return self._best[0]

    def _rounds(self) -> int:
        p = len(self._instance.regressors)
        step = self._pool_size * p * (p + min(self._n_runs, WINDOW))
        return int(np.clip(_EFFORT / (2 * _BATCH * self._n_runs * step), *_ROUNDS))

    def _improve(self, pool: Support, starts: list[Support]) -> None:
        self._keep(designs := self._exchanged(pool, starts))
        if not self.settings.levelled.all():
            self._keep(self._moved(designs))
        if self._budget.work < _NEWTON_EFFORT:
            self._refine()

    def _pool(self) -> Support:
        """Candidates: the best designs' runs, their neighbours, the guide, and fresh points."""
        regions, size = self._instance.domain.regions, self._pool_size
        share = -(-size // len(regions))
        clouds = [
            Support.on_part(
                part,
                spread(region, self._rng.permutation(cloud)[: share // 2 + 1], share, self._rng),
            )
            for part, (region, cloud) in enumerate(zip(regions, self._clouds, strict=True))
        ]
        fresh = Support.join(clouds)
        known = distinct(
            Support.join([self.settings.near(self._guide), *(f.runs for f in self._best)])
        )
        centres = self._best[0].runs if self._best else self._guide
        groups = [
            known.take(np.arange(known.size)[: size // 4]),
            self.settings.neighbours(centres, size // 3),
            self.settings.near(fresh.take(self._rng.permutation(fresh.size))),
        ]
        pool = distinct(Support.join(groups))
        return pool.take(np.arange(pool.size)[:size])

    def _rounded(self) -> Support:
        counts = round_weights(self._guide.weights, self._n_runs)
        return self._guide.take(np.repeat(np.arange(len(counts)), counts))

    def _random(self, pool: Support) -> Support:
        return pool.take(self._rng.integers(pool.size, size=self._n_runs))

    def _fresh_starts(self, pool: Support) -> list[Support]:
        """Half are drawn from the guide. So are all of a long sheet's, which lies close to it."""
        guide, starts = self._guide, []
        for index in range(_BATCH):
            runs = self._random(pool)
            if index % 2 or self._n_runs > 2 * max(WINDOW, guide.size):
                # Systematic sampling keeps each count within 1 of its weight's share.
                order = self._rng.permutation(guide.size)
                marks = (np.arange(self._n_runs) + self._rng.random()) / self._n_runs
                chosen = np.searchsorted(np.cumsum(guide.weights[order])[:-1], marks)
                runs = self._settle(guide.take(order[chosen]), runs)
            starts.append(runs)
        return starts

    def _shaken_starts(self, pool: Support) -> list[Support]:
        """The best designs, each with a few runs replaced at random."""
        starts = []
        for index in range(_BATCH):
            count = self._rng.integers(2, _MOST_SHAKEN + 1) if index else 0
            shaken = self._rng.permutation(self._n_runs) < count
            runs = self._best[index // 2 % len(self._best)].runs
            starts.append(_where(shaken, self._random(pool), runs))
        return starts

    def _exchanged(self, pool: Support, starts: list[Support]) -> list[Support]:
        basis, (points, _) = self._instance.regressors.basis, self._padded(starts)
        rows = basis(points.reshape(-1, points.shape[2])) @ self._span
        pool = pool.take(np.resize(np.arange(pool.size), self._pool_size))
        arguments = (basis(pool.points) @ self._span, rows.reshape(*points.shape[:2], -1))
        sources = np.asarray(exchange(self._surrogate, *arguments, self._used))[:, self._used]
        return [
            _where(s >= 0, pool.take(s), runs) for s, runs in zip(sources, starts, strict=False)
        ]

    def _moved(self, starts: list[Support]) -> list[Support]:
        model = (self._surrogate, self._instance.regressors.basis, self._span, self._walls)
        ends = np.asarray(move(*model, self._padded(starts), self._used))[: len(starts), self._used]
        before = Support.join(starts)
        after = self._settle(before._replace(points=np.concatenate(ends)), before)
        return [after.take(rows) for rows in np.split(np.arange(after.size), len(starts))]

    def _refine(self) -> None:
        if (self.settings.levelled | self.settings.stepped).all():
            return
        for index, found in enumerate(self._best[:_REFINED]):
            if not found.refined:
                runs = self._refined(found.runs)
                better = Found(self._log_value(runs), runs, refined=True)
                self._best[index] = max(better, found._replace(refined=True), key=lambda f: f[0])
        self._keep([])

    def _refined(self, runs: Support) -> Support:
        instance, sliced = self.settings.sliced(runs)
        start = sliced._replace(weights=np.full(runs.size, 1 / runs.size))
        end = refine(instance, start, self._budget)
        end = end.take(np.repeat(np.arange(end.size), np.rint(end.weights * runs.size).astype(int)))
        parts = np.zeros(len(instance.regions), int)
        parts[sliced.parts] = runs.parts
        return end._replace(parts=parts[end.parts])

    def _settle(self, wanted: Support, fallback: Support) -> Support:
        landed, found = self.settings.land(wanted)
        return _where(found, landed, fallback)

    def _padded(self, starts: list[Support]) -> tuple[np.ndarray, np.ndarray]:
        """The points (S, N, n) and parts (S, N), repeated to fill the compiled shape."""
        index = np.ix_(np.arange(_BATCH) % len(starts), np.arange(len(self._used)) % self._n_runs)
        return np.array([s.points for s in starts])[index], np.array([s.parts for s in starts])[
            index
        ]

    def _log_value(self, runs: Support) -> float:
        return self._instance.log_value(runs.points, np.full(runs.size, 1 / runs.size))

    def _keep(self, designs: list[Support]) -> None:
        """Add these to the best designs, where they beat one and are no repeat of another."""
        kept: list[Found] = []
        every = self._best + [Found(self._log_value(runs), runs) for runs in designs]
        for found in sorted(every, key=lambda f: -(f.log_value + _SAME_VALUE * f.refined)):
            if not kept or found.log_value < kept[-1].log_value - _SAME_VALUE:
                kept.append(found)
        self._best = kept[:_KEPT]


def _where(condition: np.ndarray, first: Support, second: Support) -> Support:
    """For each run, that of the first design if the condition holds, and else the second's."""
    return Support.join([second, first]).take(np.arange(second.size) + second.size * condition)


def _round_up(count: int, block: int) -> int:
    return block * -(-count // block)
