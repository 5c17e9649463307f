import csv
from pathlib import Path

import numpy as np
import pytest

from jaxdesign.cli import main

PROBLEM = """
model = 2
[variables]
x = ["c - a", "c + a"]
[parameters]
a = 1
c = 0
"""

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)


def read_rows():
    with open("out.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_sweep_prints_and_writes_a_table_and_a_picture(capsys):
    words = "sweep p.toml --over a=1:2:11 --set c=3 -o out.csv --plot out.png"
    assert main(words.split()) == 0
    assert capsys.readouterr().out.count("optimal") == 11
    widths, values = (np.array([float(row[k]) for row in read_rows()]) for k in ("a", "value"))
    np.testing.assert_allclose(widths, np.linspace(1, 2, 11))
    np.testing.assert_allclose(values, (4 / 27) ** (1 / 3) * widths**2)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_member_keeps_its_row_and_sets_the_status(capsys):
    assert main(["sweep", "p.toml", "--over", "a=-1:1:2", "-o", "out.csv"]) == 1
    failed, solved = read_rows()
    assert (failed["status"], failed["value"], solved["status"]) == ("failed", "", "optimal")
    assert "empty" in failed["error"]
    assert "1 failed" in capsys.readouterr().err


@pytest.mark.parametrize("over", ["a", "a=1:2", "a=1:2:0", "a=1:2:2.5", "a=x:2:3", "b=1:2:3"])
def test_a_bad_range_is_bad_input(over, capsys):
    assert main(["sweep", "p.toml", "--over", over]) == 2
    assert capsys.readouterr().err.startswith("error:")
