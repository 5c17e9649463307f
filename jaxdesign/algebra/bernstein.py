"""Polynomials on [-1, 1]ᵏ, and their Bernstein coefficients on many boxes within it.

On a box, a polynomial is a weighted mean of its coefficients, with weights that depend only on
the point and the degrees. So no value of p + Σ μⱼ gⱼ there exceeds its largest coefficient, and the
excess falls with the square of the box's width.
"""

from collections.abc import Sequence
from functools import cache
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn

_EPSILON = float(np.finfo(float).eps)
# Of a step. Even an axis at whose end the mean stands has neighbours there that count a little.
_SPILL = 0.05


def grid(degrees: Sequence[int]) -> np.ndarray:
    """The Chebyshev points (ℓ, k) whose values determine a polynomial of these degrees."""
    lines = [np.cos(np.pi * (np.arange(d + 1) + 0.5) / (d + 1)) for d in degrees]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(degrees))


class Interpolants(NamedTuple):
    """A stack of polynomials, each within its `errors` of the one that it stands for."""

    coefficients: np.ndarray  # (m, t₁, …, tₖ), of products of Chebyshev polynomials
    errors: np.ndarray  # (m,)
    caution: float  # rounding is charged at this many times its estimate

    @classmethod
    def of(
        cls, values: np.ndarray, errors: np.ndarray, degrees: Sequence[int], caution: float
    ) -> "Interpolants":
        """From values (m, ℓ) on the `grid`, which are off by up to `errors` (m,).

        Those reach the rest of the box through the Lebesgue constant, Π (1 + 2/π · log tᵢ).
        """
        shape, axes = [d + 1 for d in degrees], range(1, len(degrees) + 1)
        coefficients = dctn(values.reshape(-1, *shape), axes=axes) / prod(shape)
        for axis in axes:
            np.moveaxis(coefficients, axis, 0)[0] /= 2
        own = caution * _EPSILON * sum(shape) * np.abs(values).max(axis=1, initial=0.0)
        lebesgue = prod(1 + 2 / np.pi * np.log(t) for t in shape)
        return cls(coefficients, lebesgue * (errors + own), caution)

    def allowances(self, degrees: Sequence[int]) -> np.ndarray:
        """About what `above` adds to each polynomial on a small box, at these degrees."""
        sizes = np.abs(self.coefficients).sum(axis=tuple(range(1, self.coefficients.ndim)))
        return self.errors + self._rounding(degrees) * sizes

    def above(self, which: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
        """For each box, the coefficients (ℓ,) of a polynomial that is nowhere below `which`.

        `tables` has the `table` of each axis.
        """
        stack = self.coefficients[which]
        tables = [table[:, :t] for table, t in zip(tables, stack.shape[1:], strict=True)]
        sizes = [np.abs(table).max(axis=2, keepdims=True) for table in tables]
        rounding = self._rounding([table.shape[2] - 1 for table in tables])
        rounding = rounding * _contracted(np.abs(stack), sizes)[:, 0]
        stack.reshape(len(stack), -1)[:, 0] += self.errors[which] + rounding
        return _contracted(stack, tables)

    def _rounding(self, degrees: Sequence[int]) -> float:
        """Relative to the size of the terms. A table's entry of order t errs by t² roundings."""
        pairs = zip(self.coefficients.shape[1:], degrees, strict=True)
        return self.caution * _EPSILON * sum(t**2 + d + 1 for t, d in pairs)


def table(low: np.ndarray, high: np.ndarray, degree: int) -> np.ndarray:
    """The Bernstein coefficients of T₀, …, T_degree on each interval: (boxes, order, place).

    Tₜ₊₁ = 2x·Tₜ − Tₜ₋₁, and a polynomial c of degree t times a line from a to b has the
    coefficients (1 − s)·a·cⱼ + s·b·cⱼ₋₁, where s = j / (t + 1).
    """
    rows = [np.ones((len(low), 1)), np.stack([low, high], axis=1)]
    for t in range(1, degree):
        shares, row = np.arange(t + 2) / (t + 1), -rows[-2] @ _elevation(t - 1, t + 1)
        row[:, :-1] += 2 * (1 - shares[:-1]) * low[:, None] * rows[-1]
        row[:, 1:] += 2 * shares[1:] * high[:, None] * rows[-1]
        rows.append(row)
    return np.stack([rows[t] @ _elevation(t, degree) for t in range(degree + 1)], axis=1)


def times_line(
    coefficients: np.ndarray, degrees: Sequence[int], axis: int, rising: int
) -> np.ndarray:
    """Those of t or of 1 − t times polynomials (ℓ, size) whose degree on that axis is one less.

    With t, coefficient j is j/d times the old j − 1. With 1 − t, it is 1 − j/d times the old j.
    """
    d, after = degrees[axis], prod(one + 1 for one in degrees[axis + 1 :])
    old = coefficients.reshape(-1, d, after)
    new, shares = np.zeros((len(old), d + 1, after)), np.arange(1, d + 1)[:, None] / d
    np.multiply(old, shares if rising else shares[::-1], out=new[:, rising : d + rising])
    return new.reshape(len(coefficients), -1)


def excess(
    coefficients: np.ndarray, degrees: Sequence[int], columns: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where a mean of some coefficients stands in each box, and how far each axis puts it off.

    `columns` and `weights` (boxes, r) define the mean. The results have the shape (boxes, k). In
    steps between coefficients, with H for the second differences, one coefficient at i misses the
    value there by Hₐₐ·i (d − i) / 2(d − 1), and a mean by half of H times their covariance.
    """
    d, rows = np.array(degrees), np.arange(len(columns))[:, None, None, None]
    strides = np.r_[np.cumprod(d[:0:-1] + 1)[::-1], 1]
    index = columns[:, :, None] // strides % (d + 1)
    centres = (weights[:, :, None] * index).sum(axis=1)
    # Each difference is between neighbours of a coefficient that has them on all sides.
    inner = (np.minimum(np.maximum(index, 1), d - 1) @ strides)[:, :, None, None]
    ahead, back = strides, strides * (d > 1)
    a, b = np.ix_(range(len(d)), range(len(d)))
    corners = (ahead[a], 0 * b), (0 * a, -back[b]), (0 * a, 0 * b), (ahead[a], -back[b])
    values = [coefficients[rows, np.maximum(inner + i + j, 0)] for i, j in corners]
    bends = np.abs(values[0] + values[1] - values[2] - values[3])
    bends = np.where(a == b, np.abs(values[0] + values[1] - 2 * values[2]) * (d > 1), bends)
    spreads = np.abs(index - centres[:, None]) + _SPILL
    own = index * (d - index) / np.maximum(d - 1, 1) * bends.diagonal(axis1=2, axis2=3)
    shares = own + spreads * (bends @ spreads[..., None])[..., 0]
    return centres / d, (weights[:, :, None] * shares).sum(axis=1) / 2


@cache
def _elevation(low: int, high: int) -> np.ndarray:
    """Takes the coefficients of one degree to those of a higher one. Each column is a mean."""
    matrix = np.zeros((low + 1, high + 1))
    for i, j in np.ndindex(low + 1, high - low + 1):
        matrix[i, i + j] = comb(low, i) * comb(high - low, j) / comb(high, i + j)
    return matrix


def _contracted(stack: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
    """Each tensor times its own matrix on every axis. The axis that is done moves to the end."""
    for one in tables:
        stack = stack.reshape(len(one), one.shape[1], -1).mT @ one
    return stack.reshape(len(stack), -1)
