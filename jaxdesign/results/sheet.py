"""The result of a search for an exact design."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from jaxdesign.files.csv_out import write_csv
from jaxdesign.messages import efficiency_text
from jaxdesign.runs.records import Plan
from jaxdesign.tables.tabulate import format_table
from jaxdesign.tables.text import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RunSheet(Plan):
    """Runs to make, in random order. The value and the bound count the existing runs too."""

    @classmethod
    def of(cls, record: Plan) -> "RunSheet":
        return cls(**vars(record))

    def to_csv(self, path: FilePath) -> None:
        """Write the new runs in their order, with a column for each variable."""
        write_csv(path, self.variables, self.runs)

    def to_frame(self) -> "pandas.DataFrame":
        """The new runs as a pandas DataFrame, with a column for each variable."""
        import pandas

        return pandas.DataFrame(self.runs, columns=list(self.variables))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw all the runs on matplotlib axes, by default those of a new figure; return them."""
        from jaxdesign.plot import Scene, draw_scene

        every = np.vstack([self.existing, self.runs])
        points, counts = np.unique(every, axis=0, return_counts=True)
        done = f", {len(self.existing)} of them existing" if len(self.existing) else ""
        title = f"{len(every)} runs at {len(points)} settings{done}"
        scene = Scene.of(replace(self._optimum, points=points, weights=counts / len(every)))
        return draw_scene(replace(scene, title=title), ax)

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
