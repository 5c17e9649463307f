"""Levels as the user meant them: `np.linspace` gives 0.20000000000000018 for one fifth."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from jaxdesign.spec.scalars import exact

# A computed level is off by a few units in the last place of itself, and of the levels' width.
# The share of the width also covers the rounding in a constraint's own arithmetic.
_OWN_SHARE = 4 * float(np.finfo(float).eps)
_WIDTH_SHARE = 1e-12
# A level this many times smaller than the width belongs to a geometric series, not to a grid.
_GEOMETRIC = 1e3
# Nobody types more digits than this, and rounding leaves more.
_TYPED_DIGITS = 12
# Fractions with larger denominators lie so close together that one would match by accident.
_LARGEST_DENOMINATOR = 10_000


def nearest(levels: Sequence[float] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index, among sorted levels, of the one nearest to each value."""
    levels = np.asarray(levels)
    return np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)


def doubt(levels: Sequence[float] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each of these values, which are among the sorted levels, may be from its meaning."""
    width, sizes = levels[-1] - levels[0], np.abs(values)
    scale = np.where(sizes <= _WIDTH_SHARE * width, width, np.minimum(width, _GEOMETRIC * sizes))
    return _OWN_SHARE * sizes + _WIDTH_SHARE * scale


def meant(levels: Sequence[float], level: float) -> Fraction:
    """One of the levels as the decimal that was typed, or as a simple fraction within its doubt."""
    return _meant(levels[0], levels[-1], level)


@lru_cache(maxsize=2**15)
def _meant(first: float, last: float, level: float) -> Fraction:
    if float(f"{level:.{_TYPED_DIGITS}g}") == level:
        return exact(level)
    within = float(doubt((first, last), np.array(level)))
    scale = 10 ** max(0, -math.ceil(math.log10(last - first or abs(level))))
    # The convergents p/q of the level's continued fraction are its best approximations.
    top, bottom = level.as_integer_ratio()
    top, (p, q), (last_p, last_q) = top * scale, (1, 0), (0, 1)
    while bottom:
        whole, top, bottom = top // bottom, bottom, top % bottom
        p, q, last_p, last_q = whole * p + last_p, whole * q + last_q, p, q
        if q > _LARGEST_DENOMINATOR:
            break
        if abs(p / (q * scale) - level) <= within:
            return Fraction(p, q * scale)
    return exact(level)
