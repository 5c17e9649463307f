"""Exact numbers and matrices, and what balls can prove about a matrix.

A comparison of balls is true only if it holds for all their members, and never for NaN.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from jaxdesign.rigorous.outcomes import NotProved


def rational(value: float | Fraction) -> fmpq:
    """A float is the rational number that its bits say."""
    return fmpq(*value.as_integer_ratio())


def rational_matrix(array: np.ndarray) -> fmpq_mat:
    return fmpq_mat(
        array.shape[0], array.shape[1], [rational(value) for value in array.ravel().tolist()]
    )


def centres(matrix: arb_mat) -> fmpq_mat:
    if not all(entry.is_finite() for entry in matrix.entries()):
        raise NotProved("the stored numbers are out of range")
    return fmpq_mat(matrix.nrows(), matrix.ncols(), [e.mid().fmpq() for e in matrix.entries()])


def floats(matrix: arb_mat | fmpq_mat) -> np.ndarray:
    entries = [float(entry) for entry in matrix.entries()]
    return np.array(entries).reshape(matrix.nrows(), matrix.ncols())


def balls(array: np.ndarray) -> arb_mat:
    return arb_mat(array.shape[0], array.shape[1], array.ravel().tolist())


def entries(matrix: arb_mat | fmpq_mat) -> np.ndarray:
    """As an array of objects, for slices and entrywise products."""
    return np.array(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def identity(size: int) -> arb_mat:
    return balls(np.eye(size))


def near_root(matrix: np.ndarray) -> np.ndarray:
    """Some F with F Fᵀ near the matrix. Taken exactly, F Fᵀ is semidefinite whatever F is."""
    values, vectors = np.linalg.eigh(matrix / 2 + matrix.T / 2)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def least_squares(matrix: arb_mat, right: arb_mat) -> arb_mat:
    """An approximate solution, which proves nothing."""
    normal = matrix.transpose() * matrix
    return normal.mid().solve((matrix.transpose() * right).mid(), algorithm="approx").mid()


def is_definite(matrix: arb_mat) -> bool:
    """Whether every symmetric member is proved positive definite.

    [[A, B], [Bᵀ, C]] ≻ 0 exactly if A ≻ 0 and C − BᵀA⁻¹B ≻ 0.
    """
    if matrix.nrows() == 1:
        return bool(matrix[0, 0] > 0)
    table, half = entries(matrix), matrix.nrows() // 2
    a, b, c = map(balls, (table[:half, :half], table[:half, half:], table[half:, half:]))
    return is_definite(a) and is_definite(c - b.transpose() * a.solve(b, nonstop=True))


def norm(matrix: arb_mat) -> arb:
    """An upper bound of the Frobenius norm, and so of the spectral norm."""
    return sum((e.abs_upper() ** 2 for e in matrix.entries()), arb(0)).sqrt().upper()


def singular_values(matrix: arb_mat) -> tuple[list[Any], list[Any]]:
    """A lower and an upper bound of each, from a decomposition UΣVᵀ in floating point.

    The singular values of U are within ‖UᵀU − I‖ of 1, and so for V. That bounds those of UΣVᵀ,
    and by Weyl's inequality the matrix's own are within ‖matrix − UΣVᵀ‖ of them.
    """
    if not (scale := norm(matrix)) > 0 or not scale.is_finite():
        raise NotProved("a matrix is zero, or out of range")
    matrix = matrix * (1 / scale)
    left, sizes, right = np.linalg.svd(floats(matrix), full_matrices=False)
    u, v, one = balls(left), balls(right.T), identity(len(sizes))
    miss = norm(matrix - u * balls(np.diag(sizes)) * v.transpose())
    skew = norm(u.transpose() * u - one).max(norm(v.transpose() * v - one))
    shrink, stretch = (1 - skew).max(arb(0)) ** 2, (1 + skew) ** 2
    lows = [(scale * (shrink * size - miss)).lower().max(arb(0)) for size in sizes.tolist()]
    return lows, [(scale * (stretch * size + miss)).upper() for size in sizes.tolist()]
