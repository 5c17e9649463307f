import matplotlib
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.image import imread

import jaxdesign as jd
from jaxdesign import load
from jaxdesign.plot import save_design
from jaxdesign.plot.canvas import CHRISTOFFEL, OUTLINE, SUPPORT, SUPPORT_LABEL
from tests.saved_designs import FILES, path_of


def drawn(name):
    design, ax = load(path_of(name)), Figure().add_subplot()
    assert design.plot(ax) is ax
    return design, ax


def support(ax):
    [markers] = [c for c in ax.collections if c.get_label() == SUPPORT_LABEL]
    return np.asarray(markers.get_offsets()), markers.get_sizes()


def contour(ax, colour):
    lines = [c for c in ax.collections if isinstance(c, ContourSet) and not c.filled]
    [line] = [c for c in lines if matplotlib.colors.same_color(c.get_edgecolor()[0], colour)]
    return line.get_paths()[0].vertices


def test_one_variable_shows_the_sensitivity_on_the_space_alone():
    _, ax = drawn("budget")
    [curve] = [line for line in ax.lines if line.get_label() == "sensitivity"]
    x, heights = curve.get_data()
    assert np.array_equal(
        np.isfinite(heights), (x <= 1) | np.isclose(x, np.round(x), atol=1e-9, rtol=0)
    )
    assert np.nanmax(heights) == pytest.approx(1.0, abs=1e-5)
    assert ax.get_xlabel() == "θ"
    assert not ax.xaxis.label.get_parse_math()


def test_two_variables_show_the_outline_and_the_level_set():
    design, ax = drawn("moon")
    x, y = contour(ax, OUTLINE).T
    to_circles = np.abs([np.hypot(x + 0.2, y) - 0.6, np.hypot(x - 0.6, y) - 0.4])
    assert to_circles.min(axis=0).max() < 5e-3
    assert design.sensitivity(contour(ax, CHRISTOFFEL)) == pytest.approx(1.0, abs=1e-3)
    assert np.array_equal(support(ax)[0], design.points)


def test_levels_are_lines_in_real_units():
    _, ax = drawn("levels")
    x, y = contour(ax, OUTLINE).T
    assert set(x.round(3)) == {-1.0, 0.0, 1.0}
    assert (y.min(), y.max()) == pytest.approx((0, 100), abs=1)


def test_a_mixtures_pure_blends_are_the_corners_of_a_triangle():
    design, ax = drawn("mixture")
    corners, _ = support(ax)
    assert np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1) == pytest.approx(1.0)
    for text in (text for text in ax.texts if text.get_text() in design.variables):
        nearest = np.linalg.norm(corners - text.get_position(), axis=1).argmin()
        assert design.variables[design.points[nearest].argmax()] == text.get_text()
    assert {text.get_text() for text in ax.texts} >= set(design.variables)


def test_pairs_show_each_marginal_design_by_area():
    _, ax = drawn("simplex")
    assert len(ax.child_axes) == 6
    for panel in ax.child_axes:
        points, areas = support(panel)
        assert points == pytest.approx(np.array([[0, 0], [0, 1], [1, 0]]), abs=1e-9)
        assert areas / areas.sum() == pytest.approx([0.6, 0.2, 0.2])


def test_without_axes_three_variables_get_a_new_3d_figure():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = load(path_of("sphere")).plot()
    pyplot.close(ax.figure)
    assert (ax.name, ax.get_zlabel()) == ("3d", "z")


def test_unfit_axes_are_refused():
    design = load(path_of("moon"))
    with pytest.raises(jd.InputError, match="three variables"):
        design.plot(Figure().add_subplot(projection="3d"))
    with pytest.raises(jd.InputError, match="matplotlib Axes"):
        design.plot("moon.png")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_support_shows_in_the_file(path, tmp_path):
    save_design(load(path), tmp_path / "design.png")
    pixels = imread(tmp_path / "design.png")[..., :3]
    assert (np.abs(pixels - matplotlib.colors.to_rgb(SUPPORT)).max(axis=2) < 0.02).sum() > 200
