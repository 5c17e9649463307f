"""What all pictures share: colours, markers, labels and files."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxdesign.files.atomic import write_whole
from jaxdesign.tables.text import FilePath, as_path

# Red points, a blue level set and a dark outline, as in the paper's figures.
SUPPORT, CHRISTOFFEL, OUTLINE, INTERIOR, FAINT = "#d1352b", "#1f6fb5", "#222", "#e9e9e4", "#aaa"
SUPPORT_LABEL = "support, area by weight"
# The user's names are never read as mathematics or handed to LaTeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_DOTS_PER_INCH = 130
_UPRIGHT_CHARACTERS = 24  # Longer rows of labels would run into each other in a small panel.
_MARKER_AREAS = (6.0, 150.0)


def new_figure(size: tuple[float, float] = (6.0, 5.0)) -> Figure:
    """A figure that pyplot does not know of, so that no window opens and none is left over."""
    return Figure(figsize=size, layout="constrained")


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write a figure whole or not at all, in the format that the suffix names."""
    buffer = io.BytesIO()
    kind = as_path(path).suffix[1:].lower()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    write_whole(path, buffer.getvalue())


def draw_support(
    ax: Any, points: np.ndarray, weights: np.ndarray, scale: float = 1.0, **style: Any
) -> None:
    """Markers whose area follows the weight, but for a floor that keeps them visible."""
    least, most = _MARKER_AREAS
    areas = np.maximum(scale * most * weights / weights.max(), least)
    style = {"color": SUPPORT, "edgecolors": "white", "label": SUPPORT_LABEL, **style}
    ax.scatter(*points.T, s=areas, linewidths=0.6, zorder=5, clip_on=False, **style)


def name_axis(axis: Any, name: str, labels: Sequence[str] | None, *, shown: bool = True) -> None:
    """Put a variable's name on an axis, and for a category its labels in place of the indices."""
    axis.set_label_text(name if shown else "", **AS_TEXT)
    if labels is not None:
        slanted = axis.axis_name == "x" and sum(map(len, labels)) > _UPRIGHT_CHARACTERS
        style = {"rotation": 45, "ha": "right"} if slanted else {}
        axis.set_ticks(range(len(labels)), labels, **AS_TEXT, **style)


def draw_legend(ax: Any, gap: float = 3.0) -> None:
    """A row below the axes, where it hides nothing. `gap` is in heights of its text."""
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        borderaxespad=gap,
        ncols=3,
        frameon=False,
        fontsize="small",
        markerscale=0.8,
    )
