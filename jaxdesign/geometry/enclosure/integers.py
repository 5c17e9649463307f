"""Constraints p >= 0 as polynomials with integer coefficients.

A positive factor does not change a constraint, and integers are many times faster than fractions.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from math import gcd, lcm, prod

from jaxdesign.algebra.exact import Monomial, Poly, monomial, substitute
from jaxdesign.geometry.enclosure.limits import MAX_EXPANSION
from jaxdesign.spec.polynomial import Terms


def from_terms(terms: Terms) -> Poly:
    """A positive multiple of the polynomial, with integer coefficients."""
    ratios = [(monomial(e), *c.as_integer_ratio()) for e, c in terms.items()]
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
    return sorted({axis for m in poly for axis in m})


def expansion(poly: Poly) -> int:
    """How many terms a shift of every variable makes, before like terms are collected."""
    return sum(map(_divisors, poly))


@lru_cache(maxsize=4096)
def _divisors(m: Monomial) -> int:
    return prod(m.count(axis) + 1 for axis in set(m))


def tractable(polys: Iterable[Poly]) -> list[Poly]:
    """The constraints small enough to shift. Leaving one out only enlarges the set."""
    return [p for p in polys if expansion(p) <= MAX_EXPANSION]


def negate(poly: Poly) -> Poly:
    return {m: -c for m, c in poly.items()}


def primitive(poly: Poly) -> Poly:
    common = gcd(*poly.values())
    return {m: c // common for m, c in poly.items()}


def reframe(poly: Poly, frame: dict[int, tuple[Fraction, Fraction]]) -> Poly:
    """A positive multiple of `poly` in u, where x = origin + step * u on each axis of `frame`."""
    for axis in axes_of(poly):
        if axis in frame and frame[axis] != (0, 1):
            origin, step = frame[axis]
            common = lcm(origin.denominator, step.denominator)
            line = {(): int(origin * common), (axis,): int(step * common)}
            poly = substitute(poly, axis, line, common)
    return primitive(poly)
