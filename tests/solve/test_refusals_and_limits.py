"""What a solve refuses, and how it behaves when it is cut short."""

import subprocess
import sys

import numpy as np
import pytest

import jaxdesign as jd
from benchmarks.cases import CASES

INTERVAL = jd.Space({"x": (-1, 1)})
CIRCLE = jd.Space.sphere(["x", "y"])


@pytest.mark.parametrize(
    ("space", "model", "error", "message"),
    [
        (
            jd.Space(dict.fromkeys("abc", (0.5, 1)), ["a + b + c == 1"]),
            1,
            jd.EmptySpaceError,
            r"a \+ b \+ c == 1.*Loosen",
        ),
        (jd.Space({"x": jd.Levels(0, 3)}, ["1 <= x <= 2"]), 1, jd.EmptySpaceError, "1 <= x <= 2"),
        (jd.Space({"x": (0, 1), "load": None}), 1, jd.UnboundedSpaceError, "load"),
        (INTERVAL, ["1", "x", "x^2", "2*x + 3"], jd.SingularModelError, r"'2\*x \+ 3'.*'1', 'x'\."),
        (INTERVAL, ["1", "x - x"], jd.SingularModelError, "'x - x' is zero"),
        (CIRCLE, ["1", "x", "x^2", "y^2"], jd.SingularModelError, r"'y\^2'.*'1', 'x\^2'\."),
        (jd.Space({"x": jd.Levels(-1, 1)}), ["1", "x", "x^2"], jd.SingularModelError, r"'x\^2'"),
        (jd.Space(["x", "y"], ["x^2 + y^2 <= 0"]), 1, jd.SingularModelError, "'x', 'y'"),
        (jd.Space({f"x{i}": (0, 1) for i in range(30)}), 8, jd.TooLargeError, "degree 8"),
        (jd.Space({"x": (0, 1e-200)}), 2, jd.TooLargeError, "units"),
    ],
)
def test_an_impossible_problem_names_its_cause(space, model, error, message):
    with pytest.raises(error, match=message):
        jd.optimal_design(space, model)


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
@pytest.mark.parametrize("moments", [{"x^2": 1.5}, {"x": 0.8, "x^2": (None, 0.5)}, {"x^2": 0}])
def test_moments_that_no_useful_design_has_are_refused(moments, criterion):
    """They are proved so, within fewer iterations than a solve takes to go badly."""
    with pytest.raises(jd.InfeasibleMomentsError, match=r"has all of.*mean\(x\^2\)"):
        jd.optimal_design(INTERVAL, 1, criterion, moments=moments, max_iterations=200)


@pytest.mark.parametrize(
    "factors",
    [{"x": (-1, 1), "c": jd.Categories("a", "b")}, {"x": jd.Levels(-1, 0, 0.5, 1)}],
    ids=["sparse", "list"],
)
@pytest.mark.parametrize("moments", [{"x^2": 1.001}, {"x^2": 0}])
def test_every_form_proves_such_means_impossible(factors, moments):
    with pytest.raises(jd.InfeasibleMomentsError, match="has all of"):
        jd.optimal_design(jd.Space(factors), 1, moments=moments, max_iterations=200)


def test_means_that_leave_one_point_suit_a_prediction_there():
    space = jd.Space({"x": jd.Levels(-1, 0, 0.5, 1)})
    design = jd.optimal_design(space, 1, jd.criteria.C([1, 1]), moments={"x": 1})
    assert design.points.tolist() == [[1.0]]
    with pytest.raises(jd.InfeasibleMomentsError, match="has all of"):
        jd.optimal_design(space, 1, jd.criteria.C([1, 0]), moments={"x": 1})


