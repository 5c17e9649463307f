"""Scores of given designs, against closed forms, and the two commands that use tables."""

import json
from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxdesign as jd
from jaxdesign.cli import main

LINE = jd.Problem(jd.Space({"x": (-1, 1)}), 2)
SQUARE = jd.Problem(jd.Space({"x": (-1, 1), "y": (-1, 1)}), 2)
PNG = b"\x89PNG"


def test_the_optimal_design_has_the_variance_of_the_equivalence_theorem():
    score = LINE.evaluate(LINE.solve())
    assert 1 - 1e-6 <= score.efficiency_bound <= 1
    # The variance is 3 - 4.5 x² (1 - x²).
    assert (score.max_variance, score.mean_variance) == pytest.approx((3, 2.4), rel=1e-9)


def test_the_three_level_factorial():
    score = SQUARE.evaluate(list(product([-1, 0, 1], repeat=2)))
    assert score.value == pytest.approx(5184 ** (1 / 6) / 9)
    assert score.efficiency_bound == pytest.approx(0.974, abs=5e-4)
    assert (score.max_variance, score.mean_variance) == pytest.approx((7.25, 4.05))


def test_the_largest_variance_may_lie_between_the_runs():
    x = np.array([-1, 0.7, 1])
    variance = sum(3 * np.polynomial.Polynomial.fit(x, unit, 2) ** 2 for unit in np.eye(3))
    peak = variance(variance.deriv().roots().real).max()
    assert LINE.evaluate(x).max_variance == pytest.approx(peak, rel=1e-10)


def test_weights_stand_for_replicates():
    replicated = LINE.evaluate([-1, 0, 0, 1]).value
    assert LINE.evaluate([-1, 0, 1], [1, 2, 1]).value == pytest.approx(replicated)
    assert LINE.evaluate({"x": [-1, 0, 1], "count": [1, 2, 1]}).value == pytest.approx(replicated)


def test_a_singular_design_names_the_terms_that_it_loses():
    score = SQUARE.evaluate([*product([-1, 1], repeat=2), (0, 0), (0, 0)])
    assert (score.value, score.efficiency_bound, score.max_variance) == (0, 0, np.inf)
    assert score.inestimable == ("x^2", "y^2")
    assert "cannot estimate: x^2, y^2" in str(score)
    with pytest.raises(jd.InputError, match="no curve"):
        score.plot()


def test_runs_outside_are_reported_by_their_row(tmp_path):
    (path := tmp_path / "runs.csv").write_text("Trial\nx\n-1\n\n1.5\n0\n")
    assert LINE.evaluate(path).outside == (5,)
    assert "outside the space: rows 1, 3" in str(LINE.evaluate([-2, 0, 2]))


def test_a_run_off_a_mixture_counts_with_the_users_own_terms():
    runs = np.array(
        [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.3, 0.3, 0.3], [0.5, 0.5, 0], [0, 0.5, 0.5]]
    )
    score = jd.Problem(jd.Space.mixture("a b c"), jd.scheffe("a b c", 2)).evaluate(runs)
    assert score.outside == (4,)
    assert score.value == pytest.approx((0.09 * 0.25 * 0.25) ** (1 / 3) / 6)


def test_the_fraction_of_the_space_below_each_variance():
    score = LINE.evaluate([-1, 0, 1])
    fractions, variances = score.plot(Figure().add_subplot()).lines[0].get_data()
    x = np.linspace(0, 1, 10001)
    assert variances == pytest.approx(np.quantile(3 - 4.5 * x**2 * (1 - x**2), fractions), abs=0.04)
    assert np.array_equal(score.to_frame()["variance"], variances)


@pytest.mark.parametrize(
    ("runs", "weights", "message"),
    [([], None, "no runs"), ([0, 1], [1], "2 runs but 1 weights"), ([[0, 1]], None, "one column")],
)
def test_refusals(runs, weights, message):
    with pytest.raises(jd.InputError, match=message):
        LINE.evaluate(runs, weights)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'model = 2\n[variables]\nx = ["-a", "a"]\n[parameters]\na = 2\n[steps]\nx = 0.4\n'
    )
    return tmp_path


def test_a_sheet_goes_through_the_command_line(folder, capsys):
    solve = ["solve", "p.toml", "--set", "a=1", "--runs", "3"]
    assert main([*solve, "-o", "first.csv", "--plot", "runs.png"]) == 0
    assert sorted(np.loadtxt("first.csv", skiprows=1)) == [-0.8, 0, 0.8]
    assert "efficiency: at least 6" in capsys.readouterr().out
    assert main([*solve, "--existing", "first.csv", "--json", "-o", "second.json"]) == 0
    sheet = json.loads(capsys.readouterr().out)
    assert sheet == json.loads((folder / "second.json").read_text())
    assert len(sheet["runs"]) == len(sheet["existing"]) == 3
    assert (
        main(["evaluate", "p.toml", "first.csv", "--set", "a=1", "--json", "--plot", "v.png"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["efficiency_bound"] == pytest.approx(0.64, rel=1e-5)
    assert (folder / "runs.png").read_bytes()[:4] == (folder / "v.png").read_bytes()[:4] == PNG


def test_exit_statuses_of_evaluate(folder, capsys):
    (folder / "few.csv").write_text("x\n0\n1\n")
    assert main(["evaluate", "p.toml", "few.csv", "--plot", "v.png"]) == 1
    assert "v.png is not written" in capsys.readouterr().err
    (folder / "bad.csv").write_text("x\n0\nhigh\n")
    assert main(["evaluate", "p.toml", "bad.csv"]) == 2
    assert "bad.csv: Row 3, column 'x'" in capsys.readouterr().err
