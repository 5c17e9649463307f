import codecs
import csv

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign import load
from jaxdesign.files.csv_out import write_csv
from tests.saved_designs import path_of


def cells(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_floats_keep_every_bit(tmp_path):
    rows = np.random.default_rng(0).normal(size=(20, 2)) * [1e-300, 1e17]
    write_csv(tmp_path / "t.csv", ["a", "b"], rows)
    assert np.array_equal(np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1), rows)


def test_each_kind_of_cell_has_its_plain_form(tmp_path):
    write_csv(tmp_path / "t.csv", list("abcdef"), [[np.int64(3), -0.0, -1.5, None, np.nan, 'x,"y']])
    assert (tmp_path / "t.csv").read_bytes() == b'a,b,c,d,e,f\r\n3,0.0,-1.5,,,"x,""y"\r\n'


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x^2", "@a", "\t=1", " =1"])
def test_text_is_never_a_formula(text, tmp_path):
    write_csv(tmp_path / "t.csv", [text], [[text]])
    assert cells(tmp_path / "t.csv") == [[f"'{text}"]] * 2


@pytest.mark.parametrize("header", ["θ", "ID"])
def test_the_byte_order_mark_is_there_when_excel_needs_it(header, tmp_path):
    write_csv(tmp_path / "t.csv", [header], [[1]])
    assert (tmp_path / "t.csv").read_bytes() == codecs.BOM_UTF8 + f"{header}\r\n1\r\n".encode()


def test_a_failure_midway_leaves_the_earlier_file(tmp_path):
    def rows():
        yield [1]
        raise jd.InputError("stop")

    (tmp_path / "t.csv").write_text("earlier")
    with pytest.raises(jd.InputError):
        write_csv(tmp_path / "t.csv", ["a"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_designs_exports_agree_and_keep_a_variable_called_weight_apart(tmp_path):
    design = load(path_of("levels"))
    design.to_csv(tmp_path / "t.csv")
    headers, *rows = cells(tmp_path / "t.csv")
    frame = design.to_frame()
    assert headers == list(frame.columns) == ["x", "weight", "design_weight"]
    expected = np.column_stack([design.points, design.weights])
    assert np.array_equal(np.array(rows, dtype=float), expected)
    assert np.array_equal(frame.to_numpy(), expected)


def test_a_failed_member_of_a_batch_has_nothing_to_export(tmp_path):
    error = jd.EmptySpaceError("The space is empty.")
    failed = jd.Design.failed(("x",), error)
    path = tmp_path / "file"
    for export in (
        failed.to_frame,
        failed.plot,
        lambda: failed.save(path),
        lambda: failed.to_csv(path),
    ):
        with pytest.raises(jd.InputError, match="The space is empty"):
            export()
    assert not path.exists()
