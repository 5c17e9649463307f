"""Categories, many levels, exclusions and tables of candidates, against known optima."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl

import jaxdesign as jd

pytestmark = pytest.mark.usefixtures("quick_compiles")

LABELS = ("A", "B", "C")
ADDITIVE = ["1", "s", "x", "x^2"]
LINE = np.linspace(-1, 1, 201)


def certified(design):
    assert design.status == "optimal"
    assert all(check.passed for check in design.audit())
    return design.value


@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        ("D", (4 / 27) ** (1 / 5)),
        ("A", 5 / (8 + 2)),
        ("E", 1 / 5),
        ("I", 1 / (32 / 15 + 2)),
        (jd.criteria.Ds(["s"]), 1.0),
    ],
    ids=str,
)
def test_an_additive_category_takes_even_shares_of_the_best_design_on_the_line(criterion, value):
    space = jd.Space({"s": jd.Categories(*LABELS), "x": (-1, 1)})
    assert certified(jd.optimal_design(space, ADDITIVE, criterion)) == pytest.approx(value, 1e-6)


def test_a_category_stands_for_contrasts_that_make_a_balanced_design_the_identity():
    space = jd.Space({"s": jd.Categories(*LABELS), "f": jd.Categories("off", "on")})
    design = jd.optimal_design(space, 2)
    assert design.terms == ("1", "s[1]", "s[2]", "f[1]", "s[1]*f[1]", "s[2]*f[1]")
    np.testing.assert_allclose(design.information_matrix, np.eye(6), atol=1e-9)
    assert [str(term) for term in design.regressors[:3]] == ["1", "s[1]", "s[2]"]


@pytest.mark.parametrize("criterion", ["D", "A", "E", "I", -0.5, jd.criteria.Ds(["s"])], ids=str)
def test_reordering_labels_changes_no_value(criterion):
    def value(first, second):
        factors = {"s": jd.Categories(*first), "t": jd.Categories(*second), "x": jd.Levels(0, 1, 3)}
        space = (
            jd.Space(factors).without({"s": ["A"], "t": ["p", "q"]}).without({"s": ["C"], "x": [3]})
        )
        return certified(jd.optimal_design(space, ["1", "s", "t", "x", "x^2", "s*x"], criterion))

    rng = np.random.default_rng(0)
    values = [
        value(rng.permutation(LABELS).tolist(), rng.permutation(list("pqrs")).tolist())
        for _ in range(3)
    ]
    np.testing.assert_allclose(values, values[0], rtol=1e-6)


def test_each_label_gets_the_best_design_of_its_own_range():
    """With a line for each label, M is block diagonal, and each range has its two ends."""
    space = jd.Space({"s": jd.Categories("A", "B"), "x": (0, 4)}).without({"s": ["B"], "x": (1, 5)})
    design = jd.optimal_design(space, ["1", "s", "x", "s*x"])
    np.testing.assert_allclose(design.points, [[0, 0], [0, 4], [1, 0], [1, 1]], atol=1e-9)
    assert certified(design) == pytest.approx(1.0, 1e-9)


def test_an_interaction_that_an_exclusion_leaves_partly_unknown_is_refused():
    space = jd.Space({"s": jd.Categories(*LABELS), "f": jd.Categories("off", "on")})
    with pytest.raises(jd.SingularModelError, match=r"s\[\d\]\*f\[1\]"):
        jd.optimal_design(space.without({"s": ["B"], "f": ["off"]}), 2)


def test_a_term_that_the_space_makes_zero_is_called_so():
    space = jd.Space({"a": jd.Levels(0, 1), "b": jd.Levels(0, 1)}, ["a*b == 0"])
    with pytest.raises(jd.SingularModelError, match="'a\\*b' is zero"):
        jd.optimal_design(space, ["1", "a", "b", "a*b"])


def test_a_category_beside_a_curved_region_keeps_that_region_s_optimum():
    space = jd.Space({"s": jd.Categories("A", "B")}) & jd.Space.ball(["x", "y"])
    design = jd.optimal_design(space, ["1", "s", "x", "y"])
    assert certified(design) == pytest.approx(0.25 ** (1 / 4), 1e-7)


@pytest.mark.usefixtures("x64")
def test_categories_go_through_batches_and_derivatives():
    space = jd.Space({"s": jd.Categories(*LABELS), "x": ("-a", "a")}, parameters={"a": 1.0})
    problem, scale = jd.Problem(space, ADDITIVE), (4 / 27) ** (1 / 5)
    sizes = np.linspace(1, 2, 9)
    designs = problem.solve_batch({"a": sizes})
    assert designs[-1].report.recovery == "continuation"
    np.testing.assert_allclose([certified(one) for one in designs], scale * sizes**1.2, rtol=1e-6)
    relaxed = problem.relaxation(delta=0)
    assert jax.grad(lambda a: relaxed({"a": a}).value)(1.1) == pytest.approx(
        1.2 * scale * 1.1**0.2, 1e-5
    )


def test_the_middle_of_many_levels_is_shared_between_its_neighbours():
    """Even levels miss 0, so the quadratic's middle weight goes to ±h, and E x⁴ falls with it."""
    space = jd.Space({"x": jd.Levels(np.linspace(-1, 1, 30)), "y": (-1, 1)})
    h, w = 1 / 29, np.linspace(0.6, 0.7, 100_001)
    second, fourth = w + (1 - w) * h**2, w + (1 - w) * h**4
    best = (second * (fourth - second**2)).max() ** (1 / 4)
    assert certified(jd.optimal_design(space, ["1", "x", "x^2", "y"])) == pytest.approx(best, 1e-6)


