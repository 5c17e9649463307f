"""The result of scoring a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.geometry.membership import contains
from jaxdesign.messages import efficiency_text, listed
from jaxdesign.results.summary import Summary
from jaxdesign.runs.inference import Inference
from jaxdesign.runs.made import Runs
from jaxdesign.runs.records import Figures, Plan
from jaxdesign.runs.scoring import efficiency
from jaxdesign.spec.effects import read_test
from jaxdesign.spec.space import StatedSpace
from jaxdesign.tables.headers import fold
from jaxdesign.tables.run_table import read_runs

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

# The largest variance counts as proved if its bound agrees with it in the digits that are shown.
_PROVED = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Score(Figures):
    """How good a design is. A variance is fᵀM⁻¹f, which is N/σ² times that of a prediction."""

    weight_column: str | None = None  # the header of the table's own weights or counts
    # Two variables whose columns, if they were swapped, would put every run inside the space.
    _swapped: tuple[str, str] | None = field(default=None, kw_only=True)
    _unused: str | None = field(default=None, kw_only=True)  # a column of blocks, not asked for

    @classmethod
    def of(
        cls,
        record: Figures,
        weight_column: str | None = None,
        swapped: tuple[str, str] | None = None,
        unused: str | None = None,
    ) -> "Score":
        return cls(**vars(record), weight_column=weight_column, _swapped=swapped, _unused=unused)

    def summary(self, effect: float = 1.0, alpha: float = 0.05) -> Summary:
        """Efficiencies, standard errors, power, correlations and degrees of freedom.

        The power is that of a test at the level `alpha`, for a coded coefficient of `effect` times
        the standard deviation of a run.
        """
        effect, alpha = read_test(effect, alpha)
        terms = self._instance.regressors.texts
        return Summary(
            terms, effect, alpha, self._inference, partial(getattr, self, "_efficiencies")
        )

    def to_frame(self) -> "pandas.DataFrame":
        """The variance that each fraction of the space stays below, as a pandas DataFrame."""
        import pandas

        fractions, variances = self._curve()
        return pandas.DataFrame({"fraction": fractions, "variance": variances})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fraction-of-design-space plot on matplotlib axes, or new ones; return them."""
        from jaxdesign.plot.fraction import draw_fractions

        return draw_fractions(*self._curve(), self.mean_variance, ax)

    def __str__(self) -> str:
        doubt = f" (relative error {self.integration_error:.0e})" if self.integration_error else ""
        mean = "not available" if np.isnan(self.mean_variance) else f"{self.mean_variance:.6g}"
        close = self._level < (1 + _PROVED) * self.max_variance < np.inf
        proved = " (proved)" if close else ""
        lines = [
            f"{self.criterion} value: {self.value:.10g}",
            f"upper bound: {self.upper_bound:.10g}",
            f"efficiency: {proved_efficiency(self)}",
            f"largest variance: {self.max_variance:.6g}{proved}",
            f"mean variance: {mean}{doubt}",
            *block_lines(self._runs, self._instance.statement.space.variables),
        ]
        if self.weight_column is not None:
            lines.append(f"weighted by the column: {self.weight_column}")
        if self._unused is not None:
            lines.append(
                f"scored without blocks: give a variance ratio to use the column {self._unused}"
            )
        if self.inestimable:
            lines.append(f"cannot estimate: {', '.join(self.inestimable)}")
        if self.outside:
            rows = "rows" if len(self.outside) > 1 else "row"
            lines.append(f"outside the space: {rows} {listed(self.outside)}")
        if self.missed:
            lines.append(f"does not keep: {listed(self.missed)}")
        if self._swapped:
            lines.append(f"swapping the columns {' and '.join(self._swapped)} would put all inside")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Score: value {self.value:.10g}, {short_efficiency(self.value, self.upper_bound)}>"

    @cached_property
    def _inference(self) -> Inference:
        return Inference.of(self._instance, self._runs)

    @cached_property
    def _efficiencies(self) -> dict[str, float]:
        own = {"G": len(self._instance.regressors) / self.max_variance}
        own[self.criterion] = self.efficiency_bound if self.upper_bound < np.inf else np.nan
        return {
            letter: own[letter]
            if letter in own
            else efficiency(self._source, letter, self._runs, self._options)
            for letter in "DAIG"
        }

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        if self.inestimable:
            raise InputError(
                f"The design cannot estimate {', '.join(self.inestimable)}, so its variance is "
                "infinite and has no curve. Add runs, or use a smaller model."
            )
        if not len(self._quantiles):
            raise InputError(
                "The uniform law on this space is not available, so there is no curve."
            )
        return np.linspace(0, 1, len(self._quantiles)), self._quantiles


def proved_efficiency(result: Plan | Figures) -> str:
    if result.upper_bound == np.inf:
        return "nothing is proved"
    share = result.efficiency_bound
    if result.criterion == "G" and share:
        proved = min(share, 1 / result._level / result.upper_bound)
        if proved < share - _PROVED:
            return f"{efficiency_text(share)}, by the largest variance found"
        share = proved
    return f"at least {efficiency_text(share)}"


def block_lines(runs: Runs, variables: tuple[str, ...]) -> list[str]:
    """A line for the blocks that a value and its bound assume, if there are any."""
    if (blocks := runs.blocks) is None:
        return []
    hard = [] if blocks.hard is None else np.array(variables)[blocks.hard].tolist()
    line = f"blocks: {len(blocks.sizes)}, with the variance ratio {blocks.ratio:g}"
    return [f"{line}; hard to change: {listed(hard)}" if hard else line]


def short_efficiency(value: float, bound: float) -> str:
    return f"{efficiency_text(value / bound)} efficient" if bound < np.inf else "no bound"


def swapped_columns(
    space: StatedSpace, parameters: Mapping[str, float], runs: Any
) -> tuple[str, str] | None:
    """Two variables such as T and t, if the runs would all be inside with their columns swapped."""
    for (i, a), (j, b) in combinations(enumerate(space.variables), 2):
        if fold(a) == fold(b) and not {i, j} & space._labels.keys():
            points = read_runs(runs, space.variables, space._labels, weighted=False).points.copy()
            points[:, [i, j]] = points[:, [j, i]]
            if contains(space._parts, points, parameters).all():
                return a, b
    return None
