"""The search for a G-optimal sheet, which makes the largest variance of prediction least.

The exchange sees the variance at a few probes. Before a sheet counts as the best, the peaks of its
variance are climbed on the whole space, and they join the probes.
"""

from functools import partial
from typing import Self

import numpy as np

from jaxdesign.criteria.base import inverse_root
from jaxdesign.model.candidates import Candidates
from jaxdesign.recovery.support import Support
from jaxdesign.runs.descent import Descent
from jaxdesign.runs.found import Found
from jaxdesign.runs.peak import climb
from jaxdesign.runs.search import Search
from jaxdesign.runs.settings import distinct
from jaxdesign.runs.surrogate import Surrogate

# The exchange has the first of these numbers of probes that gives each term so many.
_WIDTHS, _PER_TERM = (64, 256, 1024), 8
# A sheet is ranked by at most this many points, of which each climb adds at most the second figure.
_KNOWN, _PEAKS = 8192, 128
# Grids with about 3, 9 and 40 cells along each axis of z.
_SCALES = (1.4, 4.0, 20.0)
# A peak this little above the known points changes no ranking that matters.
_HIGHER = 1e-6
# The peaks move with the runs, so a finish goes on with the new ones: for up to so many turns, of
# at most this many nominal seconds.
_TURNS, _TURN = 12, 0.15


class MinimaxSearch(Search):
    """Its criterion is D, whose sheets are the starts. Its values are −log of a variance."""

    def starting(self, sheets: list[Found]) -> Self:
        survey, self._climbed = self._survey, set[bytes]()
        sources = [*(found.runs for found in sheets), self._pool.spread]
        sources += [] if self._guide is None else [self._guide]
        if isinstance(survey, Candidates) and len(survey.listing.parts) <= _KNOWN:
            sources.append(Support(*survey.listing, np.zeros(len(survey.listing.parts))))
        self._know(Support.join(sources))
        self._keep(sheets)
        return self

    def _know(self, points: Support) -> None:
        points = distinct(points)
        self._known = points.take(np.arange(points.size)[:_KNOWN])
        self._values = self._survey.instance.regressors(self._known.points)

    def _root(self, rows: np.ndarray) -> np.ndarray | None:
        """R with R Rᵀ = M⁻¹, for all the runs."""
        root = inverse_root(np.vstack([self._criterion.fixed_rows, rows]))
        return None if root is None else root * np.exp(-self._criterion.log_share / 2)

    def _variances(self, rows: np.ndarray) -> np.ndarray:
        if (root := self._root(rows)) is None:
            return np.full(len(self._values), np.inf)
        return np.square(self._values @ root).sum(axis=1)

    def _log_value(self, rows: np.ndarray) -> float:
        return -float(np.log(self._variances(rows).max()))

    def _keep(self, sheets: list[Found]) -> None:
        """Known points can only overrate a sheet, so it is enough to climb on the best."""
        sheets = self._best + sheets
        while sheets:
            self._best = []
            super()._keep(sheets := [self._scored(found.runs) for found in sheets])
            if not self._climb(self._best[0].runs):
                return

    def _climb(self, runs: Support) -> bool:
        """Get to know the sheet's peaks, and say whether one is higher than all that were known."""
        rows, key = self._rows(runs), runs.points.tobytes()
        if key in self._climbed or (root := self._root(rows)) is None:
            return False
        self._climbed.add(key)
        known = self._variances(rows)
        hints = self._known.take(np.argsort(-known, kind="stable")[:_PEAKS])
        peaks, heights = climb(self._survey, root, hints, self._budget)
        self._know(Support.join([peaks.take(np.arange(peaks.size)[:_PEAKS]), self._known]))
        return bool(heights[0] > (1 + _HIGHER) * known.max())

    def _probes(self, sheets: list[Support], count: int) -> Support:
        """Known points that are high for one of the sheets, and well apart as far as can be."""
        heights = np.array([self._variances(self._rows(runs)) for runs in sheets])
        finite = heights[np.isfinite(heights[:, 0])]
        shares = (finite / finite.max(axis=1, keepdims=True)).max(axis=0, initial=0.0)
        ranked = self._known.take(np.argsort(-shares, kind="stable"))
        # The highest in each cell of ever finer grids, so that no region goes unwatched.
        cells = (np.rint(ranked.points * scale) + 0.0 for scale in _SCALES)
        first = [np.unique(each, axis=0, return_index=True)[1] for each in cells]
        rows = [np.sort(own)[: count // 2] for own in first]
        rows = list(dict.fromkeys(np.concatenate([*rows, np.arange(ranked.size)]).tolist()))
        return ranked.take(np.array(rows[:count]))

    def _steering(self) -> Surrogate:
        p = self._surrogate.span.shape[1]
        width = next((k for k in _WIDTHS if k >= _PER_TERM * p), _WIDTHS[-1])
        probes = self._probes([found.runs for found in self._best], width).points
        values = np.zeros((width, len(self._surrogate.span)))
        values[: len(probes)] = self._surrogate.basis(probes) * np.sqrt(self._n_runs)
        return self._surrogate._replace(probes=values)

    def _finished(self, runs: Support, seconds: float, exact: bool) -> Support:
        regressors, best = self._survey.instance.regressors, self._scored(runs)
        for _ in range(_TURNS):
            descent = Descent(self._settings, self._proposals.limits, self._rules, runs)
            if not descent.size:
                break
            count = _PER_TERM * len(regressors) + _WIDTHS[0]
            goal = partial(self._goal, regressors(self._probes([runs], count).points))
            runs = self._landed(descent(goal, min(seconds, _TURN)).points)
            leads = self._scored(runs).log_value > self._best[0].log_value + _HIGHER
            more = (exact or leads) and self._climb(runs) and not self._budget.expired
            best = max(map(self._scored, (best.runs, runs)), key=lambda found: found.log_value)
            if not more:
                break
        return best.runs

    def _goal(self, probes: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """−log fᵀM⁻¹f has the gradient M⁻¹f fᵀM⁻¹ / fᵀM⁻¹f."""
        if (root := self._root(rows)) is None:
            return None
        variances = np.square(halfway := probes @ root).sum(axis=1) + np.finfo(float).eps
        scale = np.exp(self._criterion.log_share / 2) / np.sqrt(variances)
        return -np.log(variances), root @ halfway.T * scale
