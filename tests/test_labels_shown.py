"""Labels in printed tables, frames, files and pictures, from records that are made by hand."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxdesign as jd
from jaxdesign.cli.common import settings_data
from jaxdesign.files.csv_out import write_csv
from jaxdesign.geometry.domain import Domain
from jaxdesign.plot import Scene, draw_scene
from jaxdesign.results.score import swapped_columns
from jaxdesign.tables.labels import labelled_rows
from jaxdesign.tables.run_table import read_runs
from jaxdesign.tables.tabulate import data_frame, format_table

LABELS = ("=1+1", "$a_{$", "温度")
POINTS = np.array([[2, 0.5], [0, 1], [1, 0]])
SPACE = jd.Space({"s": jd.Categories(LABELS), "x": (0, 1)})


def test_a_printed_table_aligns_its_labels():
    lines = format_table(["s", "x"], POINTS, {0: LABELS}).splitlines()
    assert lines == ["    s    x", " 温度  0.5", " =1+1  1.0", "$a_{$  0.0"]


def test_a_frame_and_a_file_hold_labels_and_read_back(tmp_path):
    frame, path = data_frame(["s", "x"], POINTS, {0: LABELS}), tmp_path / "runs.csv"
    write_csv(path, ["s", "x"], labelled_rows(POINTS, {0: LABELS}))
    assert frame["s"].tolist() == ["温度", "=1+1", "$a_{$"]
    assert path.read_text("utf-8-sig").split()[2] == "'=1+1,1.0"
    for table in (frame, path):
        assert np.array_equal(read_runs(table, ("s", "x"), {0: LABELS}).points, POINTS)
        assert sorted(jd.Space.from_table(table).categories["s"]) == sorted(LABELS)


def test_json_holds_labels():
    data = settings_data(SPACE, runs=POINTS[:1])
    assert data == {"variables": ("s", "x"), "categories": {"s": LABELS}, "runs": [["温度", 0.5]]}


@pytest.mark.parametrize(("n", "projection"), [(1, None), (2, None), (3, "3d"), (4, None)])
def test_pictures_show_labels_as_plain_text(n, projection):
    labels = LABELS[:2]
    space = jd.Space({"s": jd.Categories(labels), **dict.fromkeys("xyz"[: n - 1], (0, 1))})
    points, weights = np.array([[0.0] * n, [1.0] * n]), np.full(2, 0.5)
    scene = Scene("", space, {}, Domain.build(space, {}), points, weights, lambda x: x[:, 0])
    figure = Figure()
    ax = draw_scene(scene, figure.add_subplot(projection=projection))
    figure.draw_without_rendering()  # As mathematics, the second label would not parse.
    shown = ax.child_axes[2] if n == 4 else ax
    assert tuple(tick.get_text() for tick in shown.get_xticklabels()) == labels


def test_columns_that_differ_in_case_are_found_swapped():
    oven = jd.Space({"T": (110, 180), "t": (17, 23)})
    assert swapped_columns(oven, {}, {"t": [110, 180], "T": [17, 23]}) == ("T", "t")
    assert swapped_columns(oven, {}, {"t": [110, 190], "T": [17, 23]}) is None


def test_a_score_says_that_swapping_columns_would_help():
    problem = jd.Problem(jd.Space({"T": (110, 180), "t": (17, 23)}), 1)
    score = problem.evaluate({"t": [110, 180, 110], "T": [17, 17, 23]})
    assert str(score).endswith("rows 1, 2, 3\nswapping the columns T and t would put all inside")


def test_a_design_and_a_sheet_say_which_terms_a_degree_dropped():
    problem = jd.Problem(jd.Space({"x": (-1, 1), "z": jd.Levels(0, 1)}), 2)
    for result in (problem.solve(), problem.solve_exact(6)):
        assert str(result).endswith("terms dropped, as they depend on the others here: z^2")
