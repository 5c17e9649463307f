"""One variable: the sensitivity curve, which touches 1 at the support."""

from typing import Any

import numpy as np

from jaxdesign.plot.canvas import AS_TEXT, CHRISTOFFEL, FAINT, INTERIOR, SUPPORT, draw_legend
from jaxdesign.plot.scene import Scene

_POINTS = 1500


def draw_line(scene: Scene, ax: Any) -> None:
    support = scene.points[:, 0]
    boxes = [piece.enclosure for piece in scene.domain.pieces]
    grids = [np.linspace(box.low[0], box.high[0], _POINTS) for box in boxes]
    whole = np.linspace(np.min(grids), np.max(grids), _POINTS)
    # The cloud holds the isolated points, such as levels, that a grid would step over.
    x = np.unique(np.concatenate([*grids, whole, support, scene.cloud()[:, 0]]))
    inside = scene.contains(x[:, None])
    heights = scene.sensitivity(x[:, None])

    band = ax.get_xaxis_transform()
    ax.fill_between(x, 0, 1, where=inside, color=INTERIOR, transform=band, label="space")
    ax.axhline(1.0, color=FAINT, linewidth=0.8)
    ax.plot(x, np.where(inside, heights, np.nan), color=CHRISTOFFEL, label="sensitivity")
    if not inside.all():
        ax.plot(x, heights, color=CHRISTOFFEL, linewidth=0.7, linestyle=":")
    isolated = _isolated(x, inside)
    ax.scatter(x[isolated], heights[isolated], s=16, color=CHRISTOFFEL, zorder=3)
    ax.scatter(support, scene.sensitivity(scene.points), s=30, color=SUPPORT, zorder=4)
    ax.vlines(support, 0, scene.weights, color=SUPPORT, linewidth=3, label="weight")
    ax.set_ylim(min(0.0, 1.05 * heights[inside].min()), 1.1 * max(1.0, heights[inside].max()))
    ax.set_xlabel(scene.variables[0], **AS_TEXT)
    draw_legend(ax, gap=4.0)


def _isolated(x: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Where the stretches of the space start that are too short to show as a curve."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2] - 1
    return starts[x[ends] - x[starts] <= 2 * np.ptp(x) / _POINTS]
