"""Whether points lie in a space, to a tolerance that follows the units of each variable."""

import math
import statistics
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial

# A point counts as inside if moving each coordinate by this share of its size would bring it in.
MEMBERSHIP_TOLERANCE = 1e-9


def read_points(points: Any, variables: tuple[str, ...]) -> np.ndarray:
    """Points as floats of shape (..., n). Named columns are matched to the variables by name."""
    n = len(variables)
    if set(variables) <= set(getattr(points, "columns", ())):
        points = points[list(variables)]
    try:
        array = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"The points must be real numbers, in rows of length {n}.") from None
    if n == 1 and array.ndim < 2:
        return array[..., None]
    if array.shape[-1:] != (n,):
        raise InputError(
            f"The points have shape {array.shape}. Give one column for each of "
            f"{', '.join(variables)}."
        )
    return array


def contains(
    parts: Sequence[Part], points: np.ndarray, parameters: Mapping[str, float]
) -> np.ndarray:
    """Booleans of shape (...) for points of shape (..., n): whether each lies in some part."""
    inside = np.zeros(points.shape[:-1], dtype=bool)
    with np.errstate(all="ignore"):  # A point that overflows is outside, which is no error.
        for part in parts:
            inside |= _in_part(part, points, parameters)
    return inside


def _in_part(part: Part, points: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
    lengths = _typical_lengths(part, points.shape[-1], parameters)
    steps = MEMBERSHIP_TOLERANCE * np.maximum(np.abs(points), lengths)
    inside = np.isfinite(points).all(axis=-1)
    for constraint in part.inequalities:
        value, slack = _value_and_slack(constraint.polynomial, points, steps, parameters)
        inside &= value >= -slack
    for constraint in part.equalities:
        value, slack = _value_and_slack(constraint.polynomial, points, steps, parameters)
        inside &= np.abs(value) <= slack
    return inside


def _value_and_slack(
    polynomial: Polynomial, points: np.ndarray, steps: np.ndarray, parameters: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The value, and how much the steps along all the axes together can change it."""
    value = polynomial.evaluate(points, parameters)
    slack = np.zeros_like(value)
    for axis in np.flatnonzero(np.any(polynomial.support, axis=0)):
        moved = points.copy()
        moved[..., axis] += steps[..., axis]
        slack = slack + np.abs(polynomial.evaluate(moved, parameters) - value)
    return value, np.where(np.isfinite(slack), slack, 0.0)


def _typical_lengths(part: Part, n: int, parameters: Mapping[str, float]) -> np.ndarray:
    """A size for each variable, which a coordinate near zero cannot supply by itself.

    A constraint suggests the length at which a pure power of the variable balances its lowest
    term along that axis. The median discards the odd constraint that is nearly parallel to it.
    """
    logs: list[list[float]] = [[] for _ in range(n)]
    for polynomial in part.polynomials:
        terms = polynomial.terms(parameters)
        for axis in range(n):
            along = {power[axis]: c for power, c in terms.items() if sum(power) == power[axis]}
            if len(along) > 1:
                low, high = min(along), max(along)
                logs[axis].append(_log_size(along[low] / along[high]) / (high - low))
    fallback = [value for values in logs for value in values] or [0.0]
    return np.exp([statistics.median_low(values or fallback) for values in logs])


def _log_size(value: Fraction) -> float:
    return math.log(abs(value.numerator)) - math.log(value.denominator)
