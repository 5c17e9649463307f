"""The search for the best N runs: starts, rounds of annealing, and a last descent."""

import time
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import jax
import numpy as np

from jaxdesign.model.survey import Survey
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.effort import ROUNDS, Effort
from jaxdesign.runs.exchange import Chain, Schedule, anneal
from jaxdesign.runs.finish import Finisher
from jaxdesign.runs.pool import Pool
from jaxdesign.runs.proposals import LENGTH, Changes, Proposals
from jaxdesign.runs.settings import Settings, where
from jaxdesign.runs.starts import classical, fresh_starts, rounded
from jaxdesign.runs.surrogate import Surrogate
from jaxdesign.solver.run import Budget

# Temperatures, over the median loss by which a run can leave a local optimum. Measured on screens,
# surfaces and blends: a sheet melts at about the first, and is frozen at the last.
_MELTED, _WARM, _FROZEN = 0.4, 0.18, 0.035
# In z, over the model's degree. It melts when runs can go far, which is about halfway to the next
# point of an optimal design; and is frozen when they cannot even go near.
_NEAR, _FAR = 0.3, 0.9
# A descent at the temperature 0 has seen each proposal a few times after this many sweeps.
_DESCENT_SWEEPS = 16
# Another descent follows one that gained this much in log φ, up to so many in all.
_WORTH_DESCENT, _MOST_DESCENTS = 1e-4, 4
_KEPT = 8
# An approximate design with at most this many points for each term is a list worth searching.
_FEW_POINTS = 4
# Sheets closer than this in log φ count as the same one.
_SAME_VALUE = 1e-9
# With a time limit, each round is this much longer than the last, and takes at most this share of
# the time that is left.
_GROWTH, _TIME_SHARE = 1.3, 0.7
# Finishing can change the order of a round's sheets. In a model this small it takes milliseconds,
# and all are finished. Else so many are along constraints, where it gains most, and one elsewhere.
_FEW_TERMS, _FINISHED = 20, 2
# The nominal seconds for finishing a sheet: of a round, and the best of all.
_BRIEF_FINISH, _LAST_FINISH = 0.1, 2.0
# With no time limit, the rounds end once this many melted chains have come this near to the best
# sheet in log φ, which is about what a descent leaves to Newton's method.
_AGREEING, _AGREEMENT = 5, 1e-5


class Found(NamedTuple):
    """N runs of equal weight."""

    log_value: float
    runs: Support


