"""Reading text and SymPy input, with SymPy's own expansion as the independent method."""

import contextlib
import time
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdesign.errors import DesignError, InputError, TooLargeError
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import parse_polynomial, parse_relations

x, y, a = sp.symbols("x y a")
SCOPE = Scope(("x", "y"), ("a",))
QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=150)
REFUSAL_SECONDS = 5


def terms(text, scope=SCOPE):
    return parse_polynomial(text, scope).terms({"a": 0.5})


def sympy_terms(expr):
    poly = sp.Poly(sp.sympify(expr).subs(a, sp.Rational(1, 2)), x, y)
    return {power: Fraction(c.p, c.q) for power, c in poly.terms() if c}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(x + 0.2)^2 + y**2", (x + sp.Rational(1, 5)) ** 2 + y**2),
        ("-x^2", -(x**2)),
        ("2^3^2*x", 512 * x),
        ("2^-2*x - -y", x / 4 + y),
        ("x/2/4*y", x * y / 8),
        ("1e-3*x + .5 + 2.E+1*y", x / 1000 + sp.Rational(1, 2) + 20 * y),
        ("x^(4/2) + y^2.0 + x^0", x**2 + y**2 + 1),
        ("x² − 2×y¹⁰ + 3·x\u00a0+ 10⁻¹", x**2 - 2 * y**10 + 3 * x + sp.Rational(1, 10)),
        ("x/a + y/(1 + a)^2", x / a + y / (1 + a) ** 2),
        ("sqrt(0.25)*x + cos(pi/2)*y + sin(π)", x / 2),
        ("x\n\t+ y", x + y),
    ],
)
def test_text_expands_exactly(text, expected):
    assert terms(text) == sympy_terms(expected)


@pytest.mark.parametrize("name", ["lambda", "pi", "E", "I", "S", "θ", "x₁", "exp", "nan", "_t1"])
def test_any_identifier_is_a_plain_name(name):
    assert terms(f"2*{name}^2", Scope((name,))) == {(2,): 2}
    assert terms(2 * sp.Symbol(name) ** 2, Scope((name,))) == {(2,): 2}


@pytest.mark.parametrize(
    "text", ["sqrt(2)/4", "sin(1)", "cos(100)", "exp(-3)", "log(7)", "pi", "2^(1/3)", "sin(-1/9)"]
)
def test_irrational_constants_have_thirty_digits(text):
    value = terms(text)[0, 0]
    assert abs((sp.Rational(value) / sp.sympify(text)).evalf(60) - 1) < 1e-30


def test_a_chain_gives_one_relation_for_each_link():
    relations = parse_relations("0.5 < x + y ≤ 1 = y >= 0", SCOPE)
    expected = [x + y - sp.Rational(1, 2), 1 - x - y, 1 - y, y]
    assert [r.polynomial.terms({}) for r in relations] == [sympy_terms(e) for e in expected]
    assert [r.is_equality for r in relations] == [False, False, True, False]
    assert all(parse_polynomial(r.polynomial.text, SCOPE) == r.polynomial for r in relations)


def test_sympy_floats_are_read_as_they_are_shown():
    assert terms(0.1 * x + (0.1 + 0.2)) == {
        (1, 0): Fraction(1, 10),
        (0, 0): Fraction("0.30000000000000004"),
    }


def test_sympy_constants_keep_their_meaning_beside_names_that_shadow_them():
    expr = sp.pi * sp.Symbol("pi") + sp.E * sp.Symbol("E") + sp.tan(1)
    found = terms(expr, Scope(("pi", "E")))
    expected = {(1, 0): sp.pi, (0, 1): sp.E, (0, 0): sp.tan(1)}
    assert all(abs(found[power] - value.evalf(50)) < 1e-30 for power, value in expected.items())


