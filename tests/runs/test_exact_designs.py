"""Run sheets against theory, published designs and enumeration."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxdesign as jd
from benchmarks.exact import EXACT

LINE = jd.Space({"x": (-1, 1)})
SQUARE = jd.Space({"x": (-1, 1), "y": (-1, 1)})
THREE_LEVELS = jd.Space(dict.fromkeys("xy", jd.Levels(-1, 0, 1)))


def quadratic(runs):
    x, y = np.moveaxis(runs, -1, 0)
    return np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)


def determinant(runs):
    rows = quadratic(runs)
    return np.linalg.det(rows.mT @ rows)


def information(x):
    rows = np.vander(np.ravel(x), 3, increasing=True)
    return rows.T @ rows / len(rows)


def test_nine_runs_on_an_interval():
    sheet = jd.Problem(LINE, 2).solve_exact(9)
    assert np.sort(sheet.runs[:, 0]) == pytest.approx(np.repeat([-1, 0, 1], 3), abs=1e-9)
    assert 1 - 1e-6 <= sheet.efficiency_bound <= 1


def test_two_factors_at_two_levels():
    problem = jd.Problem(jd.Space(dict.fromkeys("xy", jd.Levels(-1, 1))), 1, "A")
    assert problem.solve().weights == pytest.approx([0.25] * 4)
    assert sorted(map(tuple, problem.solve_exact(4).runs)) == list(product([-1, 1], repeat=2))


@pytest.mark.parametrize(("n_runs", "best"), [(6, 256), (7, 960), (8, 2304), (9, 5184)])
def test_published_designs_at_three_levels(n_runs, best):
    sheet = jd.Problem(THREE_LEVELS, 2).solve_exact(n_runs)
    assert set(sheet.runs.ravel()) == {-1, 0, 1}
    assert determinant(sheet.runs) == pytest.approx(best)


@pytest.mark.parametrize(("n_runs", "best"), [(6, 267.7), (7, 980.7), (8, 2361.7)])
def test_published_designs_on_the_square(n_runs, best):
    sheet = jd.Problem(SQUARE, 2).solve_exact(n_runs)
    assert SQUARE.contains(sheet.runs).all()
    assert determinant(sheet.runs) >= best
    assert sheet.value == pytest.approx(determinant(sheet.runs) ** (1 / 6) / n_runs, rel=1e-12)


def test_the_six_runs_of_box_and_draper_to_full_accuracy():
    sizes = np.abs(jd.Problem(SQUARE, 2).solve_exact(6).runs)
    alpha = (4 - 13**0.5) / 3
    assert np.sort(sizes.ravel())[:4] == pytest.approx(
        [alpha, alpha, 3 * alpha, 3 * alpha], abs=1e-8
    )


def test_the_seed_decides_the_order():
    problem = jd.Problem(LINE, 2)
    first, again, other = (problem.solve_exact(9, seed=seed).runs for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


CRITERIA = {
    "A": ("A", lambda m: 3 / np.trace(np.linalg.inv(m))),
    "E": ("E", lambda m: np.linalg.eigvalsh(m)[0]),
    "I": (
        "I",
        lambda m: (
            1 / np.trace(np.linalg.solve(m, [[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]]))
        ),
    ),
    "Ds": (jd.criteria.Ds(["x", "x^2"]), lambda m: np.linalg.det(np.linalg.inv(m)[1:, 1:]) ** -0.5),
    "q": (0.5, lambda m: (np.linalg.eigvalsh(m) ** 0.5).mean() ** 2),
}


@pytest.mark.parametrize("name", CRITERIA)
def test_steps_and_existing_runs_against_enumeration(name):
    criterion, value = CRITERIA[name]
    existing = [-1.0, 0.3, 1.2]
    sheet = jd.Problem(LINE, 2, criterion).solve_exact(3, existing=existing, steps={"x": 0.2})
    grid = np.arange(-5, 6) / 5
    best = max(
        value(information(existing + list(c))) for c in combinations_with_replacement(grid, 3)
    )
    assert set(sheet.runs[:, 0]) <= set(grid)
    assert sheet.value == pytest.approx(best, rel=1e-9)
    assert best <= sheet.upper_bound < 1.1 * best


def test_the_bound_with_existing_runs_is_tight():
    # These runs and four new ones can make up the optimal design of 9 runs.
    sheet = jd.Problem(LINE, 2).solve_exact(4, existing=[-1, -1, -1, 0, 1])
    assert np.sort(sheet.runs[:, 0]) == pytest.approx([0, 0, 1, 1], abs=1e-7)
    assert sheet.upper_bound == pytest.approx((4 / 27) ** (1 / 3), rel=1e-6)


def test_runs_outside_the_space_raise_the_bound():
    existing = [-2.0, 3.0]
    sheet = jd.Problem(LINE, 2).solve_exact(1, existing={"x": existing, "count": [2, 1]})
    best = minimize_scalar(lambda x: -np.linalg.det(information([-2, -2, 3, x])), bounds=(-1, 1))
    assert sheet.existing[:, 0].tolist() == [-2, -2, 3]
    assert sheet.value == pytest.approx((-best.fun) ** (1 / 3), rel=1e-8)
    assert 1 - 2e-6 <= sheet.efficiency_bound <= 1


def test_a_singular_optimum_needs_fewer_runs_than_terms():
    problem = jd.Problem(LINE, 2, jd.criteria.C([1, 0.3, 0.09]))
    assert problem.solve().points == pytest.approx(np.array([[0.3]]))
    assert problem.solve_exact(2).runs[:, 0] == pytest.approx([0.3, 0.3])


def test_a_union_with_a_gap():
    space = jd.Space({"x": (-1, -0.4)}) | jd.Space({"x": (0.2, 1)})
    assert np.sort(jd.Problem(space, 2).solve_exact(3).runs[:, 0]) == pytest.approx([-1, 0.2, 1])


def test_steps_keep_a_mixture_whole():
    space = jd.Space.mixture("a b c")
    sheet = jd.Problem(space, jd.scheffe("a b c", 2)).solve_exact(6, steps={"a": 0.2})
    assert space.contains(sheet.runs).all()
    assert set(sheet.runs[:, 0]) <= {0, 0.4, 0.6, 1}
    # X is triangular, with ab = ac = 0.24 and bc = 0.25 on its diagonal.
    assert sheet.value == pytest.approx((0.24 * 0.24 * 0.25) ** (1 / 3) / 6)


def test_a_sheet_prints_and_exports(tmp_path):
    sheet = jd.Problem(LINE, 2).solve_exact(3, existing=[-1, 0, 1])
    sheet.to_csv(path := tmp_path / "sheet.csv")
    assert np.array_equal(np.loadtxt(path, skiprows=1), sheet.to_frame()["x"])
    assert [line.split()[0] for line in str(sheet).splitlines()[:4]] == ["run", "4", "5", "6"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n_runs": 2}, jd.InputError, "at least 3 runs, not 2"),
        ({"n_runs": 1, "existing": [0, 0]}, jd.InputError, "leave 2 of them open"),
        ({"n_runs": 2.5}, jd.InputError, "must be an integer"),
        ({"n_runs": 10**9}, jd.TooLargeError, "round_weights"),
        ({"steps": {"X": 1}}, jd.InputError, "Did you mean 'x'"),
        ({"steps": {"x": 0}}, jd.InputError, "must be positive"),
        ({"steps": 0.5}, jd.InputError, "must be a dict"),
        ({"steps": {"x": 2}}, jd.SingularModelError, "cannot estimate 'x', 'x\\^2'.*finer steps"),
        ({"existing": {"x": [0, 1], "weight": [0.5, 0.5]}}, jd.InputError, "have shares"),
        ({"existing": [1e200]}, jd.InputError, "row 1 lies so far outside"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        jd.Problem(LINE, 2).solve_exact(**{"n_runs": 3, **arguments})


def test_steps_that_miss_the_space():
    with pytest.raises(jd.EmptySpaceError, match="multiple of the steps"):
        jd.Problem(jd.Space({"x": (1, 3)}), 2).solve_exact(3, steps={"x": 5})


def test_a_fixed_mean_is_met():
    # The best five runs are at 1, 1, 1 and 1 - 0.15 ± d, where d maximises 2d·(0.15² - d²).
    runs = jd.Problem(LINE, 2, moments={"x": 0.94}).solve_exact(5).runs[:, 0]
    assert np.sort(runs) == pytest.approx(
        [0.85 - 0.15 / 3**0.5, 0.85 + 0.15 / 3**0.5, 1, 1, 1], abs=1e-5
    )


@pytest.mark.parametrize("case", EXACT[-2:], ids=lambda case: case.name)
def test_the_best_known_designs_on_constrained_regions(case):
    problem = case.problem()
    sheet = problem.solve_exact(case.n_runs)
    assert problem.space.contains(sheet.runs).all()
    assert case.is_met(sheet.value)
