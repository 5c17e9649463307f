"""Interval propagation: what one constraint says of each variable, given bounds on the rest."""

from collections import defaultdict
from fractions import Fraction
from math import inf, isinf, lcm

from jaxdesign.region.enclosure.algebra import Poly, axes_of, by_power, negate, reframe
from jaxdesign.region.enclosure.box import Box, above, below, empty_space, round_down, round_up
from jaxdesign.region.enclosure.univariate import Interval, nonnegative_hull, supremum

_UNIT, _HALF_LINE, _LINE = (0.0, 1.0), (0.0, inf), (-inf, inf)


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
        frame[axis], domains[axis] = _anchor(box.low[axis], box.high[axis])
    local = reframe(poly, frame)
    if set(local) == {()} and local[()] < 0:
        raise empty_space()
    for axis in axes_of(local):
        origin, step = frame[axis]
        start, stop = _feasible_hull(by_power(local, axis), domains[axis], domains)
        for end, is_upper in ((start, step < 0), (stop, step > 0)):
            if isinf(end):
                continue
            value = origin + step * Fraction(end)
            box.narrow(axis, *((-inf, above(value)) if is_upper else (below(value), inf)))


def _anchor(low: float, high: float) -> tuple[tuple[Fraction, Fraction], Interval]:
    """The origin and step of x = origin + step * u, and the domain of u.

    With an end as origin u is not negative, so products keep their signs.
    """
    near, far = sorted((low, high), key=abs)
    if isinf(near):
        return (Fraction(0), Fraction(1)), _LINE
    if isinf(far):
        return (Fraction(near), Fraction(1 if far > 0 else -1)), _HALF_LINE
    return (Fraction(near), Fraction(far) - Fraction(near)), _UNIT


def _feasible_hull(parts: list[Poly], domain: Interval, domains: dict[int, Interval]) -> Interval:
    """An interval that holds every u of `domain` at which Σ parts[k] u^k can be non-negative."""
    upper = [_upper_bound(part, domains) for part in parts]
    ends = _nonnegative_ends(upper, domain[1])
    if domain == _LINE:
        upper[1::2] = [_upper_bound(negate(part), domains) for part in parts[1::2]]
        ends += [-end for end in _nonnegative_ends(upper, inf)]
    if not ends:
        raise empty_space()
    return min(ends), max(ends)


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
        elif c > 0 or any(domains[axis] == _LINE and m.count(axis) % 2 for axis in m):
            if any(domains[axis] != _UNIT for axis in m):
                return None
            mixed += c
    total = Fraction(mixed)
    for axis, powers in pure.items():
        peak = supremum([powers.get(k, 0) for k in range(max(powers) + 1)], *domains[axis])
        if peak is None:
            return None
        total += peak
    return total
