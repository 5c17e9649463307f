"""Stating, combining and testing spaces."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy as sp

from jaxdesign.errors import EmptySpaceError, InputError, TooLargeError
from jaxdesign.space import Space
from jaxdesign.spec.factors import Levels

x, y = sp.symbols("x y")


def terms(constraints):
    return [constraint.polynomial.terms({"a": 2.0}) for constraint in constraints]


def test_ranges_become_linear_constraints():
    [part] = Space({"x": (0.1, "a"), "y": (3, 3.0)}, parameters={"a": 2})._parts
    assert terms(part.inequalities) == [
        {(1, 0): 1, (0, 0): Fraction(-1, 10)},
        {(1, 0): -1, (0, 0): 2},
    ]
    assert terms(part.equalities) == [{(0, 1): 1, (0, 0): -3}]
    assert part.inequalities[0].source == "0.1 <= x <= a"


@pytest.mark.parametrize("open_side", [None, np.inf, sp.oo])
def test_a_side_of_a_range_may_be_open(open_side):
    [part] = Space({"x": (0, open_side), "y": (None, open_side)})._parts
    assert terms(part.inequalities) == [{(1, 0): 1}]


def test_levels_are_kept_apart_from_the_equalities():
    [part] = Space({"x": None, "y": Levels(1, -1, 0, 1)})._parts
    assert part.equalities == ()
    assert part.levels == {1: (-1.0, 0.0, 1.0)}
    assert Levels(np.array([0, 1])) == Levels(0, 1)


def test_sympy_relations_give_the_same_polynomials_as_text():
    [symbolic] = Space([x, y], [sp.And(x**2 + y < 0.3), sp.Eq(x, sp.sqrt(2) * y)])._parts
    [written] = Space("x, y", ["x^2 + y <= 0.3", "x = sqrt(2)*y"])._parts
    assert terms(symbolic.inequalities) == terms(written.inequalities)
    assert terms(symbolic.equalities) == terms(written.equalities)
    assert len(Space(x, (x >= 0) & (x <= 1))._parts[0].inequalities) == 2


def test_one_constraint_needs_no_list_and_a_true_one_is_dropped():
    assert Space(["x"], "x^2 <= 1") == Space(["x"], ["x^2 <= 1"])
    assert Space(["x"], ["1 <= 2", "x == x"])._parts[0].polynomials == []


def test_the_shorthands_hold_the_right_points():
    points = [[0.6, 0.8], [0.3, 0.7], [1.2, 1.6], [-0.5, 1.5]]
    sphere = Space.sphere(["x", "y"], "r + 1", parameters={"r": 1})
    assert Space.ball(["x", "y"]).contains(points).tolist() == [True, True, False, False]
    assert sphere.contains(points).tolist() == [False, False, True, False]
    assert Space.mixture(["x", "y"]).contains(points).tolist() == [False, True, False, False]
    assert not Space.mixture({"x": (0.5, 1), "y": None}).contains([0.3, 0.7])


def test_union_and_intersection_match_variables_by_name():
    first, second = Space({"x": (0, 2), "y": (0, 1)}), Space({"y": (0, 3), "x": (1, 2)})
    points = [[0.5, 0.5], [1.5, 0.5], [1.5, 2.5], [2.5, 1.5]]
    assert (first | second).contains(points).tolist() == [True, True, True, False]
    assert (first & second).contains(points).tolist() == [False, True, False, False]


def test_intersection_joins_different_variables_and_distributes_over_unions():
    ends = Space({"x": (0, 1)}) | Space({"x": (2, 3)})
    space = ends & Space({"z": Levels(0, 1, 2)}) & Space({"z": Levels(1, 2, 3)})
    assert space.variables == ("x", "z")
    assert [part.levels for part in space._parts] == [{1: (1.0, 2.0)}] * 2
    assert space.contains([[2.5, 1], [1.5, 1], [2.5, 0]]).tolist() == [True, False, False]


@pytest.mark.parametrize("scale", [1e-12, 1e-3, 1, 1e9])
@pytest.mark.parametrize("centre", [0, 1, 1e3])
def test_membership_forgives_rounding_and_nothing_more(scale, centre):
    text = "(x - c)^2 + y^2 <= r^2"
    disc = Space(["x", "y"], [text], parameters={"c": centre * scale, "r": scale})
    angles = np.linspace(0, 2 * np.pi, 41)
    rim = scale * np.column_stack([np.cos(angles), np.sin(angles)])
    shift = np.array([centre * scale, 0])
    assert disc.contains(shift + rim).all()
    assert not disc.contains(shift + 1.0001 * rim).any()


def test_membership_follows_the_units_of_each_variable():
    box = Space({"x": (0, 1e-9), "y": (0, 1e9)})
    points = [[-1e-25, -1e-7], [-1e-12, 1], [np.nan, 1], [0, np.inf]]
    assert box.contains(points).tolist() == [True, False, False, False]


EPOCH = 1.7e9


@pytest.mark.parametrize(
    "space",
    [
        Space({"t": (EPOCH, EPOCH + 10)}),
        Space({"t": ("a", "a + 10")}, parameters={"a": EPOCH}),
        Space(["t"], ["(t - 1700000005)^2 <= 25"]),
        Space({"t": Levels(EPOCH, EPOCH + 10)}),
        Space({"t": (0, 10)}) | Space({"t": (EPOCH, EPOCH + 10)}),
    ],
)
def test_membership_follows_the_width_and_not_the_size(space):
    offsets = np.array([-1.5, -1e-4, 0, 10 + 5e-7, 10 + 1e-4, 11.5])
    assert space.contains(EPOCH + offsets).tolist() == [False, False, True, True, False, False]


def test_small_levels_of_a_geometric_series_are_told_apart():
    space = Space({"x": Levels(1e-3, 1, 1e9)})
    assert space.contains([1e-3, 1.1e-3, 0.5, 1 + 1e-12]).tolist() == [True, False, False, True]


def test_membership_takes_single_points_flat_lists_and_named_columns():
    assert Space({"x": (0, 1)}).contains([0.5, 2]).tolist() == [True, False]
    box = Space({"x": (0, 1), "y": (5, 6)})
    assert box.contains([0, 5]) is True
    assert box.contains(pd.DataFrame({"y": [5], "x": [0]})).tolist() == [True]


def test_the_repr_shows_how_to_state_the_space():
    space = Space({"x": (0, "a"), "z": Levels(0, 1)}, parameters={"a": 2})
    expected = "Space({'x': None, 'z': Levels(0, 1)}, ['0 <= x <= a'], parameters={'a': 2.0})"
    assert repr(space) == expected


def with_default(value):
    return Space({"x": (0, "a")}, parameters={"a": value})


INPUT_ERRORS = {
    "no variables": lambda: Space([]),
    "declared twice": lambda: Space(["x", x]),
    "'x' is declared twice": lambda: Space(["x"], parameters={"x": 1}),
    "not a name": lambda: Space(["flow rate"]),
    "variables must be a list": lambda: Space({"x", "y"}),
    "parameters must be a dict": lambda: Space(["x"], parameters=["a"]),
    "'a' must be a finite": lambda: with_default(np.nan),
    "reversed: 2 is above 1": lambda: Space({"x": (2, 1)}),
    "reversed: 0 is above a": lambda: with_default(-1),
    "end of x cannot be read": lambda: Space({"x": (0, np.nan)}),
    "holds a variable": lambda: Space({"x": (0, "y"), "y": None}),
    "as Levels": lambda: Space({"x": [-1, 0, 1]}),
    "must be a pair": lambda: Space({"x": [1]}),
    "range of x must be a list": lambda: Space({"x": 1}),
    "at least one value": lambda: Levels(),
    "level must be a finite": lambda: Levels("low", "high"),
    "compares nothing": lambda: Space(["x"], ["1 - x^2"]),
    "constraints must be a list": lambda: Space(["x"], 3),
    "must be text": lambda: Space(["x"], [3]),
    "sympy.Eq": lambda: Space([x], [x == 1]),
    "reduced a constraint to True": lambda: Space(["p"], [sp.Symbol("p", positive=True) >= 0]),
    "is a union": lambda: Space([x], [(x <= 0) | (x >= 1)]),
    "closed": lambda: Space([x], [sp.Ne(x, 1)]),
    "at a = 0.0": lambda: Space(["x"], ["x/a <= 1"], parameters={"a": 0}),
    "fails at a = -1.0": lambda: Space(["x"], ["a >= 0"], parameters={"a": -1}),
    "radius must be positive": lambda: Space.ball(["x"], -1),
    "total must be positive": lambda: Space.mixture(["x", "y"], 0),
    "one side of the union has y": lambda: Space(["x"]) | Space(["x", "y"]),
    "one default": lambda: with_default(1) & with_default(2),
    "pi as the constant": lambda: Space({"x": (0, "pi")}) & Space({"pi": (0, 1)}),
    "one column for each of x, y": lambda: Space(["x", "y"]).contains([1, 2, 3]),
    "must be real numbers": lambda: Space(["x"]).contains([1j]),
}


@pytest.mark.parametrize("message", INPUT_ERRORS)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(InputError, match=message):
        INPUT_ERRORS[message]()


def test_a_plainly_empty_space_is_refused():
    with pytest.raises(EmptySpaceError, match="'2 <= 1' is never met"):
        Space(["x"], ["2 <= 1"])
    with pytest.raises(EmptySpaceError, match="to False"):
        Space(["x"], [sp.Symbol("x", real=True) ** 2 < 0])
    with pytest.raises(EmptySpaceError, match="no value in common"):
        Space({"x": Levels(0)}) & Space({"x": Levels(1)})


def test_oversized_spaces_are_refused():
    with pytest.raises(TooLargeError, match="variables"):
        Space([f"x{i}" for i in range(101)])
    with pytest.raises(TooLargeError, match="constraints"):
        Space(["x"], [f"x <= {i}" for i in range(1001)])
    with pytest.raises(TooLargeError, match="levels"):
        Levels(range(10**12))
    union = Space({"x": (0, 1)})
    for i in range(44):
        union |= Space({"x": (i, 50)})
    with pytest.raises(TooLargeError, match="parts"):
        union & union
