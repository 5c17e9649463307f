"""Spaces that are a table of candidates."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxdesign as jd
from jaxdesign import Categories, Levels, Space
from jaxdesign.spec.statement import Statement
from jaxdesign.tables import body
from tests.spec.test_spec_statement import damaged

FRAME = pd.DataFrame(
    {
        "oil": ["palm", "olive", "palm", "rape seed"],
        "T": [150, 120.5, 180, 150],
        "salt": [0, 1, 2, 0],
    }
)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
TABLE = Space.from_table(FRAME)


def settings(space):
    """The rows with their labels, as a set."""
    labels = space._labels
    return {
        tuple(labels[axis][int(v)] if axis in labels else v for axis, v in enumerate(row))
        for row in space._table.tolist()
    }


@pytest.fixture
def read(tmp_path):
    def reader(text, *arguments):
        (tmp_path / "list.csv").write_text(text, encoding="utf-8")
        return Space.from_table(tmp_path / "list.csv", *arguments)

    return reader


def test_a_column_of_text_is_a_category():
    assert TABLE.categories == {"oil": ("palm", "olive", "rape seed")}
    assert settings(TABLE) == set(FRAME.itertuples(index=False, name=None))
    assert TABLE._parts[0].levels == {0: (0.0, 1.0, 2.0)}


SAME = {
    "clean": CSV,
    "repeated row": CSV + "palm,150,0\n",
    "semicolons": CSV.replace(",", ";").replace(".", ","),
    "tabs": CSV.replace(",", "\t"),
    "title and note": "Oils, March\n\n" + CSV + "Exported on Monday\n",
    "units": CSV.replace("T,salt\n", "T (°C),salt [g]\n,°C,g\n"),
    "comment": CSV.replace("olive", "# new, untested\nolive"),
    "total": CSV + "Total,600.5,3\n",
    "repeated header": CSV + CSV,
    "row numbers": FRAME.to_csv(),
    "wrapped cell": CSV.replace("rape seed", '"rape\nseed"'),
    "spacing": CSV + " rape  seed ,150,0\n",
}


@pytest.mark.parametrize("kind", SAME)
def test_an_ordinary_file_gives_the_same_space(read, kind):
    space = read(SAME[kind])
    assert (space, hash(space)) == (TABLE, hash(TABLE))


def test_other_forms_of_a_table(read):
    assert Space.from_table(FRAME.to_dict("records")) == TABLE
    assert Space.from_table(FRAME.to_numpy().tolist(), ["oil", "T", "salt"]) == TABLE
    assert Space.from_table(np.eye(2)) == read("1,0\n0,1\n") == read("x1 x2\n1 0\n0 1\n")
    assert settings(Space.from_table([3, 1, 2], "x")) == {(1,), (2,), (3,)}
    assert settings(read("dose\n0,5\n1,5\n")) == {(0.5,), (1.5,)}
    assert read("oil\nrape seed\npalm oil\n").categories == {"oil": ("rape seed", "palm oil")}
    assert read("oil type\nrape seed\npalm oil\n").variables == ("oil_type",)
    assert Space.from_table(FRAME["T"]).variables == ("T",)
    assert read("flow rate (l/h),x\n1,2\n").variables == ("flow_rate", "x")


def test_variables_choose_columns_and_declare_categories(read):
    space = read(CSV, {"salt": Categories(2, 1, 0), "T": (130, None)})
    assert (space.categories, settings(space)) == ({"salt": ("2", "0")}, {("0", 150), ("2", 180)})
    typed = Space.from_table(FRAME.astype({"salt": "category"}))
    assert typed.categories["salt"] == ("0", "1", "2")


def test_labels_survive_a_stray_byte_and_a_guessed_code_page_is_announced(tmp_path):
    path = tmp_path / "list.csv"
    path.write_bytes("s,x\nCrème brûlée,1\nGruyère râpé,2\n".encode() + b"20\xb0,3\n")
    assert Space.from_table(path).categories == {"s": ("Crème brûlée", "Gruyère râpé", "20°")}
    path.write_bytes("s,x\n温度,1\n时间,2\n".encode("gbk"))
    with pytest.warns(UnicodeWarning, match="save it as UTF-8"):
        Space.from_table(path)
    stated = Space.from_table(path, {"s": Categories("温度", "时间"), "x": None})
    assert settings(stated) == {("温度", 1), ("时间", 2)}


def test_words_of_a_summary_may_be_labels(read):
    space = read("quality,x\ntotal,1\nhigh,2\naverage,3\n")
    assert space.categories == {"quality": ("total", "high", "average")}


REFUSED = {
    "Row 3, column 'T' holds '12O.5'.*Categories": CSV.replace("120.5", "12O.5"),
    "Row 4, column 'oil' is empty": CSV.replace("palm,180", ",180"),
    "both 'palm' and 'Palm'": CSV.replace("palm,180", "Palm,180"),
    "headers of the table.*'T/K' is not a name": CSV.replace("T", "T/K"),
    "declared twice": CSV.replace("salt", "T"),
    "Row 2 holds 'none', which may be a unit or a label": "dose\nnone\n10\n20\n",
    "has no rows": "oil,T\n",
    "is empty": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_table_is_refused(read, message):
    with pytest.raises(jd.InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize("table", [None, 3, [], [[1, 2], [3]], np.zeros((2, 2, 2)), [[1, np.nan]]])
def test_what_is_no_table_is_refused(table):
    with pytest.raises(jd.InputError):
        Space.from_table(table)


def test_oversized_tables_are_refused(read):
    with pytest.raises(jd.TooLargeError, match="1,000,000 rows"):
        Space.from_table(range(10**12))
    with pytest.raises(jd.TooLargeError, match="1,000,000 rows"):
        read("x\n" + "1\n" * 1_001_000)
    with pytest.raises(jd.TooLargeError, match="'id' has more than 100 labels"):
        Space.from_table({"id": [f"run {i}" for i in range(101)]})
    many = Space.from_table(np.arange(3000))
    with pytest.raises(jd.TooLargeError, match="rows of the table is 3,000,000"):
        many & Space({"z": Levels(range(1000))})
    with pytest.raises(jd.TooLargeError, match="cross the table with Levels"):
        many & Space({"z": (0, 1)})


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_long_clean_file_is_read_exactly_and_by_columns(read, monkeypatch, delimiter):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=3000), "s": rng.choice(["NA", "b c"], 3000)})
    text = frame.to_csv(index=False, sep=delimiter, decimal=".,"[delimiter == ";"])
    untidy = read(text + f"Total{delimiter}\n")
    monkeypatch.setattr(body, "_data_rows", None)
    assert read("Title\n\n" + text) == Space.from_table(frame) == untidy
    assert settings(untidy) == set(frame.itertuples(index=False, name=None))


def test_a_mistake_deep_in_a_long_file_is_named(read):
    with pytest.raises(jd.InputError, match="Row 1502, column 'y' holds 'nan'"):
        read("x,y\n" + "1,2\n" * 1500 + "1,nan\n")


def test_membership_is_that_of_the_rows():
    points = [[0, 150, 0], [0, 150 + 1e-11, 1e-16], [0, 150.001, 0], [1, 150, 0], [0, np.nan, 0]]
    assert TABLE.contains(points).tolist() == [True, True, False, False, False]
    assert TABLE.contains(FRAME).all()
    assert pickle.loads(pickle.dumps(TABLE)) == TABLE != Space.from_table(FRAME.assign(T=1))


def test_constraints_and_levels_choose_among_the_rows():
    hot = TABLE & Space(["T"], "T >= 150")
    assert settings(hot) == {("palm", 150, 0), ("palm", 180, 2), ("rape seed", 150, 0)}
    assert hot.categories == {"oil": ("palm", "rape seed")}
    either = Space({"salt": Levels(2)}) | Space({"salt": (0.5, 1.5)})
    assert settings(either & TABLE) == {(1, "olive", 120.5), (2, "palm", 180)}
    assert settings(TABLE.at_most(1)) == {("palm", 150, 0), ("rape seed", 150, 0)}
    with pytest.raises(jd.EmptySpaceError, match="No candidate"):
        TABLE & Space({"oil": Categories("nut")})


def test_a_constraint_with_a_parameter_waits_for_its_value():
    space = TABLE & Space(["T"], "T <= top", parameters={"top": 160})
    assert (len(space._table), space._parts[0].texts) == (4, ("T <= top",))
    assert space.contains(FRAME).tolist() == [True, True, False, True]
    assert "<4 rows>" in repr(space) and "T <= top" in repr(space)


def test_new_finite_variables_cross_the_table():
    space = TABLE & Space({"fan": Categories("on", "off"), "z": Levels(1, 2)})
    crossed = itertools.product(settings(TABLE), ["on", "off"], [1, 2])
    assert settings(space) == {(*row, fan, z) for row, fan, z in crossed}


def test_two_tables_join_and_unite():
    prices = pd.DataFrame({"price": [1, 2, 3, 4], "oil": ["nut", "palm", "olive", "palm"]})
    joined = set(FRAME.merge(prices).itertuples(index=False, name=None))
    assert settings(TABLE & Space.from_table(prices)) == joined
    halves = Space.from_table(FRAME[:2]) | Space.from_table(FRAME[1:][["T", "salt", "oil"]])
    assert halves == TABLE


def test_a_few_rows_become_parts_beside_a_range():
    space = TABLE & Space({"t": (0, 1)})
    assert (space._table, len(space._parts)) == (None, 4)
    assert space.contains([["palm", 180, 2, 0.3], ["olive", 180, 2, 0.3]]).tolist() == [True, False]
    union = Space.from_table([5, 7], "x") | Space({"x": (0, 1)})
    assert union.contains([0.5, 5, 6]).tolist() == [True, True, False]


def test_the_stored_form_round_trips_and_refuses_damage():
    statement = Statement.build(TABLE & Space(["T"], "T <= top", parameters={"top": 160}), 1)
    data = json.loads(json.dumps(statement.to_dict()))
    assert Statement.from_dict(data) == statement
    sizes = [data | {"table": data["table"] | {"rows": rows}} for rows in (-1, 0, 3, 5, 10**9)]
    for copy in [*damaged(data), *sizes]:
        with pytest.raises(jd.InputError, match="damaged"):
            Statement.from_dict(copy)
