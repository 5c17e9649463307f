"""Sheets in blocks, under budgets, without replicates and for G, against theory and enumeration."""

import json
from itertools import combinations, product

import numpy as np
import pytest

import jaxdesign as jd
from benchmarks.sheet_cases import SHEETS
from jaxdesign.cli import main

SQUARE = jd.Space({"x": (-1, 1), "y": (-1, 1)})
GRID = jd.Space(dict.fromkeys("xy", jd.Levels(-1, 0, 1)))
NINE = np.array(list(product([-1.0, 0, 1], repeat=2)))
BLEND = jd.Space.mixture("x1 x2 x3"), jd.scheffe("x1 x2 x3", 2)


def quadratic(runs):
    x, y = np.moveaxis(runs, -1, 0)
    return np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)


def d_value(runs, blocks=None, ratio=0.0):
    rows, count = quadratic(runs), runs.shape[-2]
    shared = 0.0 if blocks is None else ratio * np.equal.outer(blocks, blocks)
    matrices = rows.mT @ np.linalg.inv(np.eye(count) + shared) @ rows / count
    return np.abs(np.linalg.det(matrices)) ** (1 / 6)


def test_an_orthogonal_split_plot_is_found_and_proved():
    case = next(case for case in SHEETS if case.name == "split-plot")
    sheet = case.solve()
    assert sheet.blocks.tolist() == np.repeat(range(8), 4).tolist()
    assert case.outside(sheet.runs) == 0
    assert (sheet.value, case.value(sheet.runs)) == pytest.approx((5**-0.25,) * 2)
    assert 1 - 1e-5 < sheet.efficiency_bound <= 1


PROBLEM_FILE = """model = 2
[variables]
x = [-1, 1]
y = [-1, 1]
[sheet]
blocks = 2
hard = ["x"]
variance_ratio = 2
"""


