"""An experimenter's questions about a design, answered in one table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdesign.messages import efficiency_text, listed
from jaxdesign.runs.inference import Inference
from jaxdesign.tables.tabulate import aligned, figure_text

if TYPE_CHECKING:
    import pandas

# Smaller correlations are rounding, and name no partner.
_UNCORRELATED = 5e-4


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Standard errors and effects are in units of σ, the standard deviation within a block."""

    terms: tuple[str, ...]
    effect: float
    alpha: float
    _inference: Inference
    _efficiencies: Callable[[], dict[str, float]]

    @property
    def efficiencies(self) -> dict[str, float]:
        """For D, A, I and G. The first call proves up to three more bounds."""
        return dict(self._efficiencies())

    @property
    def standard_errors(self) -> np.ndarray:
        """Of the coefficients of `terms`, in the user's units."""
        return self._inference.errors

    @property
    def power(self) -> np.ndarray:
        """Of each term's two-sided t-test, if its coded coefficient is `effect`."""
        return self._inference.power(self.effect, self.alpha)

    @property
    def correlations(self) -> np.ndarray:
        """Between the estimates of the coded coefficients."""
        return self._inference.correlations

    @property
    def degrees_of_freedom(self) -> dict[str, int]:
        """For "pure_error", "lack_of_fit" and "blocks". Empty for a design of shares."""
        return {} if (freedom := self._inference.freedom) is None else freedom._asdict()

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a row for each term."""
        import pandas

        return pandas.DataFrame(self._columns())

    def __str__(self) -> str:
        columns, inference = self._columns(), self._inference
        shown = {"term": columns["term"]}
        if inference.freedom is not None:
            shown["std. error"] = map(figure_text, columns["standard_error"])
            if inference.coding:
                shown["coded"] = map(figure_text, columns["coded_error"])
            shown["df"] = map(figure_text, columns["degrees_of_freedom"])
            shown["power"] = (figure_text(power, ".3f") for power in columns["power"])
        shown["largest correlation"] = (figure_text(r, "z.3f") for r in columns["correlation"])
        shown["with"] = columns["correlated_with"]
        each = (f"{letter} {_percent(share)}" for letter, share in self.efficiencies.items())
        return "\n".join(
            [f"efficiency: {', '.join(each)}", "", aligned(shown.items()), "", *self._notes()]
        )

    def __repr__(self) -> str:
        return f"<Summary: {len(self.terms)} terms, effect {self.effect:g}, alpha {self.alpha:g}>"

    def _columns(self) -> dict[str, Any]:
        own, others = np.arange(len(self.terms)), self.correlations * (1 - np.eye(len(self.terms)))
        partners = np.nan_to_num(np.abs(others)).round(9).argmax(axis=1)
        largest = np.where(np.isnan(others[own, own]), np.nan, np.nan_to_num(others[own, partners]))
        return {
            "term": self.terms,
            "standard_error": self.standard_errors,
            "coded_error": self._inference.coded_errors,
            "degrees_of_freedom": self._inference.test_freedom,
            "power": self.power,
            "correlation": largest,
            "correlated_with": np.where(
                np.abs(largest) >= _UNCORRELATED, np.array(self.terms)[partners], ""
            ).tolist(),
        }

    def _notes(self) -> list[str]:
        coding, freedom = self._inference.coding, self._inference.freedom
        ranges = [f"{name} = {centre:g} ± {half:g}" for name, (centre, half) in coding.items()]
        notes = [f"coded to ±1: {listed(ranges)}"] if coding else []
        if freedom is None:
            return [*notes, "standard errors and power need whole runs, and these are shares"]
        blocks = f", blocks {freedom.blocks}" if freedom.blocks else ""
        return [
            *notes,
            f"power: to detect a {'coded ' * bool(coding)}coefficient of {self.effect:g} σ, "
            f"at the level {self.alpha:g}",
            f"degrees of freedom: pure error {freedom.pure_error}, "
            f"lack of fit {freedom.lack_of_fit}{blocks}",
        ]


def _percent(share: float) -> str:
    return "not available" if np.isnan(share) else efficiency_text(share, 2)
