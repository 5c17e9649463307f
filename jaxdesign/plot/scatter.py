"""Three variables and more: the support over a faint cloud that suggests the space."""

from itertools import combinations
from typing import Any

import numpy as np

from jaxdesign.plot.canvas import FAINT, SUPPORT_LABEL, draw_legend, draw_support, name_axis
from jaxdesign.plot.scene import Scene

MOST_PAIRED = 8

_CLOUD_STYLE: dict[str, Any] = {"s": 4, "color": FAINT, "alpha": 0.5, "linewidths": 0}
# Projections that agree to this many digits of the box share a marker.
_SAME_PLACE_DIGITS = 3
# Shares of the axes: room for the labels, and between two panels.
_BORDER, _GAP = 0.09, 0.02


def draw_solid(scene: Scene, ax: Any) -> None:
    ax.scatter(*scene.cloud().T, depthshade=False, **_CLOUD_STYLE)
    draw_support(ax, scene.points, scene.weights, scale=0.7)
    ax.grid(False)
    ax.locator_params(nbins=4)
    for position, axis in enumerate((ax.xaxis, ax.yaxis, ax.zaxis)):
        name_axis(axis, *scene.factor(position))
    ax.set_box_aspect((1, 1, 1), zoom=0.85)
    draw_legend(ax, gap=0.5)


def draw_pairs(scene: Scene, ax: Any) -> None:
    """A panel within `ax` for each pair of variables."""
    cloud, n = scene.cloud(), min(len(scene.variables), MOST_PAIRED)
    step = (1 - _BORDER) / (n - 1)
    for i, j in combinations(range(n), 2):
        corner = (_BORDER + i * step, _BORDER + (n - 1 - j) * step)
        panel = ax.inset_axes((*corner, step - _GAP, step - _GAP))
        panel.scatter(cloud[:, i], cloud[:, j], rasterized=True, **_CLOUD_STYLE)
        draw_support(panel, *_projection(scene, [i, j]), scale=min(1.0, 2.5 / n))
        panel.margins(0.12)
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize="small", labelbottom=j == n - 1, labelleft=i == 0)
        name_axis(panel.xaxis, *scene.factor(i), shown=j == n - 1)
        name_axis(panel.yaxis, *scene.factor(j), shown=i == 0)
    handles = [panel.collections[-1]]
    ax.legend(handles, [SUPPORT_LABEL], loc="upper right", frameon=False, fontsize="small")
    ax.set_axis_off()


def _projection(scene: Scene, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The marginal design: points that fall on one another add their weights."""
    z = scene.domain.frame.inward(scene.points)[:, axes].round(_SAME_PLACE_DIGITS)
    _, first, group = np.unique(z, axis=0, return_index=True, return_inverse=True)
    return scene.points[first][:, axes], np.bincount(group.ravel(), scene.weights)
