"""Linear algebra in rational numbers, for the steps where raw units defeat floating point."""

from fractions import Fraction
from math import log
from typing import Any

import numpy as np

from jaxdesign.errors import TooLargeError

# The root of the largest float, with room for a sum of squares.
_LARGEST = 1e150


def fractions(matrix: np.ndarray) -> np.ndarray:
    """The same numbers, as an array of Fractions."""
    return np.frompyfunc(Fraction, 1, 1)(matrix)


def rounded(matrix: np.ndarray) -> np.ndarray:
    """An array of Fractions or floats as floats, whose squares are in range too."""
    if not (np.abs(matrix) < _LARGEST).all():
        raise TooLargeError(
            "The regressors are out of the range of floating-point numbers in these units. "
            "Use units in which the variables are nearer to 1, or a lower degree."
        )
    return matrix.astype(float)


def log_size(number: Fraction) -> float:
    return log(abs(number.numerator)) - log(number.denominator)


def binomials(monomials: Any, centre: Any, half: Any, xp: Any = np) -> Any:
    """The coefficients of each (centre + half·z)^α on the monomials z^β, also in Fractions."""
    powers = np.array(monomials)
    matrix: Any = 1
    with np.errstate(over="ignore", invalid="ignore"):
        for column, c, h in zip(powers.T, centre, half, strict=True):
            table = [h**0 * np.eye(column.max() + 1, dtype=int)[0]]
            for _ in range(column.max()):
                table.append(c * table[-1] + h * xp.roll(table[-1], 1))
            matrix = xp.stack(table)[column[:, None], column] * matrix
    return matrix


def invert_lower(lower: np.ndarray) -> np.ndarray:
    inverse = fractions(np.eye(len(lower)))
    for i, row in enumerate(lower):
        for j in np.flatnonzero(row[:i]):
            inverse[i] -= row[j] * inverse[j]
        inverse[i] /= row[i]
    return inverse


def decompose(matrix: np.ndarray) -> tuple[np.ndarray, list[Any], np.ndarray]:
    """X, d and Y with matrix = X·diag(d)·Y, for independent columns, by complete pivoting.

    All the bad conditioning is in d, so X and Y lose nothing by being rounded. det Y = ±1.
    """
    rest, columns, pivots, rows = matrix.copy(), [], [], []
    for _ in range(matrix.shape[1]):
        i, j = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        pivot, column, row = rest[i, j], rest[:, j].copy(), rest[i] / rest[i, j]
        pivots.append(pivot)
        columns.append(column / pivot)
        rows.append(row)
        down, across = np.flatnonzero(column), np.flatnonzero(row)
        rest[np.ix_(down, across)] -= np.outer(column[down], row[across])
    return rounded(np.array(columns).T), pivots, rounded(np.array(rows))


def graded_root(matrix: np.ndarray) -> np.ndarray:
    """G with G Gᵀ = matrix·matrixᵀ, well-conditioned but for the lengths of its columns.

    A product with G keeps even its least singular values to a few units in the last place.
    """
    left, pivots, right = decompose(matrix)
    return (left * rounded(np.array(pivots))) @ np.linalg.qr(right.T).R.T
