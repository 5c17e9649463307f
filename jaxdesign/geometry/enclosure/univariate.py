"""Exact roots, signs and maxima of integer polynomials in one variable."""

import struct
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import gcd, inf, isinf, isqrt

from jaxdesign.geometry.enclosure.box import Interval, round_down, round_up
from jaxdesign.geometry.enclosure.limits import GUARD_BITS

# The constant comes first, and the last coefficient is not zero.
Coefficients = tuple[int, ...]


def nonnegative_hull(coefficients: Sequence[int], low: float, high: float) -> Interval | None:
    """An interval that holds every x in [low, high] with p(x) >= 0. None if there is no such x."""
    p = _trim(coefficients)
    points = [end for end in (low, high) if _sign(p, end) >= 0]
    if len(points) < 2:
        points += [end for bracket in _roots_within(p, low, high) for end in bracket]
    return (min(points), max(points)) if points else None


def supremum(coefficients: Sequence[int], low: float, high: float) -> Fraction | None:
    """An upper bound of p on [low, high], sharp to rounding. None stands for infinity."""
    p = _trim(coefficients)
    if len(p) < 2:
        return Fraction(sum(p))
    if any(isinf(end) and _sign(p, end) > 0 for end in (low, high)):
        return None
    candidates = [(end, end) for end in (low, high) if not isinf(end)]
    candidates += _roots_within(_derivative(p), low, high)
    if any(isinf(a) or isinf(b) for a, b in candidates):
        return None
    return max(sum(_value_and_variation(p, a, b), Fraction()) for a, b in candidates)


def _trim(coefficients: Sequence[int]) -> Coefficients:
    p = list(coefficients)
    while p and not p[-1]:
        p.pop()
    return tuple(p)


def _derivative(p: Coefficients) -> Coefficients:
    return tuple(power * c for power, c in enumerate(p))[1:]


def _scaled_value(p: Coefficients, top: int, bottom: int) -> int:
    """p(top / bottom) * bottom^degree."""
    total, weight = 0, 1
    for c in reversed(p):
        total = total * top + c * weight
        weight *= bottom
    return total


def _sign(p: Coefficients, x: float) -> int:
    if p and isinf(x):
        value = -p[-1] if x < 0 and len(p) % 2 == 0 else p[-1]
    else:
        value = _scaled_value(p, *x.as_integer_ratio()) if p else 0
    return (value > 0) - (value < 0)


def _value_and_variation(p: Coefficients, a: float, b: float) -> tuple[Fraction, Fraction]:
    """p(a), and a bound of |p(x) - p(a)| on [a, b] from the Taylor series."""
    top, bottom = a.as_integer_ratio()
    last = len(p) - 1
    if a == b:
        return Fraction(_scaled_value(p, top, bottom), bottom**last), Fraction()
    series = [c * bottom ** (last - power) for power, c in enumerate(p)]
    for done in range(last):
        for power in range(last - 1, done - 1, -1):
            series[power] += top * series[power + 1]
    reach, unit = ((Fraction(b) - Fraction(a)) * bottom).as_integer_ratio()
    variation = _scaled_value((0, *map(abs, series[1:])), reach, unit)
    return Fraction(series[0], bottom**last), Fraction(variation, (bottom * unit) ** last)


def _roots_within(p: Coefficients, low: float, high: float) -> list[Interval]:
    return [(max(a, low), min(b, high)) for a, b in _roots(p) if a <= high and b >= low]


def _roots(p: Coefficients) -> tuple[Interval, ...]:
    """Sorted intervals, each about one float wide, that together hold every real root."""
    if len(p) < 2:
        return ()
    common = gcd(*p) if p[-1] > 0 else -gcd(*p)
    return _primitive_roots(tuple(c // common for c in p))


# Propagation changes the constant term most, so the roots of the derivatives recur.
@lru_cache(maxsize=256)
def _primitive_roots(p: Coefficients) -> tuple[Interval, ...]:
    if len(p) == 2:
        return ((round_down(-p[0], p[1]), round_up(-p[0], p[1])),)
    if len(p) == 3:
        return _quadratic_roots(*p)
    turns = _roots(_derivative(p))
    found = [(a, b) for a, b in turns if _may_vanish(p, a, b)]
    # Between turning points p is monotone, so a root there shows as a change of sign.
    ends = [-inf, *(end for turn in turns for end in turn), inf]
    for a, b in zip(ends[::2], ends[1::2], strict=True):
        if a < b and _sign(p, a) * _sign(p, b) < 0:
            found.append(_bisect(p, a, b))
    return _merge(found)


def _quadratic_roots(c: int, b: int, a: int) -> tuple[Interval, ...]:
    """The roots of a x² + b x + c, where a > 0."""
    # The bits of b make up for the cancellation in the smaller root.
    bits = GUARD_BITS + b.bit_length()
    square = (b * b - 4 * a * c) << (2 * bits)
    if square < 0:
        return ()
    under = isqrt(square)
    over = under + (under * under < square)
    middle, bottom = -b << bits, 2 * a << bits
    left = round_down(middle - over, bottom), round_up(middle - under, bottom)
    right = round_down(middle + under, bottom), round_up(middle + over, bottom)
    return _merge([left, right])


def _merge(brackets: list[Interval]) -> tuple[Interval, ...]:
    merged: list[Interval] = []
    for a, b in sorted(brackets):
        if merged and a <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(b, merged[-1][1])
        else:
            merged.append((a, b))
    return tuple(merged)


def _may_vanish(p: Coefficients, a: float, b: float) -> bool:
    if isinf(a) or isinf(b):
        return True
    value, variation = _value_and_variation(p, a, b)
    return abs(value) <= variation


def _bisect(p: Coefficients, a: float, b: float) -> Interval:
    left = _sign(p, a)
    while a < (middle := _median_float(a, b)) < b:
        sign = _sign(p, middle)
        if sign == 0:
            return middle, middle
        a, b = (middle, b) if sign == left else (a, middle)
    return a, b


def _median_float(a: float, b: float) -> float:
    """The float with as many floats on either side, which ends a bisection in 64 steps."""
    if a < 0 < b:
        return 0.0
    ranks = struct.unpack("2q", struct.pack("2d", abs(a), abs(b)))
    size: float = struct.unpack("d", struct.pack("q", sum(ranks) // 2))[0]
    return -size if a < 0 else size
