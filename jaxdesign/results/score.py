"""The result of scoring a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import efficiency_text, listed
from jaxdesign.runs.records import Figures
from jaxdesign.spec.membership import contains
from jaxdesign.spec.space import Space
from jaxdesign.tables.headers import fold
from jaxdesign.tables.run_table import read_runs

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Score(Figures):
    """How good a design is. A variance is fᵀM⁻¹f with M = XᵀX / N, so N/σ² times a prediction's."""

    # Two variables whose columns, if they were swapped, would put every run inside the space.
    _swapped: tuple[str, str] | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, record: Figures, swapped: tuple[str, str] | None = None) -> "Score":
        return cls(**vars(record), _swapped=swapped)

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
        lines = [
            f"{self.criterion} value: {self.value:.10g}",
            f"upper bound: {self.upper_bound:.10g}",
            f"efficiency: {proved_efficiency(self.value, self.upper_bound)}",
            f"largest variance: {self.max_variance:.6g}",
            f"mean variance: {mean}{doubt}",
        ]
        if self.weight_column is not None:
            lines.append(f"weighted by the column: {self.weight_column}")
        if self.inestimable:
            lines.append(f"cannot estimate: {', '.join(self.inestimable)}")
        if self.outside:
            rows = "rows" if len(self.outside) > 1 else "row"
            lines.append(f"outside the space: {rows} {listed(self.outside)}")
        if self._swapped:
            lines.append(f"swapping the columns {' and '.join(self._swapped)} would put all inside")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Score: value {self.value:.10g}, {short_efficiency(self.value, self.upper_bound)}>"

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


def proved_efficiency(value: float, bound: float) -> str:
    return f"at least {efficiency_text(value / bound)}" if bound < np.inf else "nothing is proved"


def short_efficiency(value: float, bound: float) -> str:
    return f"{efficiency_text(value / bound)} efficient" if bound < np.inf else "no bound"


def swapped_columns(
    space: Space, parameters: Mapping[str, float], runs: Any
) -> tuple[str, str] | None:
    """Two variables such as T and t, if the runs would all be inside with their columns swapped."""
    for (i, a), (j, b) in combinations(enumerate(space.variables), 2):
        if fold(a) == fold(b) and not {i, j} & space._labels.keys():
            points = read_runs(runs, space.variables, space._labels, weighted=False).points.copy()
            points[:, [i, j]] = points[:, [j, i]]
            if contains(space._parts, points, parameters).all():
                return a, b
    return None
