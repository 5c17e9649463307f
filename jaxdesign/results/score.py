"""The result of scoring a design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import efficiency_text
from jaxdesign.runs.records import Figures

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_ROWS_LISTED = 20


@dataclass(frozen=True, eq=False, repr=False)
class Score(Figures):
    """How good a design is. A variance is fᵀM⁻¹f with M = XᵀX / N, so N/σ² times a prediction's."""

    @classmethod
    def of(cls, record: Figures) -> "Score":
        return cls(**vars(record))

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
            f"efficiency: at least {efficiency_text(self.efficiency_bound)}",
            f"largest variance: {self.max_variance:.6g}",
            f"mean variance: {mean}{doubt}",
        ]
        if self.weight_column is not None:
            lines.append(f"weighted by the column: {self.weight_column}")
        if self.inestimable:
            lines.append(f"cannot estimate: {', '.join(self.inestimable)}")
        if self.outside:
            rows, more = self.outside[:_ROWS_LISTED], len(self.outside) - _ROWS_LISTED
            listed = ", ".join(map(str, rows)) + (f" and {more} more" if more > 0 else "")
            lines.append(f"outside the space: row{'s' * (len(rows) > 1)} {listed}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"<Score: value {self.value:.10g}, {efficiency_text(self.efficiency_bound)} efficient>"
        )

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
