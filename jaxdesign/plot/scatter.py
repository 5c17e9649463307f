"""Three variables and more: the support over a faint cloud that suggests the space."""

from itertools import combinations
from typing import Any

import numpy as np

from jaxdesign.geometry.cloud import sample
from jaxdesign.plot.canvas import AS_TEXT, FAINT, SUPPORT_LABEL, draw_legend, draw_support
from jaxdesign.plot.scene import Scene

MOST_PAIRED = 8

_CLOUD = 2000
_CLOUD_STYLE: dict[str, Any] = {"s": 4, "color": FAINT, "alpha": 0.5, "linewidths": 0}
# Projections that agree to this many digits of the box share a marker.
_SAME_PLACE_DIGITS = 3
# Shares of the axes: room for the labels, and between two panels.
_BORDER, _GAP = 0.09, 0.02


def space_cloud(scene: Scene) -> np.ndarray:
    """Points of the space in the user's units, the same at each call."""
    domain, rng = scene.domain, np.random.default_rng(0)
    clouds = [sample(domain, piece, _CLOUD // len(domain.pieces), rng) for piece in domain.pieces]
    return domain.to_user(np.concatenate(clouds))


def draw_solid(scene: Scene, ax: Any) -> None:
    ax.scatter(*space_cloud(scene).T, depthshade=False, **_CLOUD_STYLE)
    draw_support(ax, scene.points, scene.weights, scale=0.7)
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), scene.variables, strict=True):
        axis.set_label_text(name, **AS_TEXT)
    ax.grid(False)
    ax.locator_params(nbins=4)
    ax.set_box_aspect((1, 1, 1), zoom=0.85)
    draw_legend(ax, gap=0.5)


def draw_pairs(scene: Scene, ax: Any) -> None:
    """A panel within `ax` for each pair of variables."""
    cloud, n = space_cloud(scene), min(len(scene.variables), MOST_PAIRED)
    step = (1 - _BORDER) / (n - 1)
    for i, j in combinations(range(n), 2):
        corner = (_BORDER + i * step, _BORDER + (n - 1 - j) * step)
        panel = ax.inset_axes((*corner, step - _GAP, step - _GAP))
        panel.scatter(cloud[:, i], cloud[:, j], rasterized=True, **_CLOUD_STYLE)
        draw_support(panel, *_projection(scene, [i, j]), scale=min(1.0, 2.5 / n))
        panel.margins(0.12)
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize="small", labelbottom=j == n - 1, labelleft=i == 0)
        panel.set_xlabel(scene.variables[i] if j == n - 1 else "", **AS_TEXT)
        panel.set_ylabel(scene.variables[j] if i == 0 else "", **AS_TEXT)
    handles = [panel.collections[-1]]
    ax.legend(handles, [SUPPORT_LABEL], loc="upper right", frameon=False, fontsize="small")
    ax.set_axis_off()


def _projection(scene: Scene, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The marginal design: points that fall on one another add their weights."""
    z = scene.domain.frame.inward(scene.points)[:, axes].round(_SAME_PLACE_DIGITS)
    _, first, group = np.unique(z, axis=0, return_index=True, return_inverse=True)
    return scene.points[first][:, axes], np.bincount(group.ravel(), scene.weights)
