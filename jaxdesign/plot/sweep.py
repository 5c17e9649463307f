"""The picture of a sweep: the value, and where the support lies, against the parameter."""

from collections.abc import Sequence

import numpy as np

from jaxdesign.plot.canvas import AS_TEXT, CHRISTOFFEL, SUPPORT, new_figure, save_figure
from jaxdesign.proof.claim import Claim
from jaxdesign.tables.text import FilePath

_MOST_VARIABLES = 4
_LARGEST_MARKER = 14.0
# Values that span more than this factor are drawn on a logarithmic axis.
_WIDE = 100.0


def save_sweep(name: str, values: np.ndarray, designs: Sequence[Claim], path: FilePath) -> None:
    """One panel for the criterion, and one for each of the first few variables."""
    variables = designs[0].variables[:_MOST_VARIABLES]
    figure = new_figure((6.5, 2.2 * (1 + len(variables))))
    top, *panels = figure.subplots(1 + len(variables), sharex=True)
    heights = np.array([design.value for design in designs])
    top.plot(values, heights, ".-", color=CHRISTOFFEL, markersize=3)
    doubtful = np.array([design.status == "uncertified" for design in designs])
    if doubtful.any():
        top.plot(
            values[doubtful], heights[doubtful], "x", color=SUPPORT, label="not proved optimal"
        )
        top.legend(frameon=False)
    solved = heights[np.isfinite(heights)]
    if len(solved) and solved.max() > _WIDE * solved.min():
        top.set_yscale("log")
    top.set_ylabel("optimal value")
    across = np.repeat(values, [len(design.weights) for design in designs])
    points = np.concatenate([design.points for design in designs])
    weights = np.concatenate([design.weights for design in designs])
    areas = _LARGEST_MARKER * weights / (weights.max(initial=0.0) or 1.0)
    for panel, variable, column in zip(panels, variables, points.T, strict=False):
        panel.scatter(across, column, s=areas, color=SUPPORT, linewidths=0)
        panel.set_ylabel(f"{variable} of the support", **AS_TEXT)
    panels[-1].set_xlabel(name, **AS_TEXT)
    save_figure(figure, path)
