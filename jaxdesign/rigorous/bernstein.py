"""Lower bounds of polynomials on many boxes: their least Bernstein coefficients.

Balls are too slow for so many numbers, so this is floating point with a proved bound on its error.
A coefficient is a sum of products μ·c·Πt: a weight, a Chebyshev coefficient and entries of tables.
Each c and t is rounded once from its exact value. If no product passes through more than n
roundings, in whatever order the sums are taken, the error is at most nu / (1 − nu) · Σ |μ·c·Πt|
for the unit roundoff u, since each rounding is a factor 1 + δ with |δ| <= u.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from math import comb

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_poly

from jaxdesign.rigorous.matrices import rational
from jaxdesign.rigorous.polynomials import Poly, in_chebyshev

# 2u. The second u covers 1 / (1 − nu), and the rounding of the bound itself.
_TWO_ROUNDOFFS = 2.0**-52
# Each |c| counts as at least this and each |t| as at least 1, so the bound covers underflow too.
_FLOOR = 2.0**-900
# So many coefficients at a time stay in the processor's cache.
_CHUNK = 2**17


def tensor(polynomial: Poly, axes: Sequence[int], degrees: Sequence[int]) -> np.ndarray:
    """Its Chebyshev coefficients, flattened. It must have no other axes, and no higher degrees."""
    array = np.zeros([degree + 1 for degree in degrees])
    for orders, c in in_chebyshev(polynomial).items():
        own = tuple(orders[axis] for axis in axes)
        assert sum(own) == sum(orders)
        array[own] = _rounded(c)
    return array.ravel()


def are_positive(
    tensors: np.ndarray,
    weights: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    degrees: Sequence[int],
    factors: np.ndarray,
) -> bool:
    """Whether each row of `weights` combines the tensors to a polynomial >= 0 on its own box.

    Each tensor is first multiplied by its factor, an index into 1, t₁, 1 − t₁, t₂, …, where t runs
    from 0 to 1 across the box. Its degree on that axis must leave room for that.
    """
    roundings = 2 * len(tensors) + 1 + sum(degree + 2 for degree in degrees)
    step, sizes = max(_CHUNK // tensors.shape[1], 1), np.abs(tensors) + _FLOOR
    for start in range(0, len(weights), step):
        own, lows, highs = (array[start : start + step] for array in (weights, low, high))
        total, errors = np.zeros((len(own), tensors.shape[1])), np.zeros((len(own), 1))
        for factor in np.unique(factors).tolist():
            terms = factors == factor
            if not len(rows := np.flatnonzero(own[:, terms].any(axis=1))):
                continue
            shares = own[rows][:, terms]
            part, size = shares @ tensors[terms], np.abs(shares) @ sizes[terms] + _FLOOR
            for axis, degree in enumerate(degrees):
                ends = zip(lows[rows, axis].tolist(), highs[rows, axis].tolist(), strict=True)
                side = factor - 2 * axis if factor - 2 * axis in (1, 2) else 0
                tables = np.array([_table(a, b, degree, side) for a, b in ends])
                part = _contracted(part, tables)
                size = _contracted(size, np.abs(tables).max(axis=2, keepdims=True, initial=1.0))
            total[rows] += part
            errors[rows] += roundings * _TWO_ROUNDOFFS * size
        if not (np.isfinite(total).all() and (total >= errors).all()):
            return False
    return True


def _contracted(stack: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """Each tensor's first axis through its own table. That axis becomes the last."""
    return (stack.reshape(len(stack), tables.shape[1], -1).mT @ tables).reshape(len(stack), -1)


@lru_cache(maxsize=2**15)
def _table(low: float, high: float, degree: int, side: int) -> np.ndarray:
    """Row j has the Bernstein coefficients on the interval of Tⱼ times 1, t or 1 − t, by `side`."""
    line = fmpq_poly([rational(low), rational(high) - rational(low)])
    factor = fmpq_poly([[1], [0, 1], [1, -1]][side])
    powers = [fmpq_poly(fmpz_poly.chebyshev_t(j))(line) * factor for j in range(degree + 1)]
    rows = fmpq_mat([[one[k] for k in range(degree + 1)] for one in powers])
    exact = (rows * _from_powers(degree)).entries()
    return np.array([_rounded(entry) for entry in exact]).reshape(degree + 1, -1)


@cache
def _from_powers(degree: int) -> fmpq_mat:
    """On [0, 1], tᵏ has the Bernstein coefficients C(i, k) / C(degree, k)."""
    places = range(degree + 1)
    return fmpq_mat([[fmpq(comb(i, k), comb(degree, k)) for i in places] for k in places])


def _rounded(value: fmpq) -> float:
    """Python divides integers to the nearest float."""
    return int(value.p) / int(value.q)
