"""The result of a search for an exact design."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from jaxdesign.files.csv_out import write_csv
from jaxdesign.messages import dropped_lines
from jaxdesign.model.instance import Instance
from jaxdesign.results.score import block_lines, proved_efficiency, short_efficiency
from jaxdesign.runs.records import Plan
from jaxdesign.spec.space import StatedSpace
from jaxdesign.tables.headers import fold
from jaxdesign.tables.labels import LabelsByAxis, labelled_rows
from jaxdesign.tables.run_table import RATIO_HEADER
from jaxdesign.tables.tabulate import data_frame, format_table
from jaxdesign.tables.text import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RunSheet(Plan):
    """Runs to make, in random order. The value and the bound count the existing runs too."""

    _labels: LabelsByAxis = field(kw_only=True)

    @classmethod
    def of(cls, record: Plan, space: StatedSpace) -> "RunSheet":
        return cls(**vars(record), _labels=space._labels)

    def to_csv(self, path: FilePath) -> None:
        """Write the new runs in their order, with a column for each variable.

        Any blocks stand before those and their variance ratio after, so `evaluate` finds both.
        """
        headers, rows, labels = self._stored()
        cells = labelled_rows(rows, labels)
        if self.blocks is not None:
            cells = [[int(block), *rest] for block, *rest in cells]
        write_csv(path, headers, cells)

    def to_frame(self) -> "pandas.DataFrame":
        """The same table as a pandas DataFrame."""
        frame = data_frame(*self._stored())
        return frame if self.blocks is None else frame.astype({frame.columns[0]: int})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw all the runs on matplotlib axes, by default those of a new figure; return them."""
        from jaxdesign.plot import Scene, draw_scene

        every = np.vstack([self.existing, self.runs])
        points, counts = np.unique(every, axis=0, return_counts=True)
        done = f", {len(self.existing)} of them existing" if len(self.existing) else ""
        title = f"{len(every)} runs at {len(points)} settings{done}"
        if self._runs.blocks is not None:
            title += f", in {len(self._runs.blocks.sizes)} blocks"
        instance, weights = self._instance, counts / len(every)
        space, domain = instance.statement.space, instance.domain
        sensitivity = _sensitivity(instance, points, weights)
        scene = Scene(title, space, instance.parameters, domain, points, weights, sensitivity)
        return draw_scene(scene, ax)

    def __str__(self) -> str:
        done, (headers, rows, labels) = len(self.existing), self._table()
        numbered = np.column_stack([done + 1 + np.arange(len(rows)), rows])
        beside = f", with the {done} existing" if done else ""
        return "\n".join(
            [
                format_table(["run", *headers], numbered, _shifted(labels)),
                "",
                f"{self.criterion} value{beside}: {self.value:.10g}",
                f"upper bound: {self.upper_bound:.10g}",
                f"efficiency: {proved_efficiency(self)}",
                *block_lines(self._runs, self.variables),
                *self._notes(),
            ]
        )

    def __repr__(self) -> str:
        efficiency = short_efficiency(self.value, self.upper_bound)
        return f"<RunSheet: {len(self.runs)} runs, value {self.value:.10g}, {efficiency}>"

    def _table(self) -> tuple[list[str], np.ndarray, LabelsByAxis]:
        """Blocks are numbered from 1, after those of the existing runs."""
        if (blocks := self._runs.blocks) is None:
            return list(self.variables), self.runs, self._labels
        header = "block"
        while fold(header) in map(fold, self.variables):
            header = f"design_{header}"
        rows = np.column_stack([1 + blocks.labels[len(self.existing) :], self.runs])
        return [header, *self.variables], rows, _shifted(self._labels)

    def _stored(self) -> tuple[list[str], np.ndarray, LabelsByAxis]:
        headers, rows, labels = self._table()
        if (blocks := self._runs.blocks) is None or fold(RATIO_HEADER) in map(fold, headers):
            return headers, rows, labels
        return [*headers, RATIO_HEADER], np.c_[rows, np.full(len(rows), blocks.ratio)], labels

    def _notes(self) -> list[str]:
        """A line for the terms that a model given by its degree loses on this space, if any."""
        model, texts = self._instance.statement.model, self._instance.regressors.texts
        return dropped_lines(model.dropped(self.variables, self._labels, texts))


def _shifted(labels: LabelsByAxis) -> LabelsByAxis:
    """For a table with one more column in front."""
    return {axis + 1: own for axis, own in labels.items()}


def _sensitivity(
    instance: Instance, points: np.ndarray, weights: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """That of the runs without their blocks, as a function of points in the user's units."""
    inward, criterion = instance.domain.frame.inward, instance.criterion.smoothed()
    rows = instance.rows(inward(points), weights)
    expansions = (criterion.expand(rows, smoothing) for smoothing in criterion.smoothings[::-1])
    root = next((each.root for each in expansions if each), np.zeros((rows.shape[1], 1)))
    return lambda x: np.square(instance.regressors(inward(x)) @ root).sum(axis=1)
