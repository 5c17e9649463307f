"""Which picture suits a design."""

from typing import Any

from matplotlib.axes import Axes

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.plot.canvas import AS_TEXT, new_figure, save_figure
from jaxdesign.plot.line import draw_line
from jaxdesign.plot.plane import draw_plane
from jaxdesign.plot.scatter import MOST_PAIRED, draw_pairs, draw_solid
from jaxdesign.plot.triangle import draw_triangle, mixture_total
from jaxdesign.results.design import Design
from jaxdesign.tables.text import FilePath


def draw_design(design: Design, ax: Any = None) -> Any:
    """Draw on `ax`, or on a new pyplot figure, and return the axes."""
    if ax is None:
        from matplotlib import pyplot

        ax = _add_axes(design, pyplot.figure(figsize=_size(design), layout="constrained"))
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be a matplotlib Axes, not {quote(ax)}.")
    n = len(design.variables)
    if ax.name == "3d":
        if n != 3:
            raise InputError(f"3D axes need three variables, and the design has {n}. Use 2D axes.")
        draw_solid(design, ax)
    elif n <= 2:
        (draw_line if n == 1 else draw_plane)(design, ax)
    elif (total := mixture_total(design)) is not None:
        draw_triangle(design, ax, total)
    else:
        draw_pairs(design, ax)
    ax.set_title(_title(design), fontsize="medium", **AS_TEXT)
    return ax


def save_design(design: Design, path: FilePath) -> None:
    """Draw into a file, without pyplot."""
    figure = new_figure(_size(design))
    draw_design(design, _add_axes(design, figure))
    save_figure(figure, path)


def _add_axes(design: Design, figure: Any) -> Any:
    solid = len(design.variables) == 3 and mixture_total(design) is None
    return figure.add_subplot(projection="3d" if solid else None)


def _size(design: Design) -> tuple[float, float]:
    n = len(design.variables)
    side = max(5.5, 1.5 * min(n, MOST_PAIRED))
    return (6.5, 4.0) if n == 1 else (side, side)


def _title(design: Design) -> str:
    choice, count, n = design.certificate._choice, len(design.weights), len(design.variables)
    kind = f"{choice}-optimal" if design.status == "optimal" else f"Uncertified {choice}"
    shown = f" (the first {MOST_PAIRED} of {n} variables)" if n > MOST_PAIRED else ""
    return f"{kind} design on {count} point{'s' * (count > 1)}{shown}"