def test_a_split_plot_beside_existing_blocks_through_the_command_line(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(PROBLEM_FILE)
    (tmp_path / "old.csv").write_text("x,Block,y\n-1,Mon,-1\n1,Tue,1\n-1,mon ,1\n1,Tue,-1\n")
    solve = ["solve", "p.toml", "--runs", "5", "--blocks", "2,3", "--existing", "old.csv"]
    assert main([*solve, "--json", "-o", "new.csv"]) == 0
    sheet = json.loads(capsys.readouterr().out)
    runs, old = np.array(sheet["runs"]), np.array(sheet["existing"])
    blocks = [1, 2, 1, 2, 3, 3, 4, 4, 4]
    assert sheet["blocks"] == [0, 0, 1, 1, 1]
    assert len(set(runs[:2, 0])) == len(set(runs[2:, 0])) == 1
    assert sheet["value"] == pytest.approx(d_value(np.vstack([old, runs]), blocks, 2), rel=1e-12)
    a, b, *y = np.array(list(product([-1.0, 0, 1], repeat=7))).T
    every = np.stack([np.column_stack([a, a, b, b, b]), np.column_stack(y)], axis=2)
    on_grid = d_value(np.hstack([np.tile(old, (len(every), 1, 1)), every]), blocks, 2).max()
    assert on_grid - 1e-12 <= sheet["value"] <= sheet["upper_bound"] < 1.1 * on_grid
    # The new blocks are numbered after the old, and the table reads back with them.
    written = np.loadtxt("new.csv", delimiter=",", skiprows=1)
    assert np.array_equal(written, np.c_[blocks[4:], runs, np.full(len(runs), 2)])
    both = zip(blocks, np.vstack([old, runs]).tolist(), strict=True)
    (tmp_path / "all.csv").write_text("day,x,y\n" + "".join(f"{k},{x},{y}\n" for k, (x, y) in both))
    assert main(["evaluate", "p.toml", "all.csv", "--block-column", "day", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(sheet["value"])


def test_whole_plots_from_a_table_are_its_rows():
    rows = [(lot, x) for lot, xs in ((0, (0, 1, 3)), (1, (1, 2)), (3, (0, 4))) for x in xs]
    space = jd.Space.from_table(dict(zip(("block", "x"), zip(*rows, strict=True), strict=True)))
    problem = jd.Problem(space, 1)
    sheet = problem.solve_exact(4, blocks=2, hard=["block"], variance_ratio=3)
    # The widest pairs of the two lots that are furthest apart.
    assert sorted(map(tuple, sheet.runs)) == [(0, 0), (0, 3), (3, 0), (3, 4)]
    assert list(sheet.to_frame()) == ["design_block", "block", "x", "variance_ratio"]
    score = problem.evaluate(sheet)
    assert (score.value, score.upper_bound) == pytest.approx((sheet.value, sheet.upper_bound))


def test_no_replicates_against_enumeration():
    existing = NINE[[0, 8]]
    sheet = jd.Problem(SQUARE, 2).solve_exact(
        6, existing=existing, steps={"x": 1, "y": 1}, replicates=False
    )
    sheets = np.array([[*existing, *new] for new in combinations(NINE[1:8], 6)])
    assert len(np.unique(np.vstack([existing, sheet.runs]), axis=0)) == 8
    assert sheet.value == pytest.approx(d_value(sheets).max())


def test_a_budget_holds_for_the_whole_sheet():
    problem = jd.Problem(*BLEND, moments={"x1": (None, 0.2)})
    sheet = problem.solve_exact(12)
    assert sheet.runs[:, 0].mean() == pytest.approx(0.2, abs=1e-9)
    assert problem.space.contains(sheet.runs).all()
    # The lattice, with each run that has no x1 three times, spends only 1/6.
    lattice = [(a / 2, b / 2, 1 - (a + b) / 2) for a in range(3) for b in range(3 - a)]
    thrifty, free = problem.evaluate(lattice + 2 * lattice[:3]), problem.evaluate(lattice)
    assert (thrifty.missed, free.missed) == ((), ("mean(x1) <= 0.2",))
    assert thrifty.value < sheet.value <= sheet.upper_bound < free.value == pytest.approx(1 / 24)


def test_six_g_optimal_runs_on_the_square():
    problem = jd.Problem(SQUARE, 2, "G")
    sheet = problem.solve_exact(6)
    rows, fine = quadratic(sheet.runs), np.linspace(-1, 1, 401)
    solved = np.linalg.solve(rows.T, quadratic(np.array(list(product(fine, fine)))).T)
    assert 1 / sheet.value == pytest.approx(6 * (solved**2).sum(axis=0).max(), rel=1e-4)
    assert sheet.upper_bound == pytest.approx(1 / 6)
    assert sheet.efficiency_bound >= 0.745
    assert "efficiency: at least 7" in str(sheet)
    score = problem.evaluate(NINE)
    assert (score.value, score.upper_bound) == pytest.approx((1 / 7.25, 1 / 6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blocks": 2, "hard": ["x"]}, "3 terms .* nothing but x.* at least 3 blocks, not 2"),
        (
            {"blocks": 1, "hard": "x", "existing": [[1, -1], [1, 0], [1, 1]]},
            "leave 2 of them open. They need at least 2 blocks, not 1",
        ),
        ({"blocks": [4, 5]}, "sum to 9, but there are 8 runs"),
        ({"blocks": 9}, "9 blocks need at least as many runs"),
        ({"blocks": [8, 0]}, "whole numbers from 1"),
        ({"blocks": True}, "a number of blocks"),
        ({"hard": ["x"]}, "there are no blocks"),
        ({"blocks": 4, "hard": ["X"]}, "Did you mean 'x'"),
        ({"blocks": 4, "variance_ratio": -1}, "between 0 and"),
        ({"replicates": "no"}, "True or False"),
        ({"n_runs": 10, "replicates": False}, "at least 10 distinct settings, but the space has 9"),
        ({"replicates": False, "existing": NINE[:2]}, "at least 10 distinct.* at most 7 runs"),
        ({"replicates": False, "blocks": [4, 2, 2], "hard": "x"}, "at least 4 distinct.* most 3"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(jd.InputError, match=message):
        jd.Problem(GRID, 2).solve_exact(**{"n_runs": 8, **arguments})


def test_no_replicates_need_a_finite_space():
    with pytest.raises(jd.InputError, match=r"Give steps or levels to y\."):
        jd.Problem(SQUARE, 2).solve_exact(8, steps={"x": 0.5}, replicates=False)


def test_a_budget_that_no_design_keeps_is_refused():
    with pytest.raises(jd.InfeasibleMomentsError, match=r"mean\(x\) >= 2"):
        jd.Problem(GRID, 2, moments={"x": (2, None)}).solve_exact(8)
