"""The summary of a score and the sweep over runs, against textbook formulas and simulation."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from scipy import stats

import jaxdesign as jd
from jaxdesign.cli import main

GRID = jd.Space({"T": jd.Levels(100, 150, 200), "t": jd.Levels(2, 5, 8)})
CODED = np.array(list(product([-1.0, 0, 1], repeat=2)))
# Six whole plots in T, of which two lack a run.
SPLIT = np.delete(np.tile(CODED, (2, 1)), [1, 14], axis=0)
PLOTS = np.delete(np.repeat(range(6), 3), [1, 14])


def in_units(coded):
    return coded * [50, 3] + [150, 5]


def covariance(runs, ratio=0.0):
    x, y = runs.T
    rows = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    noise = np.eye(len(runs)) + (ratio * np.equal.outer(PLOTS, PLOTS) if ratio else 0)
    return np.linalg.inv(rows.T @ np.linalg.solve(noise, rows))


def test_a_split_plot_against_generalised_least_squares():
    score = jd.Problem(GRID, 2).evaluate(in_units(SPLIT), blocks=PLOTS, variance_ratio=2.5)
    summary, coded = score.summary(effect=1.5, alpha=0.1), covariance(SPLIT, 2.5)
    raw = covariance(in_units(SPLIT), 2.5)
    assert score.value == pytest.approx(np.linalg.det(raw) ** (-1 / 6) / 16)
    assert summary.standard_errors == pytest.approx(raw.diagonal() ** 0.5)
    errors = coded.diagonal() ** 0.5
    assert summary.correlations == pytest.approx(coded / np.outer(errors, errors))
    # 1, T and T² leave 3 of the 6 plots. The other three terms leave 7 of the 10 within plots.
    freedom = np.array([3, 3, 7, 3, 7, 7])
    limit, shift = stats.t.ppf(0.95, freedom), 1.5 / errors
    power = stats.nct.sf(limit, freedom, shift) + stats.nct.sf(limit, freedom, -shift)
    assert summary.power == pytest.approx(power)
    # Each level of T has two plots that share 2, 2 or 3 settings: 1 + 1 + 2 for pure error.
    assert summary.degrees_of_freedom == {"pure_error": 4, "lack_of_fit": 3, "blocks": 3}


def test_power_is_the_share_of_simulated_experiments_that_find_the_effect():
    runs = np.array([*product([-1, 1], repeat=2), (1, 1), (-1, 1), (1, 1)])
    space = jd.Space(dict.fromkeys("xy", jd.Levels(-1, 1)))
    summary = jd.Problem(space, 1).evaluate(runs).summary(effect=1.2)
    rows = np.c_[np.ones(7), runs]
    results = 1.2 * rows[:, 1:2] + np.random.default_rng(0).normal(size=(7, 100_000))
    estimates, squares, *_ = np.linalg.lstsq(rows, results)
    t = estimates[1] / np.sqrt(squares / 4 * np.linalg.inv(rows.T @ rows)[1, 1])
    assert summary.power[1] == pytest.approx(np.mean(np.abs(t) > 2.7764), abs=0.006)
    assert summary.degrees_of_freedom == {"pure_error": 3, "lack_of_fit": 1, "blocks": 0}


def test_four_efficiencies_side_by_side_and_only_when_asked_for():
    # On three levels the optimal weights are 1/3 each, but for A, where the middle has 1/2.
    score = jd.Problem(jd.Space({"x": jd.Levels(-1, 0, 1)}), 2, "E").evaluate([-1, 0, 0, 1])
    summary = pickle.loads(pickle.dumps(score)).summary()
    assert score.summary().standard_errors == pytest.approx([0.5**0.5, 0.5**0.5, 1])
    assert "_efficiencies" not in vars(score)
    exact = {"D": (27 / 32) ** (1 / 3), "A": 1, "I": 0.9, "G": 0.75}
    assert summary.efficiencies == pytest.approx(exact, rel=2e-6)
    assert "efficiency: D 94.49%, A 99.99%, I 89.99%, G 7" in str(summary)
    assert summary.to_frame()["correlated_with"].tolist() == ["x^2", "", "1"]


def test_what_a_design_cannot_estimate_or_count():
    problem = jd.Problem(GRID, 2)
    corners = problem.evaluate(in_units(CODED[[0, 2, 6, 8] * 2])).summary()
    assert corners.to_frame()["coded_error"].tolist() == pytest.approx(
        [np.inf, 8**-0.5, 8**-0.5, np.inf, 8**-0.5, np.inf]
    )
    assert np.isnan(corners.power).tolist() == [True, False, False, True, False, True]
    shares = problem.evaluate(in_units(CODED), np.full(9, 1 / 9)).summary()
    assert np.isnan(shares.standard_errors).all()
    assert "these are shares" in str(shares)


def test_a_variable_is_coded_only_if_that_keeps_the_model():
    # T*t has no t beside it, so T cannot be centred.
    score = jd.Problem(GRID, ["1", "T", "T*t"]).evaluate(in_units(CODED))
    assert "coded to ±1: t = 5 ± 3\n" in str(score.summary())


def test_the_ways_to_give_blocks_agree():
    problem, runs = jd.Problem(GRID, 1), in_units(SPLIT)
    table = {"T": runs[:, 0], "t": runs[:, 1]}
    scores = [
        problem.evaluate(runs, blocks=[2, 3, 3, 3, 2, 3]),
        problem.evaluate(runs[::-1], blocks=[f"day {k}" for k in PLOTS[::-1]]),
        problem.evaluate(table | {"Block": PLOTS}, variance_ratio=1),
        problem.evaluate(table | {"Block": PLOTS, "Variance ratio": ["1,0"] * len(runs)}),
        problem.evaluate(table | {"oven": PLOTS}, blocks="oven"),
    ]
    assert [score.value for score in scores] == pytest.approx([scores[0].value] * 5)
    plain = problem.evaluate(table | {"Block": PLOTS}, variance_ratio=0)
    assert plain.value == pytest.approx(problem.evaluate(runs).value) != scores[0].value
    assert problem.evaluate(runs, blocks=PLOTS, hard=["T", "t"]).missed == (
        "t constant within each block",
    )
    with pytest.raises(jd.InputError, match="'block' has no block for row 2"):
        problem.evaluate({"T": [100, 200], "t": [2, 8], "block": ["a", None]}, variance_ratio=1)
    with pytest.raises(jd.InputError, match="must hold one number"):
        problem.evaluate(table | {"block": PLOTS, "variance_ratio": PLOTS})
    # Unasked, it is one of the other columns, which may hold anything.
    unasked = problem.evaluate(table | {"block": [None, *PLOTS[1:]]})
    assert unasked.value == pytest.approx(plain.value) and "column block" in str(unasked)
    with pytest.raises(jd.InputError, match="Blocks need whole runs"):
        problem.evaluate(runs, np.full(16, 1 / 16), blocks=2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        "model = 1\n[variables]\nx = {levels = [10, 20]}\n[sheet]\neffect = 2\n"
    )
    return tmp_path


def test_a_sweep_over_runs_from_the_command_line(folder, capsys):
    assert main(["sweep", "p.toml", "--runs", "4:8:2", "-o", "n.csv", "--plot", "n.png"]) == 0
    assert "coefficient of 2 σ" in capsys.readouterr().out
    found, n = np.genfromtxt("n.csv", delimiter=",", names=True), np.array([4, 6, 8])
    # Half the runs at each end: the slope has the variance 1/N, and a prediction 2/N.
    limit = stats.t.ppf(0.975, n - 2)
    power = sum(stats.nct.sf(limit, n - 2, sign * 2 * n**0.5) for sign in (1, -1))
    assert found["least_power"] == pytest.approx(power)
    assert found["max_variance"] == pytest.approx(2 / n)
    assert found["pure_error"].tolist() == [2, 4, 6]
    assert (folder / "n.png").read_bytes()[:4] == b"\x89PNG"


def test_a_summary_from_the_command_line(folder, capsys):
    (folder / "runs.csv").write_text("x,count\n10,2\n20,2\n")
    assert main(["evaluate", "p.toml", "runs.csv", "--summary", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert summary["standard_errors"] == pytest.approx([2.5**0.5, 0.1])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep p.toml --runs 8:4", "a rising FIRST:LAST"),
        ("sweep p.toml --runs 4,x", "takes whole numbers"),
        ("sweep p.toml --runs 4,6 --blocks 2,2", "Give the number of blocks"),
        ("sweep p.toml --runs 4,6 --alpha 5", "between 0 and 1"),
        ("sweep p.toml --over a=0:1:2 --effect 1", "--effect needs --runs"),
        ("solve p.toml --blocks 2", "--blocks needs --runs"),
        ("solve p.toml --runs 3 --no-replicates", "the space has 2"),
        ("evaluate p.toml runs.csv --alpha 0.1", "--alpha needs --summary"),
    ],
)
def test_refusals_on_the_command_line(folder, capsys, command, message):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
