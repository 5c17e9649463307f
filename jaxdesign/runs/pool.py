"""The candidates for which the search can exchange a whole run."""

import numpy as np

from jaxdesign.model.candidates import Candidates
from jaxdesign.model.survey import Survey
from jaxdesign.model.witnesses import chunks
from jaxdesign.recovery.support import Support
from jaxdesign.runs.peak import climb
from jaxdesign.runs.settings import Settings, distinct
from jaxdesign.runs.surrogate import Local, Surrogate
from jaxdesign.solver.run import Budget

# Each source gives at most this many candidates.
_SHARE = 256
# Points that agree to this many digits in z are one setting, finished more or less.
_PROVEN_DIGITS = 2
# Of a long list, this many rows are weighed against this many runs: about a tenth of a second.
_PRICED_ROWS, _PRICED_RUNS = 2**15, 64


class Pool:
    """`spread` holds settings from all over the space, and is empty if none was found.

    `listed` holds all the rows of a table, many of a finite space, and else the same.
    """

    def __init__(self, survey: Survey, settings: Settings, guide: Support | None) -> None:
        self._survey, self._settings, self._rng = survey, settings, survey.rng
        clouds = survey.clouds
        if isinstance(survey, Candidates):
            points, parts = survey.listing
            self._list = Support(points, parts, np.zeros(len(parts)))
            if settings.stepped.any():
                self._list = self._list.take(settings.on_steps(points))
            if not settings.is_table:  # Changes of single coordinates reach the rest.
                self._list = self._some(self._list, _PRICED_ROWS)
            # The clouds hold the rare rows without which the model cannot be estimated.
            drawn = self._some(self._list, _SHARE)
        else:
            least = -(-2 * _SHARE // len(clouds))
            clouds = [survey.cloud(part, max(len(z), least)) for part, z in enumerate(clouds)]
            drawn = Support.on_part(0, clouds[0][:0])
        cloud = Support.join([Support.on_part(part, z) for part, z in enumerate(clouds)])
        self.spread = Support.join([drawn, self._settled(cloud)])
        self.listed = self._list if isinstance(survey, Candidates) else self.spread
        self._guide = drawn if guide is None else self._settled(guide)

    def draw(self, sheets: list[Support]) -> Support:
        """Runs of good sheets, points of the approximate design, and others at random."""
        sources = [self._guide, self.spread, *([Support.join(sheets)] if sheets else [])]
        return distinct(Support.join([self._some(source, _SHARE) for source in sources]))

    def proven(self, sheets: list[Support]) -> Support:
        """The points of the approximate design and the runs of good sheets alone."""
        return distinct(Support.join([self._guide, *sheets]), _PROVEN_DIGITS)

    def promising(self, surrogate: Surrogate, sheet: Support, budget: Budget) -> Support:
        """The peaks of the sheet's sensitivity; on a list, the rows that best replace its runs."""
        survey, basis = self._survey, surrogate.basis
        local = surrogate.local(surrogate.information(basis(sheet.points)))
        runs = self._some(distinct(sheet), _PRICED_RUNS)
        if isinstance(survey, Candidates):
            return self._priced(surrogate, local, basis(runs.points))
        root = survey.instance.regressors.span.T @ local.pull
        peaks = climb(survey, root, runs, budget)[0]
        return self._settled(peaks.take(np.arange(peaks.size)[:_SHARE]))

    def _priced(self, surrogate: Surrogate, local: Local, old: np.ndarray) -> Support:
        """φ is concave, so only a row with a steeper slope than a run's can gain in its place."""
        width = len(surrogate.span)

        def slopes(values: np.ndarray) -> np.ndarray:
            return np.square(values @ local.pull).sum(axis=1)

        every = np.concatenate(
            [slopes(surrogate.basis(z)) for z in chunks(self._list.points, width)]
        )
        steeper = np.flatnonzero(every >= min(slopes(old).min(), every.max()))
        if len(steeper) > _PRICED_ROWS:
            steepest = np.argpartition(-every, _PRICED_ROWS // 4)[: _PRICED_ROWS // 4]
            steeper = np.r_[steepest, self._rng.choice(steeper, _PRICED_ROWS, replace=False)]
        rows = self._list.take(steeper)
        parts = chunks(rows.points, width)
        gains = np.hstack([surrogate.swaps(local, old, surrogate.basis(z)) for z in parts])
        each = min(_SHARE // len(old), rows.size)
        return rows.take(np.unique(np.argpartition(-gains, each - 1, axis=1)[:, :each]))

    def _settled(self, points: Support) -> Support:
        return self._settings.near(points) if self._settings.stepped.any() else points

    def _some(self, points: Support, count: int) -> Support:
        return points.take(self._rng.choice(points.size, min(count, points.size), replace=False))
