"""Constraints that follow from others, and have fewer variables or a better shape."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import lcm

from jaxdesign.algebra.exact import Poly, by_power, combine, multiply, substitute
from jaxdesign.geometry.enclosure.integers import axes_of, degree, expansion, negate, primitive
from jaxdesign.geometry.enclosure.limits import MAX_CONSEQUENCES, MAX_EXPANSION, Work


def consequences(known: Sequence[Poly], work: Work) -> list[Poly]:
    """The simplest new constraints that one step derives from `known`."""
    seen = {frozenset(primitive(poly).items()) for poly in known}
    found: list[Poly] = []
    for poly in map(primitive, _candidates(known, work)):
        key = frozenset(poly.items())
        if poly and key not in seen and expansion(poly) <= MAX_EXPANSION:
            seen.add(key)
            found.append(poly)
    found.sort(key=lambda poly: len(axes_of(poly)))
    # The sum of many concave parts may be the only one that involves every variable.
    return found[: MAX_CONSEQUENCES - 1] + _concave_sum(known, seen)


def _candidates(known: Sequence[Poly], work: Work) -> Iterator[Poly]:
    for poly in known:
        yield from _discriminants(poly, work)
    for equality in known:
        if work.spend(len(equality) + len(known) / 10) and negate(equality) in known:
            yield from _substitutions(equality, known, work)
    for left, right in combinations(known, 2):
        if not work.spend(len(left) + len(right)):
            return
        # Linear pairs add nothing to the simplex method.
        if max(degree(left), degree(right)) > 1:
            yield from _combinations(left, right, work)


def _discriminants(poly: Poly, work: Work) -> Iterator[Poly]:
    """If a x² + b x + c >= 0 for some x, and a is a negative number, then b² - 4ac >= 0."""
    for axis in axes_of(poly):
        if poly.get((axis, axis), 0) < 0 and work.spend(20 * len(poly)):
            c, b, a, *higher = by_power(poly, axis)
            if not higher and len(a) == 1 and work.spend(10 * len(b) ** 2):
                yield combine((1, multiply(b, b)), (-4 * a[()], c))


def _substitutions(equality: Poly, known: Sequence[Poly], work: Work) -> Iterator[Poly]:
    """The nonlinear constraints without a variable for which `equality` can be solved."""
    for axis in axes_of(equality):
        rest, slope, *higher = by_power(equality, axis)
        if higher or set(slope) != {()} or slope[()] < 0:
            continue
        for poly in known:
            power = len(by_power(poly, axis)) - 1
            cost = 20 * len(poly) * (len(rest) + 1) ** power
            if power and degree(poly) > 1 and work.spend(cost):
                yield substitute(poly, axis, negate(rest), slope[()])


def _combinations(left: Poly, right: Poly, work: Work) -> Iterator[Poly]:
    """The positive combinations that cancel a monomial, and one of equal weights."""
    cost = 10 * (len(left) + len(right))
    for m, c in left.items():
        if m and c * right.get(m, 0) < 0 and work.spend(cost):
            yield combine((abs(right[m]), left), (abs(c), right))
    if degree(left) == degree(right) and work.spend(cost):
        yield _balanced_sum([left, right])


def _concave_sum(known: Sequence[Poly], seen: set[frozenset]) -> list[Poly]:
    """The sum of the quadratics that curve downwards along every axis, if it is new."""
    squares = ([c for m, c in p.items() if len(m) == 2 and m[0] == m[1]] for p in known)
    concave = [
        p for p, s in zip(known, squares, strict=True) if s and max(s) < 0 and degree(p) == 2
    ]
    total = primitive(_balanced_sum(concave))
    return [total] if len(concave) > 2 and frozenset(total.items()) not in seen else []


def _balanced_sum(polys: Sequence[Poly]) -> Poly:
    """The sum, with the largest coefficients of the highest degree made equal."""
    sizes = [max((len(m), abs(c)) for m, c in poly.items())[1] for poly in polys]
    common = lcm(*sizes)
    return combine(*[(common // size, poly) for size, poly in zip(sizes, polys, strict=True)])