def test_degree_200_in_one_variable_is_exact():
    assert terms("(x + 0.1)^200")[100, 0] == Fraction(int(sp.binomial(200, 100)), 10**100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X + 1", "Did you mean 'x'"),
        ("xy", r"Did you mean 'x\*y'"),
        ("temperature", "Choose from x, y, a"),
        ("2x", r"'2\*x'"),
        ("x(y + 1)", "product with"),
        ("x and y", "own list item"),
        ("1/x", "'1/x'.*not polynomial"),
        ("x^-1", "not polynomial"),
        ("x^0.5", "not polynomial"),
        ("x^a", "not polynomial"),
        ("2^x", "not polynomial"),
        ("1 + sin(x)", r"'sin\(x\)'.*not polynomial"),
        ("abs(x)", "Unknown function 'abs'"),
        ("sqrt", "in brackets"),
        ("x + nan", "not a finite number"),
        ("inf", "not a finite number"),
        ("x/0", "no finite real value"),
        ("x/(a - a)", "no finite real value"),
        ("x^(1/0)", "no finite real value"),
        ("sqrt(-1)", "no finite real value"),
        ("log(0)", "no finite real value"),
        ("exp(1e9)", "no finite real value"),
        ("(-8)^(1/3)", "no finite real value"),
        ("", "found the end"),
        ("(x + 1", "Expected '\\)'"),
        ("x + 1)", "at character 6"),
        ("0,5*x", "decimals with a point"),
        ("x != 1", "closed"),
        ("x => 1", "Write >="),
        ("x <= 1", "is a relation"),
        ("x ∞", "Cannot read '∞'"),
        ("__import__('os')", "Cannot read"),
        (float("nan"), "finite real number"),
        (None, "finite real number"),
        (True, "finite real number"),
        (sp.Abs(x), "not a polynomial"),
        (sp.I * x, "not a polynomial"),
        (sp.oo * x, "not a polynomial"),
        (sp.nan, "not a polynomial"),
        (x <= 1, "not a polynomial"),
        (sp.sqrt(x), "not polynomial"),
        (sp.Symbol("pi"), "Unknown name 'pi'"),
        (sp.Symbol("x + y"), "Unknown name"),
    ],
    ids=str,
)
def test_bad_input_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_polynomial(text, SCOPE)


OVERSIZED = {
    "tower": "9^9^9^9",
    "exponent": "(x+y+1)^1000000",
    "power of ten": "1e999999999",
    "small power of ten": "1e-999999999",
    "literal overflow": "1e309",
    "coefficient overflow": "10^400*x",
    "digits": "1" * 5000,
    "nested powers": "((9^99)^99)^99",
    "degree": "(x^30)^30",
    "terms": "(x+y+1)^200",
    "work": "(x+y+1)^60*(x-y+2)^60",
    "length": "x+" * 30_000 + "x",
    "brackets": "(" * 2000 + "x" + ")" * 2000,
    "signs": "-" * 2000 + "x",
    "angle": "sin(1e100)",
    "sympy power": (x + y + 1) ** 1_000_000,
    "sympy integer": sp.Integer(10) ** 5000 * x,
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_input_is_refused_at_once(name):
    start = time.process_time()
    with pytest.raises(TooLargeError):
        parse_polynomial(OVERSIZED[name], SCOPE)
    assert time.process_time() - start < REFUSAL_SECONDS


def test_a_product_of_many_sums_is_refused():
    names = tuple(f"x{i}" for i in range(40))
    with pytest.raises(TooLargeError, match="number of terms"):
        parse_polynomial("*".join(f"({name} + 1)" for name in names), Scope(names))


def test_a_deep_sympy_expression_is_refused():
    expr = x
    for _ in range(40):
        expr = expr * x + 1
    with pytest.raises(TooLargeError, match="nesting"):
        parse_polynomial(expr, SCOPE)


WORDS = [*"xya()+-*/^^019.e ²−=<,", "**", "<=", "sqrt(", "log(", "cos(", "exp(", "pi", "1e300"]


@settings(QUICK, max_examples=600)
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_random_text_gives_a_result_or_a_design_error(text):
    relations = []
    with contextlib.suppress(DesignError):
        relations = parse_relations(f"{text} <= y", SCOPE)
    for polynomial, _ in relations:
        assert parse_polynomial(polynomial.text, SCOPE) == polynomial


EXPRESSIONS = st.recursive(
    st.sampled_from([x, y, a, 1 / a]) | st.fractions(-9, 9, max_denominator=7).map(sp.Rational),
    lambda inner: (
        st.builds(sp.Add, inner, inner)
        | st.builds(sp.Mul, inner, inner)
        | st.builds(sp.Pow, inner, st.integers(0, 3))
    ),
    max_leaves=8,
)


@QUICK
@given(EXPRESSIONS)
def test_random_polynomials_expand_as_in_sympy(expr):
    polynomial = parse_polynomial(expr, SCOPE)
    assert terms(expr) == terms(str(expr)) == sympy_terms(expr)
    assert set(terms(expr)) <= set(polynomial.support)
    assert sp.expand(polynomial.expr - expr) == 0
    assert parse_polynomial(polynomial.text, SCOPE) == polynomial
