"""Interval propagation: what one constraint says of each variable, given bounds on the rest."""

from collections import defaultdict
from fractions import Fraction
from math import inf, isinf, lcm

from jaxdesign.algebra.exact import Monomial, Poly, by_power
from jaxdesign.geometry.enclosure.box import (
    LINE,
    UNIT,
    Box,
    Interval,
    above,
    below,
    empty_space,
    round_down,
    round_up,
)
from jaxdesign.geometry.enclosure.integers import axes_of, negate, reframe
from jaxdesign.geometry.enclosure.univariate import nonnegative_hull, supremum


def narrow_range(poly: Poly, axis: int, box: Box) -> None:
    """Apply a x + b >= 0."""
    _narrow_side(box, axis, poly[(axis,)], poly.get((), 0))


def _narrow_side(box: Box, axis: int, slope: int, offset: int) -> None:
    if slope > 0:
        box.narrow(axis, low=round_down(-offset, slope))
    else:
        box.narrow(axis, high=round_up(offset, -slope))


def narrow_linear(poly: Poly, box: Box) -> None:
    """Apply a linear constraint. With no other constraint, the result is the least box."""
    slopes = {m[0]: c for m, c in poly.items() if m}
    best = {axis: box.high[axis] if c > 0 else box.low[axis] for axis, c in slopes.items()}
    ratios = {axis: end.as_integer_ratio() for axis, end in best.items() if not isinf(end)}
    unlimited = [axis for axis in slopes if axis not in ratios]
    if len(unlimited) > 1:
        return
    common = lcm(*[bottom for _, bottom in ratios.values()])
    shares = {a: slopes[a] * top * (common // bottom) for a, (top, bottom) in ratios.items()}
    total = poly.get((), 0) * common + sum(shares.values())
    if total < 0 and not unlimited:
        raise empty_space()
    for axis in unlimited or slopes:
        _narrow_side(box, axis, slopes[axis] * common, total - shares.get(axis, 0))


def narrow_polynomial(poly: Poly, box: Box) -> None:
    """Apply any constraint, as a polynomial in each variable with interval coefficients."""
    frame, domains = {}, {}
    for axis in axes_of(poly):
        frame[axis], domains[axis] = box.anchor(axis)
    local = reframe(poly, frame)
    if set(local) == {()} and local[()] < 0:
        raise empty_space()
    for axis in axes_of(local):
        origin, step = frame[axis]
        start, stop = _feasible_hull(by_power(local, axis), domains[axis], domains)
        if isinf(start) or isinf(stop):
            first, last = _sign_hull(local, axis, domains)
            start, stop = max(start, first), min(stop, last)
        for end, is_upper in ((start, step < 0), (stop, step > 0)):
            if isinf(end):
                continue
            value = origin + step * Fraction(end)
            box.narrow(axis, *((-inf, above(value)) if is_upper else (below(value), inf)))


def _feasible_hull(parts: list[Poly], domain: Interval, domains: dict[int, Interval]) -> Interval:
    """An interval that holds every u of `domain` at which Σ parts[k] u^k can be non-negative."""
    upper = [_upper_bound(part, domains) for part in parts]
    ends = _nonnegative_ends(upper, domain[1])
    if domain == LINE:
        upper[1::2] = [_upper_bound(negate(part), domains) for part in parts[1::2]]
        ends += [-end for end in _nonnegative_ends(upper, inf)]
    return _hull(ends)


def _sign_hull(poly: Poly, axis: int, domains: dict[int, Interval]) -> Interval:
    """Write poly = Σ p(u) m over monomials m in the other variables, the constant among them.

    If no m can be negative, then some p(u) must be non-negative, however large the m are.
    """
    groups: dict[Monomial, dict[int, int]] = defaultdict(dict, {(): {0: 0}})
    for m, c in poly.items():
        groups[tuple(other for other in m if other != axis)][m.count(axis)] = c
    if any(_may_be_negative(m, domains) for m in groups):
        return LINE
    hulls = [nonnegative_hull(_dense(powers), *domains[axis]) for powers in groups.values()]
    return _hull([end for hull in hulls for end in hull or ()])


def _hull(points: list[float]) -> Interval:
    if not points:
        raise empty_space()
    return min(points), max(points)


def _dense(powers: dict[int, int]) -> list[int]:
    return [powers.get(power, 0) for power in range(max(powers) + 1)]


def _may_be_negative(monomial: Monomial, domains: dict[int, Interval]) -> bool:
    return any(domains[axis] == LINE and monomial.count(axis) % 2 for axis in monomial)


def _nonnegative_ends(coefficients: list[Fraction | None], high: float) -> list[float]:
    """The ends of the part of [0, high] where the polynomial is non-negative."""
    finite = [c for c in coefficients if c is not None]
    if len(finite) < len(coefficients):
        return [0.0, high]
    common = lcm(*[c.denominator for c in finite])
    integers = [c.numerator * (common // c.denominator) for c in finite]
    return list(nonnegative_hull(integers, 0.0, high) or ())


def _upper_bound(poly: Poly, domains: dict[int, Interval]) -> Fraction | None:
    """Exact for the part in each single variable, and term by term for the rest."""
    pure: dict[int, dict[int, int]] = defaultdict(dict)
    mixed = 0
    for m, c in poly.items():
        if not m:
            mixed += c
        elif m[0] == m[-1]:
            pure[m[0]][len(m)] = c
        elif c > 0 or _may_be_negative(m, domains):
            if any(domains[axis] != UNIT for axis in m):
                return None
            mixed += c
    total = Fraction(mixed)
    for axis, powers in pure.items():
        peak = supremum(_dense(powers), *domains[axis])
        if peak is None:
            return None
        total += peak
    return total
