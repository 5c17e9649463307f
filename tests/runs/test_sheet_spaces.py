"""Sheets and scores on every kind of space, against enumeration and theory."""

import pickle
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.runs import search


def names(count):
    return [f"x{i}" for i in range(count)]


def linear(runs):
    return np.concatenate([np.ones_like(runs[..., :1]), runs], axis=-1)


def d_value(rows):
    return np.linalg.det(rows.mT @ rows / rows.shape[-2]).clip(0) ** (1 / rows.shape[-1])


def best_of(rows, n_runs, fixed=None):
    """The largest D value among all the sheets of these candidates."""
    sheets = rows[np.array(list(combinations_with_replacement(range(len(rows)), n_runs)))]
    if fixed is not None:
        sheets = np.concatenate([sheets, np.broadcast_to(fixed, (len(sheets), *fixed.shape))], 1)
    return d_value(sheets).max()


@pytest.fixture
def no_search(monkeypatch):
    def refuse(*_):
        pytest.fail("The sheet was proved optimal before any exchange.")

    monkeypatch.setattr(search, "anneal", refuse)


@pytest.mark.parametrize(
    ("factor", "count", "n_runs"),
    [((-1, 1), 11, 12), (jd.Levels(-1, 1), 23, 24), (jd.Categories(*"ABC"), 7, 18)],
)
def test_an_orthogonal_array_ends_the_search(no_search, factor, count, n_runs):
    sheet = jd.Problem(jd.Space(dict.fromkeys(names(count), factor)), 1).solve_exact(n_runs)
    assert sheet.value == pytest.approx(1, rel=1e-12)
    assert 1 <= sheet.upper_bound <= 1 + 1e-4


def test_rounding_ends_the_search_for_a_long_sheet(no_search):
    sheet = jd.Problem(jd.Space(dict.fromkeys("xy", (-1, 1))), 2).solve_exact(10_000)
    assert len(sheet.runs) == 10_000
    assert sheet.efficiency_bound >= 1 - 2e-6


def test_the_largest_determinant_of_order_eleven():
    # No orthogonal array has 11 runs. The largest determinant of 11 × 11 signs is 320 · 2¹⁰.
    space = jd.Space(dict.fromkeys(names(10), jd.Levels(-1, 1)))
    sheet = jd.Problem(space, 1).solve_exact(11)
    assert abs(np.linalg.det(linear(sheet.runs))) == pytest.approx(320 * 2**10)


def test_excluded_labels_in_any_order():
    def sheet(first, second):
        space = jd.Space({"a": jd.Categories(*first), "b": jd.Categories(*second)})
        space = space.without({"a": ["B", "C"], "b": ["x"]})
        found = jd.Problem(space, 1).solve_exact(6)
        assert space.contains(found.runs).all()
        return found

    # Any contrasts of mean 0 and variance 1 give the same determinant.
    coded = 2**0.5 * np.array([[np.cos(t), np.sin(t)] for t in 2 * np.pi * np.arange(3) / 3])
    allowed = [(a, b) for a, b in product(range(3), repeat=2) if b or not a]
    best = best_of(np.array([[1, *coded[a], *coded[b]] for a, b in allowed]), 6)
    one, other = sheet("ABC", "xyz"), sheet("CAB", "zxy")
    assert (one.value, other.value) == pytest.approx((best, best), rel=1e-12)
    assert one.upper_bound == pytest.approx(other.upper_bound, rel=1e-5)


def test_runs_pass_between_faces():
    space = jd.Space(dict.fromkeys(names(5), (0, 1))).at_most(2)
    sheet = jd.Problem(space, 1).solve_exact(6)
    # The determinant is convex in each run, so the vertices are enough.
    vertices = np.array([v for v in product([0.0, 1.0], repeat=5) if sum(v) <= 2])
    assert (np.count_nonzero(sheet.runs, axis=1) <= 2).all()
    assert sheet.value == pytest.approx(best_of(linear(vertices), 6), rel=1e-9)


def test_a_sheet_takes_rows_of_a_table_beside_existing_runs():
    table = np.random.default_rng(1).normal(100, 3, (40, 2))
    problem = jd.Problem(jd.Space.from_table(dict(zip("xy", table.T, strict=True))), 1)
    sheet = problem.solve_exact(3, existing=table[:2])
    assert all((table == run).all(axis=1).any() for run in sheet.runs)
    best = best_of(linear(table - 100), 3, linear(table[:2] - 100))
    assert sheet.value == pytest.approx(best, rel=1e-9)
    assert best <= sheet.upper_bound < 1.1 * best
    rows = linear(table)
    variances = np.einsum("ij,ji->i", rows, np.linalg.solve(rows[:6].T @ rows[:6] / 6, rows.T))
    score = problem.evaluate(table[:6])
    assert (score.max_variance, score.mean_variance) == pytest.approx(
        (variances.max(), variances.mean())
    )


def test_steps_choose_among_many_levels():
    sheet = jd.Problem(jd.Space({"x": jd.Levels(*range(1, 101))}), 2).solve_exact(3, steps={"x": 7})
    best = max((b - a) * (c - a) * (c - b) for a, b, c in combinations(range(7, 101, 7), 3))
    assert not (sheet.runs % 7).any()
    assert sheet.value == pytest.approx(best ** (2 / 3) / 3)


def test_the_ascent_finishes_a_sheet_that_is_too_large_for_newtons_method(monkeypatch):
    monkeypatch.setattr("jaxdesign.runs.finish._MOST_UNKNOWNS", 0)
    ball = jd.Space(dict.fromkeys("xyz", (-1, 1)), ["x^2 + y^2 + z^2 <= 1"])
    sheet = jd.Problem(ball, 1).solve_exact(4)
    # A regular tetrahedron has M = diag(1, 1/3, 1/3, 1/3).
    assert ball.contains(sheet.runs).all()
    assert sheet.value == pytest.approx(3**-0.75, rel=2e-6)


def test_with_no_time_there_is_still_a_sheet_and_a_bound():
    problem = jd.Problem(jd.Space(dict.fromkeys(names(6), (-1, 1))), 2)
    sheet = problem.solve_exact(32, time_limit=1e-6)
    assert 0 < sheet.value <= sheet.upper_bound < np.inf
    score = problem.evaluate(sheet, time_limit=1e-6)
    assert score.value == pytest.approx(sheet.value)
    assert score.value <= score.upper_bound < np.inf


def test_the_variances_of_a_screen_in_many_factors():
    # One factor at a time: M = diag(1, 1/n, …), so the variance is 1 + n‖x‖².
    n = 12
    score = jd.Problem(jd.Space(dict.fromkeys(names(n), (-1, 1))), 1).evaluate(
        np.vstack([np.eye(n), -np.eye(n)])
    )
    assert (score.max_variance, score.mean_variance) == pytest.approx((1 + n * n, 1 + n * n / 3))
    assert 1 <= score.upper_bound <= 1 + 1e-4


def test_a_sheet_survives_pickling():
    sheet = jd.Problem(jd.Space({"x": (-1, 1)}), 2).solve_exact(3)
    assert str(pickle.loads(pickle.dumps(sheet))) == str(sheet)


def test_with_no_proved_box_a_score_says_why_nothing_is_proved():
    space = jd.Space(["x", "y"], ["(x - y)^4 + (x + y)^2 <= 1"])
    with pytest.warns(jd.UncertifiedWarning, match="no box is proved to hold the space"):
        score = jd.Problem(space, 1).evaluate([[0, 0], [0.5, 0], [0, 0.5]])
    assert score.upper_bound == np.inf
    assert "efficiency: nothing is proved" in str(score)
