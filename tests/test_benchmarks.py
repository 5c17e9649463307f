"""The benchmarks' own instruments, against optima that are known in closed form."""

from itertools import product

import jax
import numpy as np
import pytest
from scipy.special import roots_jacobi

import jaxdesign as jd
from benchmarks import accelerator, lattice, regions, score
from benchmarks.cases import CASES, Case
from benchmarks.rex import rex
from benchmarks.sections.many import cube_optimum
from benchmarks.table import Table


def test_every_case_states_a_problem():
    assert len(CASES) == 69
    for case in CASES.values():
        assert case.problem().space.variables == case.region.variables
        assert case.value is not None or case.group in ("frontier", "lopsided", "beyond")


@pytest.mark.parametrize("degree", [5, 200])
def test_scorer_gives_the_lobatto_points_the_optimal_value(degree):
    case = CASES[f"interval-{degree}-D"]
    points = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0], 1][:, None]
    weights = np.full(degree + 1, 1 / (degree + 1))
    assert score.value(case, points, weights) / case.value == pytest.approx(1, rel=1e-10)


def test_scorer_gives_the_simplex_lattice_the_optimal_value():
    case = CASES["scheffe3-2-D"]
    points = np.r_[np.eye(3), (1 - np.eye(3)) / 2]
    assert score.value(case, points, np.full(6, 1 / 6)) == pytest.approx(case.value, rel=1e-12)


def test_scorer_gives_hoel_and_levines_design_the_optimal_value():
    case = CASES["extrapolate-3-c"]
    points, weights = np.array([[-1], [-0.5], [0.5], [1]]), np.array([5, 12, 20, 15]) / 52
    assert score.value(case, points, weights) == pytest.approx(case.value, rel=1e-12)


@pytest.mark.parametrize(
    ("criterion", "argument", "ends", "optimum"),
    [
        ("A", None, 1 / 4, 3 / 8),
        ("E", None, 1 / 5, 1 / 5),
        ("Ds", ("x1^2",), 1 / 4, 1 / 4),
        ("I", CASES["interval-3-I"].argument[:3, :3], 1 / 4, 15 / 32),
    ],
)
def test_scorer_on_the_optimal_quadratic_designs(criterion, argument, ends, optimum):
    case = Case("quadratic", regions.INTERVAL, 2, criterion, argument=argument)
    value = score.value(case, [[-1], [0], [1]], [ends, 1 - 2 * ends, ends])
    assert value == pytest.approx(optimum, rel=1e-12)


def test_scorer_drops_the_monomials_that_the_sphere_makes_dependent():
    terms = list(map(str, score.model_terms(CASES["sphere-2-D"])))
    assert terms == ["1", "x1", "x2", "x3", "x1**2", "x1*x2", "x1*x3", "x2**2", "x2*x3"]


@pytest.mark.parametrize(
    ("name", "point", "distance"),
    [
        ("square-2-A", [1, -1], 0),
        ("square-2-A", [1.2, 0], 0.1),
        ("sphere-1-D", [0, 0.999, 0], 5e-4),
        ("three-discs-3-D", [2.5, 0], 0),
        ("three-discs-3-D", [3.004, 0], 1e-3),
    ],
)
def test_violation_is_the_distance_in_widths_of_the_box(name, point, distance):
    assert score.violation(CASES[name], [point]) == pytest.approx(distance, rel=0.01)


def test_exchange_finds_the_quadratic_design_on_a_line():
    x = np.linspace(-1, 1, 201)
    weights, history = rex(np.vander(x, 3), 30, np.random.default_rng(0))
    assert weights[[0, 100, 200]] == pytest.approx(1 / 3, abs=1e-6)
    assert np.diff([value for _, value in history]).min(initial=0) >= -1e-12


def test_exchange_reaches_the_optimum_of_the_five_cube():
    case = CASES["cube5-2-D"]
    [found] = lattice.search(case, 30, sizes=(3**5,))
    assert found.value == pytest.approx(case.value, rel=1e-8)
    assert found.seconds_to(1.01 * case.value) == np.inf


def test_finer_grids_approach_the_moons_optimum_from_below():
    case = CASES["moon-3-D"]
    coarse, fine = lattice.search(case, 30, sizes=(1e2, 1e4))
    assert coarse.value < fine.value
    assert 0.98 * case.value < fine.value < case.value


def test_a_grid_keeps_the_points_on_the_boundary():
    expected = [p for p in product((0, 0.5, 1), repeat=2) if sum(p) <= 1]
    assert lattice.grid(regions.simplex(2), 3).tolist() == list(map(list, expected))


def test_the_closed_form_on_the_cube_is_that_of_its_three_level_grid():
    [found] = lattice.search(Case("cube", regions.cube(3), 2), 30, sizes=(3**3,))
    assert cube_optimum(3) == pytest.approx(found.value, rel=1e-8)


def test_devices_agree_only_on_proved_designs_of_one_problem():
    narrow, wide = (jd.optimal_design(jd.Space({"x": (0, top)}), 2) for top in (1, 1.001))
    assert accelerator.design_difference([narrow], [narrow]) == 0
    assert accelerator.design_difference([narrow], [wide]) == np.inf
    results, table = iter([[1.0], [1.0], [np.nan], [np.nan]]), Table("", accelerator._COLUMNS)
    call = accelerator.Call("", lambda: results.__next__, accelerator.array_difference, 1.0)
    assert not accelerator.compare(table, call, jax.devices()[:1] * 2)
    assert table.rows[0]["agree"] == "NO"
