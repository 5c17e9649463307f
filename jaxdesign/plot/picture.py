"""Which picture suits a design."""

from typing import Any

from matplotlib.axes import Axes

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.plot.canvas import AS_TEXT, new_figure, save_figure
from jaxdesign.plot.finite import draw_labels, draw_settings, is_listed
from jaxdesign.plot.line import draw_line
from jaxdesign.plot.plane import draw_plane
from jaxdesign.plot.scatter import MOST_PAIRED, draw_pairs, draw_solid
from jaxdesign.plot.scene import Scene
from jaxdesign.plot.triangle import draw_triangle, mixture_total
from jaxdesign.proof.claim import Claim
from jaxdesign.tables.text import FilePath


def draw_scene(scene: Scene, ax: Any = None) -> Any:
    """Draw on `ax`, or on a new pyplot figure, and return the axes."""
    if ax is None:
        from matplotlib import pyplot

        ax = _add_axes(scene, pyplot.figure(figsize=_size(scene), layout="constrained"))
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be a matplotlib Axes, not {quote(ax)}.")
    n = len(scene.variables)
    if ax.name == "3d":
        if n != 3:
            raise InputError(f"3D axes need three variables, and the design has {n}. Use 2D axes.")
        draw_solid(scene, ax)
    elif n == 1:
        (draw_labels if scene.space.categories else draw_line)(scene, ax)
    elif n == 2:
        (draw_settings if is_listed(scene) else draw_plane)(scene, ax)
    elif (total := mixture_total(scene)) is not None:
        draw_triangle(scene, ax, total)
    else:
        draw_pairs(scene, ax)
    shown = f" (the first {MOST_PAIRED} of {n} variables)" if n > MOST_PAIRED else ""
    ax.set_title(scene.title + shown, fontsize="medium", **AS_TEXT)
    return ax


def save_design(design: Claim, path: FilePath) -> None:
    """Draw into a file, without pyplot."""
    scene = Scene.of(design)
    figure = new_figure(_size(scene))
    draw_scene(scene, _add_axes(scene, figure))
    save_figure(figure, path)


def _add_axes(scene: Scene, figure: Any) -> Any:
    solid = len(scene.variables) == 3 and mixture_total(scene) is None
    return figure.add_subplot(projection="3d" if solid else None)


def _size(scene: Scene) -> tuple[float, float]:
    n = len(scene.variables)
    side = max(5.5, 1.5 * min(n, MOST_PAIRED))
    return (6.5, 4.0) if n == 1 else (side, side)
