"""Efficiency, variance and power against the number of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.plot.canvas import CHRISTOFFEL, FAINT, SUPPORT

SIZE = (6.0, 7.0)
PANELS = 3
_USUAL_POWER = 0.8


def draw_run_sweep(
    columns: Mapping[str, Sequence[Any]], criterion: str, effect: float, axes: Any
) -> list[Axes]:
    """Draw on three axes, or on a new pyplot figure, and return the axes."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=SIZE, layout="constrained").subplots(PANELS, sharex=True)
    panels = list(np.ravel(axes))
    if len(panels) != PANELS or not all(isinstance(ax, Axes) for ax in panels):
        raise InputError(f"axes must be three matplotlib Axes, not {quote(axes)}.")
    (efficiency, variance, power), runs = panels, columns["runs"]
    style = {"marker": "o", "markersize": 4, "clip_on": False}
    efficiency.plot(runs, columns["efficiency_bound"], color=CHRISTOFFEL, **style)
    efficiency.set_ylabel(f"{criterion} efficiency")
    variance.plot(runs, columns["max_variance"], color=SUPPORT, label="largest", **style)
    variance.plot(runs, columns["mean_variance"], color=CHRISTOFFEL, label="mean", **style)
    variance.set(ylabel="prediction variance / σ²", ylim=(0, None))
    variance.legend(frameon=False, fontsize="small")
    power.plot(runs, columns["least_power"], color=CHRISTOFFEL, **style)
    power.axhline(_USUAL_POWER, color=FAINT, linestyle="--", linewidth=0.9)
    power.set(xlabel="runs", ylabel=f"least power, for {effect:g} σ", ylim=(0, 1))
    for ax in (efficiency, power):
        ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    for ax in panels:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.grid(color=FAINT, linewidth=0.3)
    return panels
