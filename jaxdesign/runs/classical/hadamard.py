"""Hadamard matrices: of signs, with orthogonal columns."""

import numpy as np

from jaxdesign.runs.classical.fields import field, prime_powers

_SYLVESTER = np.array([[1, 1], [1, -1]])


def hadamard(order: int) -> np.ndarray | None:
    """One whose first column is 1, or None. The first multiple of 4 that it misses is 92."""
    if order <= 2:
        return _SYLVESTER[:order, :order]
    if order % 4:
        return None
    if len(prime_powers(order - 1)) == 1:
        matrix = _conference(order - 1) + np.eye(order, dtype=int)  # Paley's first construction
    elif order % 8 == 4 and len(prime_powers(order // 2 - 1)) == 1:
        matrix = np.kron(_conference(order // 2 - 1), _SYLVESTER)  # and his second
        matrix += np.kron(np.eye(order // 2, dtype=int), [[1, -1], [-1, -1]])
    elif (half := hadamard(order // 2)) is not None:
        matrix = np.kron(_SYLVESTER, half)
    else:
        return None
    return matrix * matrix[:, :1]


def _conference(q: int) -> np.ndarray:
    """C with a zero diagonal and CᵀC = q·I: the characters of the differences, with a border.

    It is symmetric if −1 is a square, and else skew.
    """
    own = field(q)
    matrix = np.zeros((q + 1, q + 1), int)
    matrix[0, 1:], matrix[1:, 0] = 1, own.character[own.negatives[1]]
    matrix[1:, 1:] = own.character[own.plus[:, own.negatives]]
    return matrix