def test_a_failed_factorisation_is_a_refusal_and_an_overflow_is_silent(monkeypatch):
    def fail(matrix):
        return np.linalg.cholesky(-np.eye(2) * (np.exp(np.array(1e3)) > 0))

    monkeypatch.setattr("jaxdesign.relaxation.layout._reference_measure", lambda v, _, xp: fail(v))
    with pytest.raises(jd.RecoveryError):
        jd.optimal_design(INTERVAL, 2)
    with pytest.raises(jd.RecoveryError, match="ill-conditioned"):
        jd.Problem(INTERVAL, 2).relaxation(delta=1)


@pytest.mark.parametrize(
    ("criterion", "message"),
    [
        (1.5, "q <= 1"),
        (float("nan"), "q <= 1"),
        ("Z", "Unknown criterion 'Z'"),
        (True, "Unknown criterion"),
        (jd.criteria.C([1, 2]), "3 terms, 1, x, x\\^2, but has 2"),
        (jd.criteria.Ds(["x^3"]), "not in the model"),
        (jd.criteria.Ds(["x", "1*x"]), "twice"),
    ],
)
def test_a_bad_criterion_is_refused(criterion, message):
    with pytest.raises(jd.InputError, match=message):
        jd.optimal_design(INTERVAL, 2, criterion)


@pytest.mark.parametrize(
    ("kind", "argument", "message"),
    [
        (jd.criteria.C, [0, 0], "not all 0"),
        (jd.criteria.C, [1, np.nan], "finite"),
        (jd.criteria.L, [[1, 2], [2, 1]], "semidefinite"),
        (jd.criteria.L, [[1, 0, 0], [0, 1, 0]], "square"),
        (jd.criteria.Ds, [], "at least one"),
    ],
)
def test_a_bad_argument_of_a_criterion_is_refused(kind, argument, message):
    with pytest.raises(jd.InputError, match=message):
        kind(argument)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"delta": -1}, "delta"),
        ({"delta": 1.5}, "delta"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": "1"}, "seed"),
        ({"polish": "no"}, "polish"),
        ({"recovery": "nei"}, "Did you mean 'nie'"),
        ({"tolerance": 1e-3}, "Unknown option 'tolerance'"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.optimal_design(INTERVAL, 2, **options)


def test_an_order_too_large_for_memory_is_refused():
    with pytest.raises(jd.TooLargeError, match="delta"):
        jd.optimal_design(jd.Space.ball(["x", "y", "z"]), 1, delta=60)


def test_a_loose_order_is_not_called_optimal_and_says_what_to_try():
    case = CASES["moon-3-D"]
    with pytest.warns(jd.UncertifiedWarning, match="99.7.*leave delta"):
        design = case.problem().solve(delta=0)
    assert design.status == "uncertified"
    assert case.value * 1.002 < design.upper_bound < case.value * 1.004


def test_an_expired_time_limit_still_gives_a_design_and_a_true_bound():
    case = CASES["moon-3-D"]
    with pytest.warns(jd.UncertifiedWarning, match="time_limit"):
        design = case.problem().solve(time_limit=1e-9)
    assert case.problem().space.contains(design.points).all()
    assert case.value / 2 < design.value <= case.value * (1 + 1e-6)
    assert case.value <= design.upper_bound < np.inf


def test_a_region_whose_box_is_not_proved_gets_no_bound_from_it():
    space = jd.Space(["x", "y"], ["(x - y)^4 + (x + y)^2 <= 1"])
    with pytest.warns(jd.UncertifiedWarning, match="give every variable a range"):
        design = jd.optimal_design(space, 1)
    assert design.upper_bound == design.certificate.verify() == np.inf


def test_progress_goes_to_standard_error(capsys):
    jd.optimal_design(INTERVAL, 2, progress=True)
    output = capsys.readouterr()
    assert "iterations" in output.err
    assert not output.out


def test_importing_and_solving_leave_jax_as_it_was():
    script = (
        "import jax; before = dict(jax.config.values); import jaxdesign as jd;"
        "design = jd.optimal_design(jd.Space({'x': (-1, 1)}), 2);"
        "print(before == dict(jax.config.values), design.points.dtype, jax.numpy.ones(1).dtype)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["True", "float64", "float32"]
