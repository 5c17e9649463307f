"""Pins, switches and flat walls: what the constraints imply, and floating point does not show."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.algebra.redundancy import rounded_copies
from jaxdesign.geometry.domain import Domain

LINE = (-1, 1)
# Equal weights at the ends and the middle of an interval of width 1 have det M = (1/4)² / 27.
UNIT_QUADRATIC = 0.25 ** (2 / 3) / 3


def assert_proved(design, value):
    assert design.status == "optimal"
    assert design.value == pytest.approx(value, rel=1e-6)
    assert design.value <= design.certificate.verify() <= design.upper_bound * (1 + 1e-9)
    assert all(check.passed for check in design.audit())


@pytest.mark.parametrize(
    ("ranges", "constraint", "a", "b"),
    [
        ({"a": (0, None), "b": (0.7, None)}, "a + b == 0.7", "0", "0.7"),
        ({"a": (0, None), "b": (1 / 3, None)}, "a + b == 1/3", "0", "1/3"),
        ({"a": (0.1 + 0.2, 1), "b": (0.7, 1)}, "a + b == 1", "0.3", "0.7"),
        ({"a": LINE, "b": (0.123456789, 1)}, "a^2 + b <= 0.123456789", "0", "0.123456789"),
    ],
)
def test_variables_that_decimals_pin_have_one_value(ranges, constraint, a, b):
    [piece] = Domain.build(jd.Space(ranges | {"t": LINE}, [constraint]), {}).pieces
    assert piece.face.pinned == {0: Fraction(a), 1: Fraction(b)}
    assert piece.face.possible and piece.dimension(4) == 5


def test_a_range_in_tiny_units_is_no_pin():
    space = jd.Space({"a": (0, 1e-16), "b": (0.7, 0.7)})
    assert list(Domain.build(space, {}).pieces[0].face.pinned) == [1]


@pytest.mark.parametrize("ends", [(1e15, 1e15 + 2), (-1e308, 1e308)])
def test_nor_is_one_at_the_limits_of_floating_point(ends):
    assert not Domain.build(jd.Space({"x": ends}), {}).pieces[0].face.pinned


@pytest.mark.parametrize("name", ["pinned_proof", "pinned_basis"])
def test_what_the_first_release_saved_without_knowing_of_a_pin_still_verifies(name):
    design = jd.load(Path(__file__).parent / "designs" / f"{name}.json")
    assert [check for check in design.audit() if not check.passed] == []
    # Only a quadratic on [-1, 1] is left, whose optimum has det M = 4/27.
    assert design.value <= (4 / 27) ** (1 / 3) <= design.certificate.verify()


def test_pinned_variables_leave_the_design_of_the_others():
    space = jd.Space({"a": (0, None), "b": (0.7, None), "t": (0, 1)}, ["a + b == 0.7"])
    design = jd.optimal_design(space, 2)
    assert design.terms == ("1", "t", "t^2")
    assert_proved(design, UNIT_QUADRATIC)


@pytest.mark.parametrize("top", [5, 0.005])
def test_a_level_that_switches_a_range_off_is_certified(top, tmp_path):
    """The three corners (0, 0), (0, 1) and (top, 1) have det M = top² / 27."""
    space = jd.Space({"x": (0, top), "u": jd.Levels(0, 1)}, [f"x <= {top}*u"])
    jd.optimal_design(space, 1).save(tmp_path / "design.json")
    assert_proved(jd.load(tmp_path / "design.json"), top ** (2 / 3) / 3)
    with pytest.raises(jd.DesignError, match=r"does not cover.*switch a range off"):
        jd.load(tmp_path / "design.json").audit(rigorous=True)


def test_only_levels_that_pin_a_variable_are_taken_apart():
    def count(*constraints):
        factors = dict.fromkeys("xy", (0, 1)) | dict.fromkeys("uv", jd.Levels(0, 1))
        return len(Domain.build(jd.Space(factors, constraints), {}).by_switches().pieces)

    assert [count("x <= 0.5 + u"), count("x <= u"), count("x <= u", "y <= v")] == [1, 2, 4]
    assert count("x <= u + v", "u + v <= 1") == 3


@pytest.mark.parametrize("wall", ["x^3", "(x + 0.3*y - 0.1)^3", "(0.5 - x^2 - y^2)^3*(x + 2)"])
def test_no_point_stays_behind_a_wall_that_is_an_odd_power(wall):
    space = jd.Space({"x": LINE, "y": LINE}, [f"{wall} >= 0", "x + y <= 1"])
    domain = Domain.build(space, {})
    z, arrived = domain.regions[0].project(np.random.default_rng(0).uniform(-1.2, 1.2, (200, 2)))
    assert arrived.mean() > 0.9
    assert space.contains(domain.frame.outward(z[arrived])).all()


SIXTHS = jd.Levels(np.linspace(0, np.pi, 7))
ROUNDED_LINE = jd.Space({"x": SIXTHS, "y": SIXTHS, "t": (0, 4)}, ["x + y == pi", "t == x"])


def test_irrational_levels_that_an_equality_ties_to_a_range_are_not_undercounted():
    [piece] = Domain.build(ROUNDED_LINE, {}).pieces
    assert piece.dimension(6) >= 7
    assert_proved(jd.optimal_design(ROUNDED_LINE, 1), np.pi / 2)


@pytest.mark.parametrize(
    ("constraints", "value"),
    [
        # On a line, the value is half the range of x. On an ellipse it is ∛(a²b²/4).
        (["x == sqrt(2)*y", "x^2 == 2*y^2"], 2**0.5),
        (["x == sqrt(2)*y", "x^2 <= 2*y^2"], 2**0.5),
        (["x == sqrt(2)*y", "sqrt(2)*x >= 2*y"], 2**0.5),
        (["x == y/3", "x == 0.3333333333333333*y"], 1 / 3),
        (["x + y == 1/3", "x + y == 0.3333333333333333"], 1),
        (["x^2/3 + y^2 == 1", "0.3333333333333333*x^2 + y^2 >= 1"], 0.75 ** (1 / 3)),
        (["x <= y/3", "x >= y/3", "x >= 0.3333333333333333*y"], 1 / 3),
        (["x <= sqrt(2)*y", "sqrt(2)*x >= 2*y"], 2**0.5),
        # This one is no rounding, and takes half of the line away.
        (["x == y/3", "x >= 0.333333333*y"], 1 / 6),
    ],
)
def test_a_constraint_that_repeats_an_equality_up_to_rounding_takes_nothing_away(
    constraints, value
):
    model = 1 if "==" in constraints[0] else ["1", "x"]  # Only equalities drop terms.
    design = jd.Problem(jd.Space({"x": (-2, 2), "y": LINE}, constraints), model).solve()
    assert_proved(design, value)
    assert design.upper_bound >= value


@pytest.mark.parametrize("count", [7, 30])
def test_none_of_many_dense_equalities_is_taken_for_rounding(count):
    rows = np.random.default_rng(count).integers(1, 10, (count, count + 1)).tolist()
    units = [tuple(row) for row in np.eye(count + 2, count + 1, dtype=int).tolist()]
    planes = [dict(zip(units, map(Fraction, [*row, -sum(row)]), strict=True)) for row in rows]
    assert list(rounded_copies(planes, [])) == []


def test_a_mean_on_a_circle_leaves_only_the_determinants_cone():
    """With the mean (0.6, 0), the variances are largest at 0.32 each."""
    problem = jd.Problem(jd.Space.sphere(["x", "y"]), 1, moments={"x": 0.6})
    assert_proved(problem.solve(), 0.32 ** (2 / 3))
    assert jd.Problem(problem.space, 2, moments={"x": 0.9}).solve().status == "optimal"


@pytest.mark.parametrize("mean", [1, (1, None)])
def test_a_mean_that_the_space_implies_changes_nothing(mean):
    space = jd.Space.mixture(["x", "y", "z"])
    plain, design = (
        jd.Problem(space, 3, "A", moments=moments).solve()
        for moments in (None, {"x + y + z": mean})
    )
    assert_proved(design, plain.value)
    assert design.report.delta <= plain.report.delta + 1
