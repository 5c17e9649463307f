"""Monomials in the order of a full model."""

from itertools import combinations_with_replacement

import numpy as np


def exponents(n: int, degree: int) -> np.ndarray:
    """One row for each monomial in n variables, by degree and then lexicographically."""
    factors = (f for t in range(degree + 1) for f in combinations_with_replacement(range(n), t))
    return np.array([np.bincount(np.array(f, int), minlength=n) for f in factors])


def parents(powers: np.ndarray) -> list[tuple[int, int]]:
    """For each monomial after 1: an axis, and the earlier monomial that the axis multiplies."""
    rows = {tuple(e): row for row, e in enumerate(powers)}
    unit = np.eye(powers.shape[1], dtype=int)
    axes = powers[1:].argmax(axis=1)
    return [(int(i), rows[tuple(e - unit[i])]) for i, e in zip(axes, powers[1:], strict=True)]
