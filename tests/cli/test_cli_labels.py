"""Categories and candidates, from a problem file to every kind of output and back."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdesign as jd
from jaxdesign.cli import main

# The model is a product, so M = I ⊗ M(x), and the optimum is that of a parabola for each label.
MODEL = 'model = ["1", "x", "x^2", "oil", "oil*x", "oil*x^2"]\n'
VALUE = (4 / 27) ** (1 / 3)
OPTIMUM = {(oil, x) for oil in ("rape seed", "+E") for x in (-1, 0, 1)}
SPACES = {
    "ranges": """
        [variables]
        oil = {categories = ["palm", "rape seed", "+E"]}
        x = [-1, 1]
    """,
    "candidates": 'candidates = "list.csv"\n',
}


@pytest.fixture(autouse=True, params=SPACES)
def problem(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{oil},{x / 4}\n" for oil in ("palm", "rape seed", "+E") for x in range(-4, 5))
    Path("list.csv").write_text("oil,x\n" + "".join(rows))
    Path("p.toml").write_text(MODEL + SPACES[request.param] + '[[without]]\noil = "palm"')


def run(words, capsys):
    assert main(words.split()) == 0
    return capsys.readouterr().out


def test_a_design_shows_labels_and_is_saved_with_them(capsys):
    result = json.loads(run("solve p.toml --json -o d.json --plot d.svg", capsys))
    assert result["value"] == pytest.approx(VALUE)
    assert {(oil, round(x, 6)) for oil, x in result["points"]} == OPTIMUM
    assert result["regressors"][3:] == ["oil[1]", "oil[1]*x", "oil[1]*x^2"]
    assert "rape seed" in Path("d.svg").read_text("utf-8")
    assert "Verified" in run("verify d.json", capsys)
    design = jd.load("d.json")
    assert "rape seed" in str(design)
    assert design.sensitivity(design.to_frame()) == pytest.approx(np.ones(6))
    with pytest.raises(jd.InputError, match="Row 1, column 'oil' holds 'palm'"):
        design.sensitivity(pd.DataFrame({"oil": ["palm"], "x": [0]}))


def test_a_sheet_is_written_and_scored_by_label(capsys):
    assert "rape seed" in run("solve p.toml --runs 6 -o s.csv", capsys)
    _, *rows = csv.reader(Path("s.csv").read_text().splitlines())
    assert {(oil.removeprefix("'"), round(float(x), 6)) for oil, x in rows} == OPTIMUM
    Path("s.csv").write_text(Path("s.csv").read_text().replace("rape seed", "Rape-Seed"))
    score = json.loads(run("evaluate p.toml s.csv --json", capsys))
    assert (score["value"], score["outside"]) == (pytest.approx(VALUE), [])


@pytest.mark.parametrize("problem", ["candidates"], indirect=True)
def test_the_candidates_are_not_written_over(capsys):
    assert main(["solve", "p.toml", "-o", "list.csv"]) == 2
    assert "would overwrite an input" in capsys.readouterr().err
