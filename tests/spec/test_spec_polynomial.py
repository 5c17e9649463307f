"""What a parsed polynomial offers to the numerical code."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp

from jaxdesign.errors import InputError
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import parse_polynomial
from jaxdesign.spec.polynomial import exponents


def parse(text):
    return parse_polynomial(text, Scope(("x", "y"), ("a", "b")))


def test_exponents_go_by_degree_and_then_lexicographically():
    assert exponents(2, 2) == [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    assert len(set(exponents(4, 5))) == math.comb(9, 4)


def test_the_support_keeps_terms_that_vanish_only_at_some_parameter_values():
    polynomial = parse("(a - 1)*x^2 + sin(b)*y + 1")
    assert polynomial.support == ((0, 0), (0, 1), (2, 0))
    assert polynomial.parameters == {"a", "b"}
    assert polynomial.terms({"a": 1.0, "b": 0.0}) == {(0, 0): 1}


def test_the_degree_ignores_terms_that_always_cancel():
    assert parse("(a*x + 1)^2 - a^2*x^2 + cos(b)*y^3 - y^3*cos(b)").degree == 1
    assert parse("x - x").degree == 0


def test_parameter_values_are_read_as_decimals():
    assert parse("a^2*x").terms({"a": np.float64(0.1)}) == {(1, 0): Fraction(1, 100)}


@pytest.mark.parametrize(("text", "value"), [("x/a", 0.0), ("sqrt(a)", -1.0), ("log(a)", 0.0)])
def test_a_value_that_is_not_finite_and_real_names_the_parameter(text, value):
    with pytest.raises(InputError, match=f"no finite real value at a = {value}"):
        parse(text).terms({"a": value})


def test_changing_the_terms_leaves_the_polynomial_as_it_was():
    polynomial = parse("x")
    polynomial.terms({}).clear()
    assert polynomial.terms({}) == {(1, 0): 1}


def test_spacing_does_not_affect_equality():
    assert len({parse("x*y + 1"), parse(" x * y+1"), parse("x + y + 1")}) == 2


def test_the_sympy_form_has_plain_symbols():
    x, a = sp.symbols("x a")
    assert parse("sqrt(2)*x^2/a + pi*2^a").expr == sp.sqrt(2) * x**2 / a + sp.pi * 2**a


def test_evaluation_is_accurate_far_from_the_origin():
    assert parse("(x - 1e9)^2 + y").evaluate([1e9 + 0.5, 0], {}) == 0.25


def test_evaluation_keeps_leading_axes_and_takes_integers():
    assert parse("pi").evaluate(np.zeros((4, 3, 2)), {}).shape == (4, 3)
    assert parse("x^30").evaluate([[10, 0]], {}) == pytest.approx([1e30])


def test_jax_differentiates_in_points_and_parameters():
    polynomial = parse("cos(a)*x^2 + y/a + 2^a")
    slopes = jax.jit(jax.grad(lambda p, a: polynomial.evaluate(p, {"a": a}, jnp), (0, 1)))
    by_point, by_parameter = slopes(jnp.array([3.0, 4.0]), 2.0)
    np.testing.assert_allclose(by_point, [6 * math.cos(2), 0.5], rtol=1e-5)
    np.testing.assert_allclose(by_parameter, -9 * math.sin(2) - 1 + 4 * math.log(2), rtol=1e-5)
