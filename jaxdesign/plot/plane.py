"""A space within a plane: the region, the support and the Christoffel level set."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.region import ON_BOUNDARY, Region
from jaxdesign.plot.canvas import (
    AS_TEXT,
    CHRISTOFFEL,
    INTERIOR,
    OUTLINE,
    draw_legend,
    draw_support,
)
from jaxdesign.plot.scene import Scene

# Between the user's units, (..., n), and the picture's, (..., 2).
Map = Callable[[np.ndarray], np.ndarray]

_LINES = 400
_FINITE_POINTS = 2000
_MARGIN = 0.12
# Ranges within this ratio are drawn to one scale, so that circles stay round.
_SIMILAR_RANGES = 2.5
# Just above 1, or rounding would draw noise wherever the sensitivity is constant.
_LEVEL = 1 + 1e-6


def draw_plane(scene: Scene, ax: Any) -> None:
    domain = scene.domain
    # A paving hugs a part more closely than its proved box does.
    corners = [np.concatenate(piece.cells(domain.frame)) for piece in domain.pieces]
    # Each part adds grid lines of its own, so that a small one far from the others shows too.
    boxes = [Frame.around(z.min(axis=0), z.max(axis=0)) for z in (*corners, np.vstack(corners))]
    count = max(2 * _LINES // len(boxes), _LINES // 10)
    steps = np.linspace(-1 - 2 * _MARGIN, 1 + 2 * _MARGIN, count)[:, None]
    lines = domain.frame.outward(np.concatenate([box.outward(steps) for box in boxes]))
    grid = np.stack(np.meshgrid(np.unique(lines[:, 0]), np.unique(lines[:, 1])), axis=-1)
    draw_section(scene, ax, grid, np.asarray, np.asarray)
    width, height = np.ptp(lines, axis=0)
    if max(width, height) <= _SIMILAR_RANGES * min(width, height):
        ax.set_aspect("equal")
    ax.set_xlabel(scene.variables[0], **AS_TEXT)
    ax.set_ylabel(scene.variables[1], **AS_TEXT)
    draw_legend(ax, gap=4.0)


def draw_section(scene: Scene, ax: Any, grid: np.ndarray, lift: Map, flatten: Map) -> None:
    """Draw the space as it meets a grid of shape (rows, columns, 2) in the picture."""
    domain, x, (u, v) = scene.domain, lift(grid), np.moveaxis(grid, -1, 0)
    z, depths = domain.frame.inward(x), []
    for piece in domain.pieces:
        depth, curves = _fields(piece.region, z)
        if not curves:
            depths.append(depth)
        elif len(curves) == 1:
            _draw_curve(ax, u, v, curves[0], depth)
        else:
            cloud = sample(domain, piece, _FINITE_POINTS, np.random.default_rng(0))
            dots = flatten(domain.frame.outward(np.unique(cloud.round(6), axis=0)))
            ax.scatter(*dots.T, s=10, color=OUTLINE, linewidths=0)
    if depths:
        _draw_area(ax, u, v, np.max(depths, axis=0))
        # Off a curve the polynomial is not unique, so only an area gets its level set.
        heights = np.array([scene.sensitivity(row) for row in x])
        _draw_zeros(ax, u, v, heights - _LEVEL, CHRISTOFFEL, 0.9)
        ax.fill([], [], facecolor=INTERIOR, edgecolor=OUTLINE, label="space")
        ax.plot([], [], color=CHRISTOFFEL, linewidth=0.9, label="sensitivity = 1")
    else:
        ax.plot([], [], color=OUTLINE, label="space")
    draw_support(ax, flatten(scene.points), scene.weights)
    ax.set(xlim=(u.min(), u.max()), ylim=(v.min(), v.max()))


def _fields(region: Region, z: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The depth within the inequalities, and each equality that the grid does not meet anyway."""
    distances = np.array([region.distances(row)[0] for row in z])
    depth = distances[..., ~region.equality].min(axis=-1, initial=1.0).clip(min=-1.0)
    values = np.array([region.constraints.values(region.frame.inward(row)) for row in z])
    open_ = region.equality & (np.abs(distances).max(axis=(0, 1)) > ON_BOUNDARY)
    return depth + ON_BOUNDARY, [values[..., j] for j in np.flatnonzero(open_)]


def _draw_area(ax: Any, u: np.ndarray, v: np.ndarray, depth: np.ndarray) -> None:
    ax.contourf(u, v, depth, levels=[0.0, 2.0], colors=[INTERIOR])
    _draw_zeros(ax, u, v, depth, OUTLINE, 1.6)


def _draw_curve(ax: Any, u: np.ndarray, v: np.ndarray, h: np.ndarray, depth: np.ndarray) -> None:
    """The zeros of h within the inequalities, give or take a cell of the grid."""
    _draw_zeros(ax, u, v, np.ma.masked_where(depth < -4 / _LINES, h), OUTLINE, 1.6)


def _draw_zeros(
    ax: Any, u: np.ndarray, v: np.ndarray, values: np.ndarray, colour: str, width: float
) -> None:
    if values.min() < 0 < values.max():
        ax.contour(u, v, values, levels=[0.0], colors=[colour], linewidths=width)