def test_levels_that_rounding_keeps_off_their_constraint_still_meet_it():
    sevenths = jd.Levels(np.linspace(0, 1, 7))
    design = jd.optimal_design(jd.Space({"x": sevenths, "y": sevenths}, ["x + y == 1"]), 2)
    assert certified(design) == pytest.approx((4 / 27 / 64) ** (1 / 3), 1e-9)


def test_a_blend_of_three_parts_has_scheffe_s_centroid_design():
    space = jd.Space.mixture(list("abcde")).at_most(3)
    design = jd.optimal_design(space, [*"abcde", "a*b", "a*c", "b*c", "a*b*c"])
    assert certified(design) == pytest.approx((1 / 4**3 / 27) ** (2 / 9) / 9, 1e-9)


@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        ("D", (4 / 27) ** (1 / 3)),
        ("A", 3 / 8),
        ("E", 1 / 5),
        (1, 1.0),
        (jd.criteria.C([1, 2, 4]), 1 / 49),
        (jd.criteria.C([1, 0.3, 0.09]), 1.0),
        (jd.criteria.Ds(["x"]), 1.0),
        (jd.criteria.Ds(["x^2"]), 1 / 4),
    ],
    ids=str,
)
def test_a_list_that_holds_the_support_has_the_optimum_of_the_line(criterion, value):
    design = jd.optimal_design(jd.Space.from_table({"x": LINE.round(2)}), 2, criterion)
    assert certified(design) == pytest.approx(value, 1e-6)
    assert design.upper_bound >= value * (1 - 1e-12)


def test_a_list_keeps_required_means_or_refuses_them():
    space = jd.Space.from_table({"x": LINE})
    design = jd.optimal_design(space, 1, moments={"x": (0.6, None)})
    assert certified(design) == pytest.approx(0.8, 1e-6)
    with pytest.raises(jd.InfeasibleMomentsError, match=r"mean\(x\)"):
        jd.optimal_design(space, 1, moments={"x": 1.5})


def test_a_long_table_meets_the_equivalence_theorem_on_every_row():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["x", "y"])
    # One row alone has the label C, and so must carry a whole term's weight.
    table["s"] = ["C", *rng.choice(["A", "B"], len(table) - 1)]
    space = jd.Space.from_table(table)
    design = jd.optimal_design(space, ["1", "s", "x", "y", "x*y", "x^2"])

    def rows(x, y, s):
        return np.column_stack([x**0, 3**0.5 * sl.helmert(3).T[s.astype(int)], x, y, x * y, x**2])

    support = rows(*design.points.T)
    matrix = support.T * design.weights @ support
    every = rows(table.x, table.y, table.s.map(space.categories["s"].index).to_numpy())
    assert (every @ np.linalg.inv(matrix) * every).sum(axis=1).max() <= 7 * (1 + 1e-6)
    assert certified(design) == pytest.approx(np.linalg.det(matrix) ** (1 / 7), 1e-9)
    assert set(map(tuple, design.points[:, :2])) <= set(zip(table.x, table.y, strict=True))


def test_what_needs_constraints_refuses_a_table():
    problem = jd.Problem(
        jd.Space.from_table(dict(zip("xy", np.array([*product((0, 1), (0, 1))]).T, strict=True))), 1
    )
    with pytest.raises(jd.InputError, match="table"):
        problem.relaxation()
