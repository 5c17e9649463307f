"""The search for the best N runs: starts, rounds of annealing, and a last descent."""

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

import jax
import numpy as np

from jaxdesign.model.survey import Survey
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.blocks import whitened
from jaxdesign.runs.chains import Chain, Schedule, Tables, Task
from jaxdesign.runs.effort import ROUNDS, Effort
from jaxdesign.runs.exchange import anneal
from jaxdesign.runs.finish import Finisher
from jaxdesign.runs.found import SAME_VALUE, Found, ranked
from jaxdesign.runs.pool import Pool
from jaxdesign.runs.proposals import LENGTH, Proposals
from jaxdesign.runs.rules import Rules
from jaxdesign.runs.seating import Seating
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
# One round in so many searches that list alone. The wait doubles when that gains nothing.
_JUMP_EVERY = 2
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


class Search:
    """Keeps the best few sheets.

    `guide` is a good approximate design, if one is known. `unused` lists the settings for a sheet
    without replicates, if they are few.
    """

    def __init__(
        self,
        survey: Survey,
        criterion: Augmented,
        settings: Settings,
        rules: Rules,
        guide: Support | None,
        unused: Support | None,
        n_runs: int,
        budget: Budget,
    ) -> None:
        self._survey, self._criterion, self._settings = survey, criterion, settings
        self._guide, self._n_runs, self._budget = guide, n_runs, budget
        self._pool, self._best = Pool(survey, settings, guide), list[Found]()
        self._rules, self._unused = rules, unused

    def run(self, enough: float) -> list[Found]:
        """The best sheets found; none if there is no setting. It stops once log φ is `enough`."""
        if not self._pool.spread.size:
            return []
        self._enough, rng, n_runs = enough, self._survey.rng, self._n_runs
        settings, rules = self._settings, self._rules
        self._proposals = Proposals(settings, None if rules.hard is None else ~rules.hard)
        self._seating = Seating(settings, rules, self._pool.listed, self._unused)
        if self._guide is not None:
            self._try([rounded(self._guide, n_runs, self._pool, settings)])
        if not self._is_done:
            self._try(classical(settings, self._proposals, n_runs))
        if not self._is_done:
            self._surrogate = Surrogate.of(self._survey, self._criterion, n_runs)
            self._effort = Effort.of(self._steering(), self._proposals, rules, n_runs)
            self._noise, self._promising = rng.gumbel(size=LENGTH), self._pool.draw([])
            self._anneal_rounds()
            self._descend()
            self._finish(self._best[0], _LAST_FINISH, exact=True)
        return self._best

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
        jumping = bool(few) and self._proposals.limits.stack is not None and self._rules.is_empty
        ends, top = np.zeros(0), chains.value.max()
        sweeps, timed = effort.sweeps, budget.deadline < np.inf
        wanted, next_jump, wait = float(sweeps), 0 if jumping else -1, _JUMP_EVERY
        for index in count() if timed else range(ROUNDS):
            if self._must_stop:
                return
            if timed:
                wanted = _GROWTH * wanted + 1
                sweeps = max(1, int(min(wanted, _TIME_SHARE * budget.seconds_left / self._pace)))
            self._look_further()
            melted = (np.arange(effort.chains) + index) % 2 == 0
            warm = (self._best[k // 4 % len(self._best)].runs for k in range(effort.chains))
            pairs = zip(self._fresh(effort.chains), warm, melted, strict=True)
            starts = self._stacked([fresh if hot else old for fresh, old, hot in pairs])
            first = max(far, near) * np.where(melted, _MELTED, _WARM)
            cooling = (_FROZEN * near / first) ** (1 / sweeps)
            before = self._best[0].log_value
            heated = Chain.at(starts, first, cooling, self._rules, rng)
            chains = self._quenched(self._advance(heated, sweeps, index == next_jump).best)
            self._collect(chains)
            if index == next_jump:
                wait = _JUMP_EVERY if self._best[0].log_value > before + _AGREEMENT else 2 * wait
                next_jump += wait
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
        return self._advance(Chain.at(starts, 0.0, 1.0, self._rules, self._survey.rng), sweeps)

    def _advance(self, chains: Chain, sweeps: int, only_jumps: bool = False) -> Chain:
        """The chains after that many sweeps, or sooner if one is good enough or the time is up."""
        effort, budget = self._effort, self._budget
        distances = np.array([_NEAR, _FAR]) / self._surrogate.basis.degree
        model = self._steering(), self._proposals.limits, self._rules.padded(effort.padded)
        began = time.monotonic()
        for done in range(0, sweeps, effort.stretch):
            # Even with no time left, a first stretch makes a sheet that estimates the model.
            late = budget.expired and self._best and self._best[0].is_usable
            now = 0 if late else min(effort.stretch, sweeps - done)
            schedule = Schedule(self._n_runs, now, effort.length, effort.block_moves, distances)
            task = Task(*model, self._tables(chains, only_jumps), schedule)
            chains = jax.device_get(anneal(task, chains, effort.width))
            self._pace = (time.monotonic() - began) / (done + now or 1)  # seconds for a sweep
            short = self._enough - self._criterion.log_share - chains.value.max()
            if budget.watch:
                budget.watch(now * effort.length * effort.chains, max(short, 0.0))
            if short <= 0 or budget.expired:
                break
        return chains

    def _tables(self, chains: Chain, only_jumps: bool) -> Tables:
        sheets, proposals = [found.runs for found in self._best], self._proposals
        if only_jumps:
            return Tables(proposals.jumps(self._pool.proven(sheets[:2]).points), self._noise)
        own = candidates = Support.join([self._promising, self._pool.draw(sheets)]).points
        if self._settings.is_table and self._rules.hard is not None:
            runs = np.concatenate(chains.runs)
            own = np.vstack(
                [own, self._seating.mates(self._survey.rng.choice(runs, LENGTH)).points]
            )
        return Tables(proposals.draw(own), self._noise, self._seating.hard_changes(candidates))

    def _collect(self, chains: Chain) -> None:
        """Keep what the chains found, with the best of it finished."""
        small, stack = self._surrogate.span.shape[1] <= _FEW_TERMS, self._proposals.limits.stack
        # Along constraints the order before finishing says least.
        most = len(chains.value) if small and stack is not None else _KEPT
        ends = chains.best[np.argsort(-chains.value, kind="stable")[:most], : self._n_runs]
        sheets = [self._landed(z) for z in ends]
        fresh = [found for found in ranked(list(map(self._scored, sheets))) if self._is_new(found)]
        drafts = most if small else 1 if stack is None else _FINISHED
        for found in fresh[:drafts]:
            self._keep([found])
            self._finish(found, _BRIEF_FINISH, exact=False)
        self._keep(fresh[drafts:])

    def _finish(self, found: Found, seconds: float, *, exact: bool) -> None:
        """Only this can meet a fixed mean, so it goes on after the time is up if it must.

        The result replaces its draft. Else drafts of one sheet would crowd out all the others.
        """
        if not self._must_stop or not self._best[0].is_usable:
            finished = self._scored(self._finished(found.runs, seconds, exact))
            if finished.log_value > found.log_value:
                self._best = [kept for kept in self._best if kept.runs is not found.runs]
            self._keep([finished])

    def _finished(self, runs: Support, seconds: float, exact: bool) -> Support:
        criterion = self._criterion
        if not exact:
            criterion = replace(criterion, base=criterion.base.smoothed())
        model = self._survey, self._surrogate, self._proposals, self._settings, self._rules
        return Finisher(*model)(criterion, runs, seconds, self._budget)

    def _landed(self, z: np.ndarray) -> Support:
        runs = self._proposals.placed(z)
        landed, arrived = self._settings.land(runs)
        return landed if arrived.all() else where(arrived, landed, self._fresh(1)[0])

    def _fresh(self, number: int) -> list[Support]:
        starts = fresh_starts(self._guide, self._n_runs, self._pool, self._settings, number)
        return list(map(self._seating.arranged, starts))

    def _stacked(self, sheets: list[Support]) -> np.ndarray:
        """The points (S, N, n), repeated to fill the compiled shape."""
        effort = self._effort
        index = np.ix_(
            np.arange(effort.chains) % len(sheets), np.arange(effort.padded) % self._n_runs
        )
        return np.array([sheet.points for sheet in sheets])[index]

    def _scored(self, runs: Support) -> Found:
        if self._rules.splits(runs.points):
            return Found(-np.inf, self._seating.arranged(runs))
        penalty = float(self._rules.penalty(runs.points))
        return Found(float(self._log_value(self._rows(runs))) - penalty, runs)

    def _rows(self, runs: Support) -> np.ndarray:
        rows = self._survey.instance.regressors(runs.points) / np.sqrt(runs.size)
        return whitened(rows, self._rules.blocks)

    def _log_value(self, rows: np.ndarray) -> float:
        return self._criterion.log_value(rows)

    def _steering(self) -> Surrogate:
        """What the exchange maximises."""
        return self._surrogate

    def _try(self, starts: Iterable[Support]) -> None:
        self._keep([self._scored(self._seating.arranged(runs)) for runs in starts])

    def _is_new(self, found: Found) -> bool:
        return not any(abs(found.log_value - old.log_value) <= SAME_VALUE for old in self._best)

    def _keep(self, sheets: list[Found]) -> None:
        self._best = ranked(self._best + sheets)[:_KEPT]


def _typical(losses: np.ndarray) -> float:
    """The median of those that are finite."""
    finite = losses[np.isfinite(losses)]
    return float(np.median(finite)) if len(finite) else SAME_VALUE
