"""The result of a search for an exact design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdesign.design import Design, efficiency_text
from jaxdesign.files.csv_out import write_csv
from jaxdesign.files.text import FilePath
from jaxdesign.tabulate import format_table


@dataclass(frozen=True, eq=False, repr=False)
class RunSheet:
    """Runs to make, in random order. The value and the bound count the existing runs too."""

    variables: tuple[str, ...]
    runs: np.ndarray  # (n_runs, n): the new runs alone
    existing: np.ndarray  # (n_existing, n)
    criterion: str
    value: float  # of M = XᵀX / N
    upper_bound: float  # no choice of the new runs has a larger value; inf if nothing is proved
    _optimum: Design  # the approximate one, which knows the space

    @property
    def efficiency_bound(self) -> float:
        """The sheet is at least this efficient, against any other with the same existing runs."""
        return self.value / self.upper_bound

    def to_csv(self, path: FilePath) -> None:
        """Write the new runs in their order, with a column for each variable."""
        write_csv(path, self.variables, self.runs)

    def to_frame(self) -> Any:
        """The new runs as a pandas DataFrame, with a column for each variable."""
        import pandas

        return pandas.DataFrame(self.runs, columns=list(self.variables))

    def plot(self, ax: Any = None) -> Any:
        """Draw all the runs on matplotlib axes, by default those of a new figure; return them."""
        every = np.vstack([self.existing, self.runs])
        points, counts = np.unique(every, axis=0, return_counts=True)
        ax = replace(self._optimum, points=points, weights=counts / len(every)).plot(ax)
        done = f", {len(self.existing)} of them existing" if len(self.existing) else ""
        ax.title.set_text(f"{len(every)} runs at {len(points)} settings{done}")
        return ax

    def __str__(self) -> str:
        done = len(self.existing)
        numbered = np.column_stack([done + 1 + np.arange(len(self.runs)), self.runs])
        beside = f", with the {done} existing" if done else ""
        return "\n".join(
            [
                format_table(["run", *self.variables], numbered),
                "",
                f"{self.criterion} value{beside}: {self.value:.10g}",
                f"upper bound: {self.upper_bound:.10g}",
                f"efficiency: at least {efficiency_text(self.efficiency_bound)}",
            ]
        )

    def __repr__(self) -> str:
        efficiency = efficiency_text(self.efficiency_bound)
        return f"<RunSheet: {len(self.runs)} runs, value {self.value:.10g}, {efficiency} efficient>"
