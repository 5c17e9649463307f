"""The criterion as the user names it, before it meets a model."""

import math
import numbers
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.names import read_list
from jaxdesign.spec.statement import Statement

_LETTERS = {"D": 0.0, "G": 0.0, "A": -1.0, "E": -math.inf}
# Asymmetry and negative eigenvalues up to this relative size are rounding.
_ROUNDING = 1e-10


class C:
    """Estimate cᵀβ as precisely as possible. The value is 1 / cᵀM⁻c."""

    def __init__(self, vector: Any) -> None:
        self._vector = _read_array(vector, 1, "The vector of the c criterion")

    def __repr__(self) -> str:
        return f"C({self._vector.tolist()})"


class L:
    """Minimise trace(K M⁻) for a positive semidefinite K. The value is 1 / trace(K M⁻)."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = _read_array(matrix, 2, "The matrix of the L criterion")
        square_root(self._matrix)

    def __repr__(self) -> str:
        return f"L({self._matrix.tolist()})"


class Ds:
    """D-optimality for the coefficients of some of the model's terms, whatever the others are."""

    def __init__(self, terms: Any) -> None:
        self._terms = tuple(read_list(terms, "The terms of the Ds criterion", '["x^2", "x^3"]'))
        if not self._terms:
            raise InputError('The Ds criterion needs at least one term, as in Ds(["x^2"]).')

    def __repr__(self) -> str:
        return f"Ds({list(self._terms)})"


@dataclass(frozen=True, eq=False)
class Choice:
    """φ_q of the information on some combinations of the coefficients.

    `name` is a letter or "q". `argument` is the vector of c, the matrix of L or the terms of Ds.
    """

    name: str
    q: float
    argument: Any = None

    @classmethod
    def read(cls, criterion: Any, statement: Statement) -> "Choice":
        """Read a letter, a number, C, L or Ds, or a table such as {"c": [1, 2]} from a file."""
        if isinstance(criterion, Mapping) and len(criterion) == 1:
            [(key, argument)] = criterion.items()
            kind = {"c": C, "l": L, "ds": Ds}.get(str(key).lower())
            criterion = kind(argument) if kind else criterion
        if isinstance(criterion, C):
            return cls("c", -1.0, criterion._vector)
        if isinstance(criterion, L):
            return cls("L", -1.0, criterion._matrix)
        if isinstance(criterion, Ds):
            return cls("Ds", 0.0, tuple(map(statement.polynomial, criterion._terms)))
        if isinstance(criterion, str) and (letter := criterion.strip().upper()) in {*_LETTERS, "I"}:
            return cls(letter, _LETTERS.get(letter, -1.0))
        q = read_q(criterion)
        return cls(next((k for k, v in _LETTERS.items() if v == q), "q"), q)

    def to_data(self) -> Any:
        """Plain JSON data that `read` takes."""
        if self.name == "Ds":
            return {"Ds": [term.text for term in self.argument]}
        if self.argument is not None:
            return {self.name: self.argument.tolist()}
        return self.q if self.name == "q" else self.name

    def __str__(self) -> str:
        return f"φ_{self.q:g}" if self.name == "q" else self.name


def read_q(q: Any) -> float:
    """Kiefer's exponent from a letter or a number."""
    if isinstance(q, str):
        with suppress(ValueError):
            q = float(_LETTERS.get(q.strip().upper(), q))
    if isinstance(q, np.ndarray) and q.ndim == 0:
        q = q.item()
    if isinstance(q, bool) or not isinstance(q, numbers.Real):
        raise InputError(
            f'Unknown criterion {quote(q)}. Use "D", "A", "E", "G", "I", a number q <= 1, or '
            "criteria.C, criteria.L or criteria.Ds (in a file: {c = [...]}, {L = [[...]]} or "
            "{Ds = [...]})."
        )
    if not float(q) <= 1:
        raise InputError(
            f"The criterion q = {q} is not allowed: φ_q is concave only for q <= 1. "
            "Use 0 for D, -1 for A or -inf for E."
        )
    return float(q)


def square_root(matrix: np.ndarray) -> np.ndarray:
    """F with F Fᵀ = matrix and independent columns. Refuses what is not semidefinite."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The matrix of the L criterion must be square, not {matrix.shape}.")
    # The rank is judged at unit diagonal, so that the user's units do not decide it.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    unit = matrix / scale / scale[:, None]
    values, vectors = np.linalg.eigh(unit)
    if np.abs(unit - unit.T).max() > _ROUNDING or values[0] < -_ROUNDING * values[-1]:
        raise InputError(
            "The matrix of the L criterion must be symmetric and positive semidefinite, "
            "such as c cᵀ or a sum of such terms."
        )
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def _read_array(value: Any, dimensions: int, what: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != dimensions or not np.isfinite(array).all() or not array.any():
        form = "a list" if dimensions == 1 else "a square table"
        raise InputError(f"{what} must be {form} of finite numbers, not all 0: got {quote(value)}.")
    return array
