"""The result of scoring a design."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.design import efficiency_text
from jaxdesign.errors import InputError

_ROWS_LISTED = 20


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """How good a design is. A variance is fᵀM⁻¹f with M = XᵀX / N, so N/σ² times a prediction's."""

    criterion: str
    value: float  # 0 if the design cannot estimate what the criterion needs
    upper_bound: float  # no design on the space has a larger value; inf if nothing is proved
    max_variance: float  # the largest found on the whole space; inf for a singular design
    mean_variance: float  # under the uniform law; NaN where that cannot be integrated
    integration_error: float  # of the mean, relative
    inestimable: tuple[str, ...]  # terms of the model
    outside: tuple[int, ...]  # rows that lie outside the space, counted from 1 as in their file
    weight_column: str | None  # the header of the table's own weights or counts, if it has any
    _quantiles: np.ndarray  # of the variance, at evenly spaced fractions of the space

    @property
    def efficiency_bound(self) -> float:
        """The design is at least this efficient. Runs outside the space can take it above 1."""
        return self.value / self.upper_bound

    def to_frame(self) -> Any:
        """The variance that each fraction of the space stays below, as a pandas DataFrame."""
        import pandas

        fractions, variances = self._curve()
        return pandas.DataFrame({"fraction": fractions, "variance": variances})

    def plot(self, ax: Any = None) -> Any:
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
