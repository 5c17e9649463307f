"""Exact arithmetic on polynomials, whose coefficients are integers or fractions.

It is done on `Poly`, whose monomials list only their factors and so cost nothing for the variables
that they lack. The functions on `Terms`, the form that `spec` gives, go through that.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from jaxdesign.algebra.groups import axes_of, monomial_axes
from jaxdesign.spec.polynomial import Terms

# The sorted axes of the factors: x0² x3 is (0, 0, 3), and the degree is the length.
Monomial = tuple[int, ...]
# No coefficient is zero. They are integers or fractions.
Poly = dict[Monomial, Any]


@lru_cache(maxsize=16384)
def monomial(exponent: tuple[int, ...]) -> Monomial:
    return tuple(axis for axis, power in enumerate(exponent) for _ in range(power))


def combine(*weighted: tuple[int, Poly]) -> Poly:
    """The sum of weight * polynomial."""
    total: Poly = {}
    for weight, poly in weighted:
        for m, c in poly.items():
            term = c if weight == 1 else weight * c
            total[m] = total[m] + term if m in total else term
    return {m: c for m, c in total.items() if c}


def multiply(left: Poly, right: Poly) -> Poly:
    total: Poly = {}
    for m, c in left.items():
        for k, d in right.items():
            key = tuple(sorted(m + k))
            total[key] = total[key] + c * d if key in total else c * d
    return {m: c for m, c in total.items() if c}


def by_power(poly: Poly, axis: int) -> list[Poly]:
    """The coefficients of 1, x, x², ... for the variable x of `axis`."""
    parts: list[Poly] = [{}]
    for m, c in poly.items():
        power = m.count(axis)
        while len(parts) <= power:
            parts.append({})
        parts[power][tuple(a for a in m if a != axis) if power else m] = c
    return parts


def substitute(poly: Poly, axis: int, numerator: Poly, denominator: int = 1) -> Poly:
    """qᵈ·poly at x = p / q, where d is the degree in x. By Horner's rule,

    qᵈ · Σ aₖ (p / q)ᵏ = (… (a_d·p + a_(d−1)·q)·p + …)·p + a₀·qᵈ.
    """
    *lower, total = by_power(poly, axis)
    weight = 1
    for part in reversed(lower):
        weight *= denominator
        total = combine((1, multiply(total, numerator)), (weight, part))
    return total


def largest(polynomial: Mapping[Any, Any]) -> Any:
    """The size of the largest coefficient, to divide by; 1 if there is none."""
    return max(map(abs, polynomial.values()), default=1)


def unit(polynomial: Terms) -> Terms:
    """The polynomial over its largest coefficient."""
    size = largest(polynomial)
    return {exponent: c / size for exponent, c in polynomial.items()}


def degree_of(terms: Terms) -> int:
    return max(map(sum, terms), default=0)


def vanishing(roots: Iterable[Fraction], axis: int, n: int) -> Terms:
    """The monic polynomial in one of n variables with these roots."""
    total: Poly = {(): Fraction(1)}
    for root in roots:
        total = multiply(total, {(): -root, (axis,): 1})
    return _terms(total, n)


def product(factors: Sequence[Terms], scale: Fraction) -> Terms:
    return _terms(reduce(multiply, map(_poly, factors), {(): scale}), len(next(iter(factors[0]))))


def shifted(terms: Terms, lines: Mapping[int, tuple[Fraction, Fraction]]) -> Terms:
    """The polynomial in u, where x = origin + step·u on each axis of `lines`."""
    return _composed(terms, {a: {(): origin, (a,): step} for a, (origin, step) in lines.items()})


def fixed(terms: Terms, values: Mapping[int, Fraction]) -> Terms:
    """The polynomial with these values put in for the variables of some axes."""
    # Most values are 0, which takes a term away with no arithmetic.
    kept = {e: c for e, c in terms.items() if all(values.get(a, 1) for a in monomial_axes(e))}
    return _composed(kept, {axis: {(): values[axis]} for axis in axes_of(kept) if axis in values})


def substituted(terms: Terms, axis: int, value: Terms) -> Terms:
    """The polynomial with another put in for one variable."""
    return _composed(terms, {axis: _poly(value)})


def solve_linear(
    equalities: list[Terms], discrete: set[int]
) -> tuple[dict[int, Terms], list[Terms]]:
    """Gauss-Jordan elimination: some variables in terms of the rest, and the equalities left.

    Each is solved for the continuous variable that it depends on most.
    """
    solved: dict[int, Terms] = {}
    rest = []
    for h in equalities:
        if max(map(sum, h), default=0) == 1:
            h = _with_linear(h, solved)
            free = [e for e in h if any(e) and e.index(1) not in discrete]
            if pivot := max(free, key=lambda e: abs(h[e]), default=None):
                value = {pivot.index(1): {e: -c / h[pivot] for e, c in h.items() if e != pivot}}
                solved = {
                    axis: _with_linear(terms, value) for axis, terms in solved.items()
                } | value
                continue
        rest += [h] if h else []
    return solved, rest


def _with_linear(linear: Terms, values: dict[int, Terms]) -> Terms:
    result: Terms = {}
    for exponent, c in linear.items():
        image = values.get(exponent.index(1)) if any(exponent) else None
        for e, d in ({exponent: Fraction(1)} if image is None else image).items():
            result[e] = result.get(e, 0) + c * d
    return {exponent: c for exponent, c in result.items() if c}


def _composed(terms: Terms, values: Mapping[int, Poly]) -> Terms:
    if not terms or not values:
        return terms
    poly = _poly(terms)
    for axis, value in values.items():
        poly = substitute(poly, axis, value)
    return _terms(poly, len(next(iter(terms))))


def _poly(terms: Terms) -> Poly:
    return {monomial(exponent): c for exponent, c in terms.items()}


def _terms(poly: Poly, n: int) -> Terms:
    return {_exponent(m, n): c for m, c in poly.items()}


@lru_cache(maxsize=16384)
def _exponent(factors: Monomial, n: int) -> tuple[int, ...]:
    return tuple(map(factors.count, range(n)))
