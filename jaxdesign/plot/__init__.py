"""Pictures. Importing this package loads matplotlib, but neither pyplot nor a backend."""

from jaxdesign.plot.canvas import new_figure, save_figure
from jaxdesign.plot.picture import draw_design, save_design

__all__ = ["draw_design", "new_figure", "save_design", "save_figure"]
