"""One or two variables among which is a category, a long list of levels, or a table's column."""

from typing import Any

import numpy as np

from jaxdesign.plot.canvas import CHRISTOFFEL, FAINT, SUPPORT, draw_legend, draw_support, name_axis
from jaxdesign.plot.scene import Scene

# Dots along a continuous axis, which are close enough to show as a line.
_DOTS = 500
# More levels than this are no longer drawn well as the zeros of a polynomial.
_FEW_LEVELS = 12


def is_listed(scene: Scene) -> bool:
    """Whether the space is better shown by its settings than by its outline."""
    space = scene.space
    counts = (len(levels) for part in space._parts for levels in part.levels.values())
    return bool(space._labels) or space._table is not None or max(counts, default=0) > _FEW_LEVELS


def draw_labels(scene: Scene, ax: Any) -> None:
    """A single category: each label's weight as a bar, and its sensitivity as a dot."""
    name, labels = scene.factor(0)
    indices = np.arange(float(len(labels or ())))
    ax.axhline(1.0, color=FAINT, linewidth=0.8)
    ax.bar(scene.points[:, 0], scene.weights, width=0.4, color=SUPPORT, label="weight")
    ax.scatter(indices, scene.sensitivity(indices[:, None]), color=CHRISTOFFEL, label="sensitivity")
    name_axis(ax.xaxis, name, labels)
    draw_legend(ax, gap=5.0)


def draw_settings(scene: Scene, ax: Any) -> None:
    """Two variables: the support over a dot for each setting."""
    if scene.space._table is None:
        grid = np.stack(np.meshgrid(_values(scene, 0), _values(scene, 1)), axis=-1)
        dots = np.vstack([grid[scene.contains(grid)], scene.cloud()])  # An equality misses a grid.
    else:
        dots = scene.cloud()
    ax.scatter(*dots.T, s=12, color=FAINT, linewidths=0, rasterized=True, label="space")
    draw_support(ax, scene.points, scene.weights)
    ax.margins(0.1)
    name_axis(ax.xaxis, *scene.factor(0))
    name_axis(ax.yaxis, *scene.factor(1))
    draw_legend(ax, gap=5.0)


def _values(scene: Scene, axis: int) -> np.ndarray:
    """The levels of an axis, and a grid over the pieces in which it is continuous."""
    pieces = scene.domain.pieces
    levels = np.unique([level for piece in pieces for level in piece.part.levels.get(axis, ())])
    boxes = [piece.enclosure for piece in pieces if axis not in piece.part.levels]
    ends = [end[axis] for box in boxes for end in (box.low, box.high)]
    grid = np.linspace(min(ends), max(ends), _DOTS) if ends else np.zeros(0)
    return np.concatenate([levels[:: 1 + len(levels) // _DOTS], grid])
