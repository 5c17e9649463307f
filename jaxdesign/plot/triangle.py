"""Mixtures of three parts, on the smallest upright triangle that holds the space."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxdesign.plot.canvas import AS_TEXT, FAINT, draw_legend
from jaxdesign.plot.plane import draw_section
from jaxdesign.plot.scene import Scene
from jaxdesign.spec.polynomial import Terms

_CORNERS = np.array([[0.5, 0.75**0.5], [0.0, 0.0], [1.0, 0.0]])
_UNITS = {(1, 0, 0), (0, 1, 0), (0, 0, 1)}
_LINES = 500
_DIVISIONS = 7
# Ticks keep this near the middle of a side, clear of the names at its ends.
_TICKED = 0.45


def mixture_total(scene: Scene) -> float | None:
    """What the three variables add up to on the whole space, if they do."""
    if len(scene.variables) != 3:
        return None
    pieces = scene.domain.pieces
    totals = set.intersection(*({_total(h) for h in p.equalities} - {None} for p in pieces))
    return next((total for total in totals if total and total > _lows(scene).sum()), None)


def draw_triangle(scene: Scene, ax: Any, total: float) -> None:
    lows = _lows(scene)
    free = total - lows.sum()
    to_shares = np.linalg.inv(np.column_stack([_CORNERS, np.ones(3)]))

    def lift(plane: np.ndarray) -> np.ndarray:
        return lows + free * (plane @ to_shares[:2] + to_shares[2])

    def flatten(x: np.ndarray) -> np.ndarray:
        return (x - lows) / free @ _CORNERS

    lines = np.linspace(-0.14, 1.14, _LINES), np.linspace(-0.14, 1.02, _LINES)
    draw_section(scene, ax, np.stack(np.meshgrid(*lines), axis=-1), lift, flatten)
    for axis, name in enumerate(scene.variables):
        _draw_scale(ax, axis, name, lows[axis], free)
    ax.set_aspect("equal")
    ax.set_axis_off()
    draw_legend(ax, gap=0.0)


def _draw_scale(ax: Any, axis: int, name: str, low: float, free: float) -> None:
    """One part's name at its corner, and its lines of equal amount, labelled along one side."""
    corner, near, far = np.roll(_CORNERS, -axis, axis=0)
    centred = {"ha": "center", "va": "center", **AS_TEXT}
    ticks = MaxNLocator(_DIVISIONS, steps=[1, 2, 5, 10]).tick_values(low, low + free)
    for amount in (low, *(tick for tick in ticks if abs((tick - low) / free - 0.5) < _TICKED)):
        share = (amount - low) / free
        start, end = (side + share * (corner - side) for side in (near, far))
        ax.plot(*np.transpose([start, end]), color=FAINT, linewidth=0.4, zorder=1.5)
        if share:
            place = start + 0.06 * (near - far)
            ax.text(*place, f"{amount:zg}", fontsize="x-small", **centred)
    ax.text(*(corner + 0.14 * (corner - _CORNERS.mean(axis=0))), name, **centred)


def _lows(scene: Scene) -> np.ndarray:
    return np.min([piece.enclosure.low for piece in scene.domain.pieces], axis=0)


def _total(equality: Terms) -> float | None:
    slopes = {c for exponent, c in equality.items() if any(exponent)}
    if equality.keys() - {(0, 0, 0)} != _UNITS or len(slopes) != 1:
        return None
    return float(-equality.get((0, 0, 0), 0) / slopes.pop())