class Search:
    """Keeps the best few sheets. `guide` is a good approximate design, if one is known."""

    def __init__(
        self,
        survey: Survey,
        criterion: Augmented,
        settings: Settings,
        guide: Support | None,
        n_runs: int,
        budget: Budget,
    ) -> None:
        self._survey, self._criterion, self._settings = survey, criterion, settings
        self._guide, self._n_runs, self._budget = guide, n_runs, budget
        self._pool, self._best = Pool(survey, settings, guide), list[Found]()

    def run(self, enough: float) -> Found | None:
        """The best sheet found; None if there is no setting. It stops once log φ is `enough`."""
        if not self._pool.spread.size:
            return None
        self._enough, rng, n_runs = enough, self._survey.rng, self._n_runs
        self._proposals = Proposals(self._settings)
        if self._guide is not None:
            self._keep([self._scored(rounded(self._guide, n_runs, self._pool, self._settings))])
        if not self._is_done:
            self._keep(list(map(self._scored, classical(self._settings, self._proposals, n_runs))))
        if not self._is_done:
            self._surrogate = Surrogate.of(self._survey, self._criterion, n_runs)
            self._effort = Effort.of(self._surrogate, self._proposals, n_runs)
            self._finisher = Finisher(
                self._survey, self._surrogate, self._proposals, self._settings
            )
            self._noise, self._promising = rng.gumbel(size=LENGTH), self._pool.draw([])
            self._anneal_rounds()
            self._descend()
            self._finish(self._best[0], self._criterion, _LAST_FINISH)
        return self._best[0]

    @property
    def _is_done(self) -> bool:
        return bool(self._best) and self._best[0].log_value >= self._enough

    @property
    def _must_stop(self) -> bool:
        return self._is_done or self._budget.expired

    def _anneal_rounds(self) -> None:
        """Half the chains melt a fresh start, and the others warm one of the best sheets."""
        effort, budget, rng = self._effort, self._budget, self._survey.rng
        known = [found.runs for found in self._best[: effort.chains]]
        chains = self._quenched(self._stacked([*known, *self._fresh(effort.chains - len(known))]))
        near, far = map(_typical, chains.barriers.reshape(-1, 2).T)
        self._collect(chains)
        # Along constraints, points that are optimal already do better than points shaken by heat.
        few = self._guide and self._guide.size <= _FEW_POINTS * self._surrogate.span.shape[1]
        jumping = bool(few) and self._proposals.limits.stack is not None
        ends, top = np.zeros(0), chains.value.max()
        sweeps, timed = effort.sweeps, budget.deadline < np.inf
        pace = effort.seconds  # the real seconds of a sweep, once a round has shown them
        for index in count() if timed else range(ROUNDS):
            if self._must_stop:
                return
            if timed:
                sweeps = max(
                    1, int(min(_GROWTH * sweeps + 1, _TIME_SHARE * budget.seconds_left / pace))
                )
            self._look_further()
            melted = (np.arange(effort.chains) + index) % 2 == 0
            warm = (self._best[k // 4 % len(self._best)].runs for k in range(effort.chains))
            pairs = zip(self._fresh(effort.chains), warm, melted, strict=True)
            starts = self._stacked([fresh if hot else old for fresh, old, hot in pairs])
            first, began = max(far, near) * np.where(melted, _MELTED, _WARM), time.monotonic()
            cooling = (_FROZEN * near / first) ** (1 / sweeps)
            chains = self._advance(
                Chain.at(starts, first, cooling, rng), sweeps, jumping and index % 2 == 0
            )
            pace = (time.monotonic() - began) / sweeps
            self._collect(chains := self._quenched(chains.best))
            ends, top = np.r_[ends, chains.value[melted]], max(top, chains.value.max())
            if not timed and np.count_nonzero(ends >= top - _AGREEMENT) >= _AGREEING:
                return

    def _descend(self) -> None:
        """Offer the best sheets the candidates that promise most, until none is taken."""
        for _ in range(_MOST_DESCENTS):
            if self._must_stop or not self._look_further():
                return
            before = self._best[0].log_value
            self._collect(self._quenched(self._stacked([found.runs for found in self._best])))
            if not self._best[0].log_value > before + _WORTH_DESCENT:
                return

    def _look_further(self) -> bool:
        """Find new candidates, unless changes of one coordinate can reach them all."""
        if needed := self._settings.is_table or self._proposals.limits.stack is not None:
            self._promising = self._pool.promising(
                self._surrogate, self._best[0].runs, self._budget
            )
        return needed

    def _quenched(self, starts: np.ndarray) -> Chain:
        sweeps = min(_DESCENT_SWEEPS, -(-self._effort.sweeps // 4))
        return self._advance(Chain.at(starts, 0.0, 1.0, self._survey.rng), sweeps)

    def _advance(self, chains: Chain, sweeps: int, only_jumps: bool = False) -> Chain:
        """The chains after that many sweeps, or sooner if one is good enough or the time is up."""
        effort, budget = self._effort, self._budget
        distances = np.array([_NEAR, _FAR]) / self._surrogate.basis.degree
        for done in range(0, sweeps, effort.stretch):
            # Even with no time left, a first stretch makes a sheet that estimates the model.
            late = budget.expired and self._best and self._best[0].log_value > -np.inf
            now = 0 if late else min(effort.stretch, sweeps - done)
            changes = self._changes(only_jumps)
            model = (self._surrogate, self._proposals.limits, changes, self._noise)
            schedule = Schedule(self._n_runs, now, effort.length, distances)
            chains = jax.device_get(anneal(*model, schedule, chains, effort.width))
            short = self._enough - self._criterion.log_share - chains.value.max()
            if budget.watch:
                budget.watch(now * effort.length * effort.chains, max(short, 0.0))
            if short <= 0 or budget.expired:
                break
        return chains

    def _changes(self, only_jumps: bool) -> Changes:
        sheets = [found.runs for found in self._best]
        if only_jumps:
            return self._proposals.jumps(self._pool.proven(sheets[:2]).points)
        return self._proposals.draw(Support.join([self._promising, self._pool.draw(sheets)]).points)

    def _collect(self, chains: Chain) -> None:
        """Keep what the chains found, with the best of it finished."""
        ends = chains.best[np.argsort(-chains.value, kind="stable")[:_KEPT], : self._n_runs]
        sheets = [self._landed(z) for z in ends]
        fresh = [found for found in _ranked(list(map(self._scored, sheets))) if self._is_new(found)]
        self._keep(fresh)
        smooth = replace(self._criterion, base=self._criterion.base.smoothed())
        small, stack = self._surrogate.span.shape[1] <= _FEW_TERMS, self._proposals.limits.stack
        for found in fresh[: _KEPT if small else 1 if stack is None else _FINISHED]:
            self._finish(found, smooth, _BRIEF_FINISH)

    def _finish(self, found: Found, criterion: Augmented, seconds: float) -> None:
        if not self._budget.expired and not self._is_done:
            self._keep([self._scored(self._finisher(criterion, found.runs, seconds, self._budget))])

    def _landed(self, z: np.ndarray) -> Support:
        runs = self._proposals.placed(z)
        landed, arrived = self._settings.land(runs)
        return landed if arrived.all() else where(arrived, landed, self._fresh(1)[0])

    def _fresh(self, number: int) -> list[Support]:
        return fresh_starts(self._guide, self._n_runs, self._pool, self._settings, number)

    def _stacked(self, sheets: list[Support]) -> np.ndarray:
        """The points (S, N, n), repeated to fill the compiled shape."""
        effort = self._effort
        index = np.ix_(
            np.arange(effort.chains) % len(sheets), np.arange(effort.padded) % self._n_runs
        )
        return np.array([sheet.points for sheet in sheets])[index]

    def _scored(self, runs: Support) -> Found:
        rows = self._survey.instance.regressors(runs.points) / np.sqrt(runs.size)
        return Found(self._criterion.log_value(rows), runs)

    def _is_new(self, found: Found) -> bool:
        return not any(abs(found.log_value - old.log_value) <= _SAME_VALUE for old in self._best)

    def _keep(self, sheets: list[Found]) -> None:
        self._best = _ranked(self._best + sheets)[:_KEPT]


def _typical(losses: np.ndarray) -> float:
    """The median of those that are finite."""
    finite = losses[np.isfinite(losses)]
    return float(np.median(finite)) if len(finite) else _SAME_VALUE


def _ranked(sheets: list[Found]) -> list[Found]:
    """The best first, and one of each value."""
    kept: list[Found] = []
    for found in sorted(sheets, key=lambda found: -found.log_value):
        if not kept or found.log_value < kept[-1].log_value - _SAME_VALUE:
            kept.append(found)
    return kept
