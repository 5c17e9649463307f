"""The regression model: all monomials up to a degree, or a list of polynomials."""

import itertools
import math
import numbers
from dataclasses import dataclass
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.options import check_integer
from jaxdesign.spec.limits import MAX_DEGREE, MAX_MONOMIALS, check_limit
from jaxdesign.spec.names import Scope, read_list, read_variables
from jaxdesign.spec.parse import parse_polynomial
from jaxdesign.spec.polynomial import Polynomial

_SHRINK = "Use a lower degree or fewer variables."


@dataclass(frozen=True)
class Model:
    """The regressors. `terms` is None for all the monomials up to the degree."""

    degree: int
    terms: tuple[Polynomial, ...] | None

    @classmethod
    def build(cls, model: Any, scope: Scope) -> "Model":
        """Read a total degree or a list of polynomials."""
        if isinstance(model, numbers.Number):
            degree, terms = _read_degree(model, "The degree of the model", least=0), None
        else:
            terms = _read_terms(model, scope)
            degree = max(term.degree for term in terms)
        check_monomial_count(len(scope.variables), degree)
        return cls(degree, terms)


def scheffe(variables: Any, degree: int) -> list[str]:
    """Scheffé's canonical polynomials for a mixture, whose fixed total stands in for a constant.

    >>> scheffe(["a", "b"], 3)
    ['a', 'b', 'a*b', 'a*b*(a - b)']
    """
    names = read_variables(variables)
    degree = _read_degree(degree, "The degree of a Scheffé model", least=1)
    check_monomial_count(len(names) - 1, degree)
    terms = list(names)
    for power in range(degree - 1):
        terms += [_binary_blend(a, b, power) for a, b in itertools.combinations(names, 2)]
    for size in range(3, min(degree, len(names)) + 1):
        for blend in itertools.combinations(names, size):
            extras = itertools.combinations_with_replacement(blend, degree - size)
            terms += ["*".join(_raised(v, 1 + extra.count(v)) for v in blend) for extra in extras]
    return terms


def interactions(variables: Any, order: int) -> list[str]:
    """The constant, the main effects, and the products of up to `order` different variables.

    >>> interactions(["a", "b"], 2)
    ['1', 'a', 'b', 'a*b']
    """
    names = read_variables(variables)
    order = _read_degree(order, "The order of the interactions", least=1)
    sizes = range(min(order, len(names)) + 1)
    count = sum(math.comb(len(names), size) for size in sizes)
    check_limit(count, MAX_MONOMIALS, "The number of terms in the model", _SHRINK)
    return ["*".join(v) or "1" for size in sizes for v in itertools.combinations(names, size)]


def check_monomial_count(n: int, degree: int) -> None:
    """Refuse a degree whose moment matrix could not be held, however few terms the model has."""
    what = f"The number of monomials up to degree {degree} in {n} variables"
    check_limit(math.comb(n + degree, n), MAX_MONOMIALS, what, _SHRINK)


def _read_degree(value: Any, what: str, least: int) -> int:
    check_integer(what, value, least)
    check_limit(int(value), MAX_DEGREE, what, "Use a lower one.")
    return int(value)


def _read_terms(model: Any, scope: Scope) -> tuple[Polynomial, ...]:
    items = read_list(model, "A model that is not a degree", '["1", "x", "x^2"]')
    if not items:
        raise InputError('The model has no terms. Give a degree, or a list such as ["1", "x"].')
    check_limit(len(items), MAX_MONOMIALS, "The number of terms in the model", _SHRINK)
    return tuple(parse_polynomial(item, scope) for item in items)


def _binary_blend(a: str, b: str, power: int) -> str:
    return f"{a}*{b}*{_raised(f'({a} - {b})', power)}" if power else f"{a}*{b}"


def _raised(base: str, power: int) -> str:
    return base if power == 1 else f"{base}^{power}"
