"""Pictures. Importing this package loads matplotlib, but neither pyplot nor a backend."""

from jaxdesign.plot.canvas import new_figure, save_figure
from jaxdesign.plot.picture import draw_scene, save_design
from jaxdesign.plot.scene import Scene

__all__ = ["Scene", "draw_scene", "new_figure", "save_design", "save_figure"]
