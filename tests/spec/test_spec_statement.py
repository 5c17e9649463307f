"""Models, bounds on means, parameter values, and the stored form of a statement."""

import json
import math

import numpy as np
import pytest
import sympy as sp

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.space import Space
from jaxdesign.spec.factors import Levels
from jaxdesign.spec.model import interactions, scheffe
from jaxdesign.spec.statement import Statement

x, y, r = sp.symbols("x y r")
DISC = Space.ball(["x", "y"], "r", parameters={"r": 1})


def rich_statement():
    shape = DISC | Space([y, x], [sp.sqrt(2) * x**2 + y**2 / 3 <= 0.1, "y ≥ −1"])
    space = shape & Space({"λ": Levels(0.1, 1 / 3)})
    moments = {x**2: 0.1 + 0.2, "y": (None, "r/2"), "x*y": [-1, 1]}
    return Statement.build(space, [1, x / r, "cos(r)*y"], moments)


def test_a_model_is_a_degree_or_a_list():
    full, listed = (Statement.build(DISC, m, None).model for m in (np.int64(3), [1, x, "x*y^2"]))
    assert (full.degree, full.terms) == (3, None)
    assert (listed.degree, [term.expr for term in listed.terms]) == (3, [1, x, x * y**2])


@pytest.mark.parametrize(("n", "degree"), [(2, 4), (3, 1), (3, 2), (3, 3), (4, 4), (3, 5)])
def test_scheffe_terms_are_a_basis_on_the_simplex(n, degree):
    names = [f"x{i}" for i in range(n)]
    terms = Statement.build(Space.mixture(names), scheffe(names, degree), None).model.terms
    points = np.random.default_rng(0).dirichlet(np.ones(n), 200)
    rank = np.linalg.matrix_rank([term.evaluate(points, {}) for term in terms])
    assert len(terms) == rank == math.comb(n - 1 + degree, degree)


def test_the_named_models_list_their_terms_in_the_usual_order():
    assert scheffe(["a", "b", "c"], 2) == ["a", "b", "c", "a*b", "a*c", "b*c"]
    assert interactions([x, y], 5) == ["1", "x", "y", "x*y"]


@pytest.mark.parametrize("model", [True, -1, 2.5, [], "x + y", None, ["z"], ["x/(r - 1)"]])
def test_a_bad_model_is_refused(model):
    with pytest.raises(InputError):
        Statement.build(DISC, model, None)


@pytest.mark.parametrize("named_model", [scheffe, interactions])
def test_named_models_refuse_bad_and_absurd_degrees(named_model):
    with pytest.raises(InputError, match="at least 1"):
        named_model(["a", "b"], 0)
    with pytest.raises(TooLargeError):
        named_model([f"x{i}" for i in range(30)], 8)


@pytest.mark.parametrize(
    ("model", "moments"),
    [(8, None), (["*".join(f"x{i}" for i in range(14))], None), (10**30, None), (1, {"x0^16": 1})],
)
def test_a_high_degree_in_thirty_variables_is_refused(model, moments):
    with pytest.raises(TooLargeError):
        Statement.build(Space([f"x{i}" for i in range(30)]), model, moments)


def test_means_are_fixed_or_bounded():
    fixed, capped, ranged = rich_statement().moments
    assert fixed.low is fixed.high
    assert (capped.low, capped.high.constant({"r": 3})) == (None, 1.5)
    assert ranged.source == "-1 <= mean(x*y) <= 1"


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        (["x"], "must be a dict"),
        ({"x": (1, 0)}, "reversed"),
        ({"x": (None, None)}, "are open"),
        ({"x": math.nan}, "finite"),
        ({"x": "y"}, "holds a variable"),
        ({"x": (0, 1, 2)}, "pair"),
        ({"1": 1}, "is constant"),
    ],
)
def test_bad_moments_are_refused(moments, message):
    with pytest.raises(InputError, match=message):
        Statement.build(DISC, 1, moments)


def test_the_space_must_be_a_space():
    with pytest.raises(InputError, match="must be a Space"):
        Statement.build(["x"], 1, None)


def test_overrides_replace_defaults():
    statement = Statement.build(DISC, 1, None)
    assert statement.parameter_values({r: np.array(2)}) == {"r": 2.0}
    assert statement.parameter_values(None) == {"r": 1.0}
    with pytest.raises(InputError, match="Did you mean 'r'"):
        statement.parameter_values({"R": 2})
    with pytest.raises(InputError, match="finite"):
        statement.parameter_values({"r": math.nan})


def test_a_term_is_parsed_in_the_names_of_the_space():
    assert Statement.build(DISC, 1, None).polynomial(r * y).terms({"r": 2}) == {(0, 1): 2}


def test_the_stored_form_round_trips_through_json():
    statement = rich_statement()
    copy = Statement.from_dict(json.loads(json.dumps(statement.to_dict(), allow_nan=False)))
    assert copy == statement
    assert hash(copy) == hash(statement)
    assert copy.moments[0].low is copy.moments[0].high


def damaged(data):
    """Every copy of JSON data in which one value has been replaced by one that fits nowhere."""
    yield from (True, math.nan, "?", [[]], {"?": []})
    if isinstance(data, dict):
        for key, value in data.items():
            yield from (data | {key: other} for other in damaged(value))
    elif isinstance(data, list):
        for i, value in enumerate(data):
            yield from ([*data[:i], other, *data[i + 1 :]] for other in damaged(value))


def test_any_damage_to_the_stored_form_is_an_input_error():
    data = rich_statement().to_dict()
    incomplete = [{k: v for k, v in data.items() if k != key} for key in data]
    for copy in [*damaged(data), *incomplete, data | {"parts": []}, data | {"model": 10**9}]:
        with pytest.raises(InputError, match="damaged"):
            Statement.from_dict(copy)
