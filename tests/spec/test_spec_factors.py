"""Categories, `without` and `at_most`, checked against their definitions point by point."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest

import jaxdesign as jd
from jaxdesign import Categories, Levels, Space
from jaxdesign.geometry.membership import contains
from jaxdesign.spec.statement import Statement
from tests.spec.test_spec_statement import damaged

PLANT = Space(
    {"supplier": Categories("A", "B", "C"), "fan": Categories("off", "on"), "T": (120, 200)}
)


def parts_holding(space, points):
    """In how many parts each point lies."""
    return sum(contains([part], points, space.parameters).astype(int) for part in space._parts)


def test_a_category_is_the_indices_of_its_labels():
    assert PLANT.categories == {"supplier": ("A", "B", "C"), "fan": ("off", "on")}
    assert PLANT._parts[0].levels == {0: (0.0, 1.0, 2.0), 1: (0.0, 1.0)}
    assert Categories(1, 2.0, 2.5, " x ").labels == ("1", "2", "2.5", "x")
    assert Categories({"b", "a"}) == Categories(["a", "b"]) != Categories("b", "a")


def test_membership_takes_indices_in_arrays_and_labels_in_frames():
    assert PLANT.contains([[2, 1, 150], [3, 1, 150], [0.5, 1, 150]]).tolist() == [
        True,
        False,
        False,
    ]
    assert PLANT.contains(["c", "ON", 150]) is True
    frame = pd.DataFrame(
        {"T": [150, 150, 150], "fan": ["on", "on", 1], "supplier": ["B", "D", "A"]}
    )
    assert PLANT.contains(frame).tolist() == [True, False, False]


def test_spaces_with_different_labels_combine_by_name():
    first, second = (Space({"s": Categories(*own)}) for own in ("ABC", "DCB"))
    assert (first & second).categories == {"s": ("B", "C")}
    assert (first | second).categories == {"s": ("A", "B", "C", "D")}
    assert [part.levels[0] for part in (first | second)._parts] == [(0, 1, 2), (1, 2, 3)]
    assert first != Space({"s": Categories(*"ABD")})


def test_without_drops_the_labels_that_nothing_is_left_of():
    assert PLANT.without({"supplier": "b"}).categories["supplier"] == ("A", "C")


def test_without_makes_few_parts():
    assert len(PLANT.without({"supplier": ["B", "C"], "fan": ["off"]})._parts) == 2
    one_by_one = PLANT.without({"supplier": "B", "fan": "off"}).without(
        {"supplier": "C", "fan": "off"}
    )
    assert len(one_by_one._parts) == 2
    assert PLANT.without({"fan": "on", "T": (250, 300)}) == PLANT
    assert len(PLANT.without({"T": (100, 150)})._parts) == 1


def test_without_leaves_the_ends_of_an_interval():
    points = [[0, 0, T] for T in (150, 151, 200)]
    assert PLANT.without({"T": (150, 200)}).contains(points).tolist() == [True, False, True]
    assert PLANT.without({"T": (150, None)}).contains(points).tolist() == [True, False, False]
    moving = Space({"x": (0, 1)}, parameters={"a": 0.5}).without({"x": ("a", 2)})
    assert moving.contains([0.5, 0.6]).tolist() == [True, False]


@pytest.mark.parametrize("seed", range(20))
def test_without_removes_exactly_what_matches(seed):
    rng = np.random.default_rng(seed)
    values = {
        "s": list("ABCD"),
        "z": [-1, 0, 1],
        "x": np.arange(0, 4.5, 0.5),
        "y": np.arange(0, 4.5, 0.5),
    }
    space = Space({"s": Categories(*"ABCD"), "z": Levels(-1, 0, 1), "x": (0, 4), "y": (0, 4)})
    frame = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    table, kept = Space.from_table(frame), np.ones(len(frame), dtype=bool)
    for _ in range(2):
        entries, matches = {}, np.ones(len(frame), dtype=bool)
        for name in rng.choice(list(values), rng.integers(2, 5), replace=False).tolist():
            if name in "sz":
                entries[name] = rng.choice(values[name], 2, replace=False).tolist()
                matches &= frame[name].isin(entries[name])
            else:
                low, high = entries[name] = tuple(sorted(rng.choice(7, 2, replace=False) - 1))
                matches &= (low < frame[name]) & (frame[name] < high)
        if set(entries.get("s", ())) - set(space.categories["s"]) or not (kept & ~matches).any():
            continue
        space, table, kept = space.without(entries), table.without(entries), kept & ~matches
    assert np.array_equal(space.contains(frame), kept)
    assert np.array_equal(table.contains(frame), kept)


def test_levels_are_matched_as_they_were_meant():
    space = Space({"x": Levels(np.linspace(-1, 1, 11))}).without({"x": [0.2, -0.6]})
    assert len(space._parts[0].levels[0]) == 9
    assert space.contains([0.2, 0.4]).tolist() == [False, True]


@pytest.mark.parametrize("k", range(6))
def test_at_most_keeps_the_points_with_few_nonzero_coordinates(k):
    factors = {"a": (0, 1), "b": Levels(-1, 0, 1), "c": (-1, 1), "d": Levels(0, 1), "e": (0, 0)}
    whole = Space({**factors, "s": Categories("u", "v")})
    points = np.array([*itertools.product([-1, 0, 1], repeat=6)], dtype=float)
    expected = whole.contains(points) & ((points[:, :5] != 0).sum(axis=1) <= k)
    assert np.array_equal(whole.at_most(k).contains(points), expected)
    assert len(whole.at_most(k)._parts) == math.comb(4, min(k, 4))


def test_the_faces_of_levels_are_disjoint():
    space = Space({name: Levels(-1, 0, 1) for name in "abcde"}).at_most(2)
    points = np.array([*itertools.product([-1.0, 0, 1], repeat=5)])
    assert np.array_equal(parts_holding(space, points), (points != 0).sum(axis=1) <= 2)


def test_a_variable_that_cannot_be_zero_is_active_on_every_face():
    blend = Space.mixture({"a": (0.1, 1), "b": None, "c": None, "d": None})
    zeros = [part.texts[-2:] for part in blend.at_most(2)._parts]
    assert zeros == [("c == 0", "d == 0"), ("b == 0", "d == 0"), ("b == 0", "c == 0")]
    assert len(blend.at_most(3).at_most(2)._parts) == 3
    assert len(blend.at_most(1, of=["b", "c"])._parts) == 2


def test_large_spaces_are_built_or_refused_by_their_count():
    box = Space({f"x{i}": (0, 1) for i in range(60)})
    assert len(box.at_most(2)._parts) == 1770
    assert len(Space({"x": Levels(range(10_000))})._parts[0].levels[0]) == 10_000
    with pytest.raises(jd.TooLargeError, match=r"parts in the union is more than 10\^15"):
        box.at_most(30)
    with pytest.raises(jd.TooLargeError, match="labels"):
        Categories(range(10**12))


REFUSED = {
    "at least one label": lambda: Categories(),
    "'A' is given twice": lambda: Categories("A", " A"),
    "one line of text": lambda: Categories("A", ""),
    "or a number, not None": lambda: Categories("A", None),
    "Unknown name 'A'.*Categories": lambda: Space({"P": ["A", "B"]}),
    "must be a pair.*Categories": lambda: Space({"P": ["A", "B", "C"]}),
    "not 'A'.*Categories": lambda: Levels("A", "B"),
    "s is a category.*'s \\+ x <= 1'": lambda: Space(
        {"s": Categories("A"), "x": None}, "s + x <= 1"
    ),
    "fan is a category.*range": lambda: PLANT & Space({"fan": (0, 1)}),
    "category in one space": lambda: PLANT & Space({"fan": Levels(0, 1)}),
    "without takes a dict": lambda: PLANT.without({}),
    "Did you mean 'fan'": lambda: PLANT.without({"fans": "on"}),
    "fan holds 'of'.*Did you mean 'off'": lambda: PLANT.without({"fan": ["of"]}),
    "T is continuous": lambda: PLANT.without({"T": 150}),
    "is no interval": lambda: PLANT.without({"T": (150, 150)}),
    "reversed": lambda: PLANT.without({"T": (160, 150)}),
    "0.4 is no value of x": lambda: Space({"x": Levels(0, 1)}).without({"x": [0.4]}),
    "k in at_most": lambda: PLANT.at_most(-1),
    "fan is a category, so it is never 0": lambda: PLANT.at_most(1, of=["fan", "T"]),
    "power of the category fan": lambda: jd.Problem(PLANT, ["1", "fan*T*fan"]),
    "part with the category fan": lambda: jd.Problem(PLANT, ["1", "fan + T"]),
    "required mean of 'fan\\*T'": lambda: jd.Problem(PLANT, 1, moments={"fan*T": 1}),
    "fan is a category, so it has no step": lambda: jd.Problem(PLANT, 1).solve_exact(
        9, steps={"fan": 1}
    ),
    "constraint u\\*y == 1": lambda: jd.Problem(Space({"y": (1, 2)}), ["1", "1/y"]),
    "Models are polynomial": lambda: jd.Problem(Space({"y": (1, 2)}), ["1", "y^-1"]),
    "Multiply through": lambda: Space(["y"], "1/y <= 2"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(jd.InputError, match=message):
        REFUSED[message]()


def test_what_leaves_nothing_is_refused():
    with pytest.raises(jd.EmptySpaceError, match="Every setting matches"):
        PLANT.without({"fan": ["off", "on"]})
    with pytest.raises(jd.EmptySpaceError, match="exclude 0"):
        PLANT.at_most(0)
    with pytest.raises(jd.SingularModelError, match="one label 'on'"):
        Statement.build(PLANT.without({"fan": "off"}), ["1", "fan"])


def test_a_model_is_limited_by_its_own_size():
    names = [f"x{i}" for i in range(50)]
    box = Space(dict.fromkeys(names, (-1, 1)))
    assert Statement.build(box, ["1", *names, "x0^4"]).model.degree == 4
    assert Statement.build(box, 2).model.degree == 2
    # A full interaction has as many columns as cells: 100 * 100 fit, and twice that do not.
    cells = Space({"a": Categories(range(100)), "b": Categories(range(100)), "x": (0, 1)})
    assert Statement.build(cells, jd.interactions("a b", 2)).model.degree == 2
    for model, count in ((["a*b*x"], "More than 10,000"), (2, "10,200")):
        with pytest.raises(jd.TooLargeError, match=count):
            Statement.build(cells, model)


def test_the_dropped_terms_are_those_of_the_degree_that_were_not_kept():
    space = Space({"s": Categories("A", "B", "C"), "z": Levels(0, 1)})
    kept = ["1", "s[1]", "s[2]", "z", "s[1]*z", "s[2]*z"]
    assert Statement.build(space, 2).model.dropped(space.variables, space._labels, kept) == ["z^2"]


def test_the_repr_shows_the_labels():
    assert repr(Space({"s": Categories("A", "B")})) == "Space({'s': Categories('A', 'B')}, [])"


def test_the_stored_form_round_trips_and_refuses_damage():
    space = PLANT.without({"supplier": ["B", "C"], "fan": "off"})
    statement = Statement.build(space, ["1", "supplier*(T - 160)"])
    data = json.loads(json.dumps(statement.to_dict()))
    assert Statement.from_dict(data) == statement
    assert "categories" not in Statement.build(Space({"x": Levels(0, 1)}), 1).to_dict()
    for copy in damaged(data):
        with pytest.raises(jd.InputError, match="damaged"):
            Statement.from_dict(copy)
