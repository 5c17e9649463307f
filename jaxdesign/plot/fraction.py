"""The fraction-of-design-space plot: how much of the space stays below each variance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.plot.canvas import CHRISTOFFEL, FAINT, OUTLINE, SUPPORT

SIZE = (6.0, 4.0)
_HEADROOM = 1.08


def draw_fractions(fractions: np.ndarray, variances: np.ndarray, mean: float, ax: Any) -> Any:
    """Draw on `ax`, or on a new pyplot figure, and return the axes."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be a matplotlib Axes, not {quote(ax)}.")
    largest = variances[-1]
    # A second design on the same axes must not cut the first one off.
    top = max(_HEADROOM * largest, ax.get_ylim()[1] if ax.lines else 0.0)
    colours = (CHRISTOFFEL, SUPPORT, OUTLINE)
    colour = colours[len(ax.lines) // 3 % len(colours)]
    ax.plot(fractions, variances, color=colour, linewidth=1.8)
    ax.plot([1], [largest], "o", color=colour, clip_on=False, label=f"largest: {largest:.4g}")
    ax.axhline(mean, color=colour, linestyle="--", linewidth=0.9, label=f"mean: {mean:.4g}")
    ax.set(xlim=(0, 1), ylim=(0, top), xlabel="fraction of the space")
    ax.set_ylabel("prediction variance, times N / σ²")
    ax.grid(color=FAINT, linewidth=0.3)
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return ax
