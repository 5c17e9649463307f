"""How many runs are needed: the best sheets of several sizes, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdesign.files.csv_out import write_csv
from jaxdesign.messages import efficiency_text
from jaxdesign.results.score import Score
from jaxdesign.results.sheet import RunSheet
from jaxdesign.tables.tabulate import aligned, figure_text
from jaxdesign.tables.text import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RunSweep:
    """A sheet for each number of runs, and its score with any existing runs."""

    sheets: tuple[RunSheet, ...]
    scores: tuple[Score, ...]
    effect: float
    alpha: float

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each number of runs."""
        write_csv(path, list(self._columns), zip(*self._columns.values(), strict=True))

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a row for each number of runs."""
        import pandas

        return pandas.DataFrame(self._columns)

    def plot(self, axes: "list[Axes] | None" = None) -> "list[Axes]":
        """Draw efficiency, variance and power on three axes, or on new ones; return them."""
        from jaxdesign.plot.run_sweep import draw_run_sweep

        return draw_run_sweep(self._columns, self.sheets[0].criterion, self.effect, axes)

    def __str__(self) -> str:
        columns = self._columns
        shown = {
            "runs": map(str, columns["runs"]),
            f"{self.sheets[0].criterion} efficiency": (
                efficiency_text(share, 2) if share else "-" for share in columns["efficiency_bound"]
            ),
            "mean variance": map(figure_text, columns["mean_variance"]),
            "largest variance": map(figure_text, columns["max_variance"]),
            "least power": (figure_text(power, ".3f") for power in columns["least_power"]),
            "of": columns["weakest_term"],
            "pure error": map(str, columns["pure_error"]),
            "lack of fit": map(str, columns["lack_of_fit"]),
        }
        notes = [
            "variance: of a prediction, in units of σ²",
            f"power: to detect a coded coefficient of {self.effect:g} σ, "
            f"at the level {self.alpha:g}",
        ]
        return "\n".join([aligned(shown.items()), "", *notes])

    def __repr__(self) -> str:
        return f"<RunSweep: {', '.join(str(len(sheet.runs)) for sheet in self.sheets)} runs>"

    @cached_property
    def _columns(self) -> dict[str, list[Any]]:
        rows = list(self._rows())
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _rows(self) -> Iterator[dict[str, Any]]:
        for sheet, score in zip(self.sheets, self.scores, strict=True):
            summary, total = score.summary(self.effect, self.alpha), len(score._runs.points)
            # No one tests the intercept. A term that cannot be tested is the weakest.
            power = np.where([term == "1" for term in summary.terms], np.inf, summary.power)
            weakest = int(power.round(9).argmin())
            yield {
                "runs": len(sheet.runs),
                "efficiency_bound": sheet.efficiency_bound,
                "mean_variance": score.mean_variance / total,
                "max_variance": score.max_variance / total,
                "least_power": float(summary.power[weakest]),
                "weakest_term": summary.terms[weakest],
                "pure_error": summary.degrees_of_freedom["pure_error"],
                "lack_of_fit": summary.degrees_of_freedom["lack_of_fit"],
            }
