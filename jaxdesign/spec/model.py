"""The regression model: all monomials up to a degree, or a list of polynomials."""

import itertools
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxdesign.errors import InputError, SingularModelError, TooLargeError
from jaxdesign.messages import quote
from jaxdesign.options import check_integer
from jaxdesign.spec.limits import MAX_DEGREE, MAX_MONOMIALS, check_limit
from jaxdesign.spec.names import Scope, read_list, read_variables
from jaxdesign.spec.parse import parse_polynomial
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.tables.labels import LabelsByAxis

_SHRINK = "Use a lower degree or fewer variables."
# What follows a category's name in the text of one of its columns, as in supplier[1]*T.
_CONTRAST = re.compile(r"\[\d+\]")

Exponent = tuple[int, ...]


@dataclass(frozen=True)
class Model:
    """The regressors. `terms` is None for all the monomials up to the degree."""

    degree: int
    terms: tuple[Polynomial, ...] | None

    @classmethod
    def build(cls, model: Any, scope: Scope, labels: LabelsByAxis) -> "Model":
        """Read a total degree or a list of polynomials. A category stands for its contrasts."""
        contrasts = {axis: len(own) - 1 for axis, own in labels.items()}
        if isinstance(model, numbers.Number):
            degree = _read_degree(model, "The degree of the model", least=0)
            check_monomial_count(len(scope.variables), degree, contrasts.values())
            return cls(degree, None)
        terms = _read_terms(model, scope)
        for term in terms:
            _check_categories(term, labels)
        _check_size(terms, contrasts)
        return cls(max(term.degree for term in terms), terms)

    def to_data(self) -> int | list[str]:
        """Plain JSON data that `build` takes."""
        return self.degree if self.terms is None else [term.text for term in self.terms]

    def dropped(
        self, variables: tuple[str, ...], labels: LabelsByAxis, kept: Iterable[str]
    ) -> list[str]:
        """The monomials of a model given by its degree that are not among the `kept` regressors."""
        if self.terms is not None:
            return []
        present = {frozenset(_CONTRAST.sub("", text).split("*")) for text in kept}
        monomials = (
            [_raised(name, power) for name, power in zip(variables, exponent, strict=True) if power]
            for exponent in _monomials(len(variables), self.degree, labels)
        )
        return [
            "*".join(factors)
            for factors in monomials
            if factors and frozenset(factors) not in present
        ]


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


def check_monomial_count(n: int, degree: int, contrasts: Collection[int] = ()) -> None:
    """Refuse a degree whose moment matrix could not be held.

    Of the n variables, the categories have these numbers of `contrasts` cᵢ. With m others, the
    count is Σⱼ eⱼ(c) · C(m + degree − j, m), for the elementary symmetric polynomials eⱼ.
    """
    m, symmetric = n - len(contrasts), [1]
    for c in contrasts:
        symmetric = [a + c * b for a, b in zip([*symmetric, 0], [0, *symmetric], strict=True)]
    count = sum(e * math.comb(m + degree - j, m) for j, e in enumerate(symmetric[: degree + 1]))
    what = f"The number of monomials up to degree {degree} in {n} variables"
    check_limit(count, MAX_MONOMIALS, what + ", with contrasts," * bool(contrasts), _SHRINK)


def _monomials(n: int, degree: int, labels: LabelsByAxis) -> list[Exponent]:
    """Those up to a degree in which no category has a power, and none has a single label."""
    highest = [min(len(labels[axis]) - 1, 1) if axis in labels else degree for axis in range(n)]
    found: list[Exponent] = [()]
    for most in highest:
        found = [(*e, power) for e in found for power in range(min(most, degree - sum(e)), -1, -1)]
    return sorted(found, key=sum)


def _check_categories(term: Polynomial, labels: LabelsByAxis) -> None:
    """A term must be a product of distinct categories and one polynomial in the other variables."""
    for axis in sorted(term.axes & labels.keys()):
        name, powers = term.variables[axis], {exponent[axis] for exponent in term.support}
        if max(powers) > 1:
            raise InputError(
                f"The term {quote(term.text)} has a power of the category {name}, which has none: "
                f"{name} alone already stands for all its contrasts."
            )
        if 0 in powers:
            raise InputError(
                f"The term {quote(term.text)} adds a part with the category {name} to a part "
                f"without it, but {name} stands for several columns. Make each part a term."
            )
        if len(labels[axis]) == 1:
            raise SingularModelError(
                f"{name} has the one label {quote(labels[axis][0])} on this space, so the term "
                f"{quote(term.text)} has nothing to compare. Leave it out."
            )


def _check_size(terms: tuple[Polynomial, ...], contrasts: Mapping[int, int]) -> None:
    """A listed model costs its columns, and the monomials that divide its terms."""

    def columns(axes: Iterable[int]) -> int:
        return math.prod(contrasts.get(axis, 1) for axis in axes)

    what = "The number of terms in the model, with each contrast counted,"
    check_limit(sum(columns(term.axes) for term in terms), MAX_MONOMIALS, what, _SHRINK)
    seen, count = set[Exponent](), 0
    pending = [exponent for term in terms for exponent in term.support]
    while pending:
        if (e := pending.pop()) not in seen:
            seen.add(e)
            axes = [axis for axis, power in enumerate(e) if power]
            pending += [(*e[:axis], e[axis] - 1, *e[axis + 1 :]) for axis in axes]
            if (count := count + columns(axes)) > MAX_MONOMIALS:
                raise TooLargeError(
                    f"More than {MAX_MONOMIALS:,} monomials divide the terms of the model, and "
                    f"that is the limit. {_SHRINK}"
                )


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
