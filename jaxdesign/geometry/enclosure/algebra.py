"""Exact algebra on constraints p >= 0.

A positive factor does not change a constraint, so coefficients are kept as integers, which are
many times faster than fractions.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from math import gcd, lcm, prod

from jaxdesign.geometry.enclosure.limits import MAX_EXPANSION
from jaxdesign.spec.polynomial import Terms

# The sorted axes of the factors: x0² x3 is (0, 0, 3), and the degree is the length.
Monomial = tuple[int, ...]
# No coefficient is zero.
Poly = dict[Monomial, int]


@lru_cache(maxsize=4096)
def _monomial(exponent: tuple[int, ...]) -> Monomial:
    return tuple(axis for axis, power in enumerate(exponent) for _ in range(power))


def from_terms(terms: Terms) -> Poly:
    """A positive multiple of the polynomial, with integer coefficients."""
    ratios = [(_monomial(e), *c.as_integer_ratio()) for e, c in terms.items()]
    common = lcm(*[bottom for _, _, bottom in ratios])
    return {m: top * (common // bottom) for m, top, bottom in ratios if top}


def as_inequalities(inequalities: Sequence[Terms], equalities: Sequence[Terms]) -> list[Poly]:
    """Every constraint as p >= 0. An equality counts with both signs."""
    zeros = [from_terms(h) for h in equalities]
    polys = [*map(from_terms, inequalities), *zeros, *map(negate, zeros)]
    return [p for p in polys if p]


def degree(poly: Poly) -> int:
    return max(map(len, poly), default=0)


def axes_of(poly: Poly) -> list[int]:
    return sorted({axis for monomial in poly for axis in monomial})


def expansion(poly: Poly) -> int:
    """How many terms a shift of every variable makes, before like terms are collected."""
    return sum(map(_divisors, poly))


@lru_cache(maxsize=4096)
def _divisors(monomial: Monomial) -> int:
    return prod(monomial.count(axis) + 1 for axis in set(monomial))


def tractable(polys: Iterable[Poly]) -> list[Poly]:
    """The constraints small enough to shift. Leaving one out only enlarges the set."""
    return [p for p in polys if expansion(p) <= MAX_EXPANSION]


def negate(poly: Poly) -> Poly:
    return {m: -c for m, c in poly.items()}


def primitive(poly: Poly) -> Poly:
    common = gcd(*poly.values())
    return {m: c // common for m, c in poly.items()}


def combine(*weighted: tuple[int, Poly]) -> Poly:
    """The sum of weight * polynomial."""
    total: Poly = {}
    for weight, poly in weighted:
        for m, c in poly.items():
            total[m] = total.get(m, 0) + weight * c
    return {m: c for m, c in total.items() if c}


def multiply(left: Poly, right: Poly) -> Poly:
    total: Counter[Monomial] = Counter()
    for m, c in left.items():
        for k, d in right.items():
            total[tuple(sorted(m + k))] += c * d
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
    """A positive multiple of `poly` at x = numerator / denominator, where denominator > 0."""
    *lower, total = by_power(poly, axis)
    weight = 1
    for part in reversed(lower):
        weight *= denominator
        total = combine((1, multiply(total, numerator)), (weight, part))
    return total


def reframe(poly: Poly, frame: dict[int, tuple[Fraction, Fraction]]) -> Poly:
    """A positive multiple of `poly` in u, where x = origin + step * u on each axis of `frame`."""
    for axis in axes_of(poly):
        if axis in frame and frame[axis] != (0, 1):
            origin, step = frame[axis]
            common = lcm(origin.denominator, step.denominator)
            line = {(): int(origin * common), (axis,): int(step * common)}
            poly = substitute(poly, axis, line, common)
    return primitive(poly)
