"""The criteria as users name them, and what each becomes once it meets a model."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np

from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power
from jaxdesign.criteria.units import Units, square_root
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.names import read_list
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.statement import Statement

_LETTERS = {"D": 0.0, "G": 0.0, "A": -1.0, "E": -math.inf}
# Within this distance of 0, φ_q and D agree to rounding.
_NEARLY_D = 1e-14


class Choice(ABC):
    """A subclass with a `name` is read from and saved as {name: argument}."""

    name: str
    needs_uniform: ClassVar[bool] = False  # whether `bind` asks for the uniform law
    _by_name: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Choice._by_name[cls.name.lower()] = cls

    @abstractmethod
    def bind(self, units: Units) -> Criterion:
        """The criterion on the user's regressors, as a function of M in the basis b."""

    @abstractmethod
    def to_data(self) -> Any:
        """Plain JSON data that `read` takes."""

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        """Whether a reflection that keeps the space and the model's span keeps the value too.

        It multiplies the regressors by `signs`. That is None if it mixes them.
        """
        return False

    @property
    def kind(self) -> Hashable:
        """Equal for choices that can share a compiled program."""
        return self.name

    def stated(self, statement: Statement) -> Self:
        """The choice with any text in it read in the names of this problem."""
        return self

    @staticmethod
    def read(criterion: Any, statement: Statement) -> "Choice":
        """Read a letter, a number, a choice, or a table such as {"c": [1, 2]} from a file."""
        if isinstance(criterion, Mapping) and len(criterion) == 1:
            [(key, argument)] = criterion.items()
            kind = Choice._by_name.get(str(key).lower())
            criterion = kind(argument) if kind else criterion
        if isinstance(criterion, Choice):
            return criterion.stated(statement)
        letter = criterion.strip().upper() if isinstance(criterion, str) else None
        if letter == "I":
            return Integrated()
        return Kiefer(read_q(criterion), letter if letter in _LETTERS else None)

    def __str__(self) -> str:
        return self.name


class Kiefer(Choice):
    """φ_q of the information on all the coefficients: D, G, A, E or any q <= 1."""

    def __init__(self, q: float, letter: str | None) -> None:
        self.q = q
        self.name = letter or next((k for k, v in _LETTERS.items() if v == q), f"φ_{q:g}")

    def bind(self, units: Units) -> Criterion:
        if abs(self.q) < _NEARLY_D:
            return Determinant(2 * units.log_determinant / len(units.texts))
        factor, xp = units.kiefer_factor(self.q), units.xp
        if self.q > -np.inf:
            return Power.of(self.q, factor, 0.0, xp)
        size = xp.linalg.norm(factor)
        return LeastEigenvalue(factor / size, -2 * xp.log(size))

    def to_data(self) -> Any:
        return self.name if self.name in _LETTERS else self.q

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        return self.q == 0 or signs is not None

    @property
    def kind(self) -> Hashable:
        return self.name if self.name in _LETTERS else np.sign(self.q)


class Integrated(Choice):
    """I: the value is 1 / the mean of fᵀM⁻¹f over the space."""

    needs_uniform = True

    def __init__(self) -> None:
        self.name = "I"

    def bind(self, units: Units) -> Criterion:
        return _summed_variance(units.uniform_root(), units)

    def to_data(self) -> Any:
        return self.name

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        return True


class C(Choice):
    """Estimate cᵀβ as precisely as possible. The value is 1 / cᵀM⁻c."""

    name = "c"

    def __init__(self, vector: Any) -> None:
        self._vector = _read_array(vector, 1, "The vector of the c criterion")

    def bind(self, units: Units) -> Criterion:
        _check_length(self, len(self._vector), units)
        return _summed_variance(units.combinations(self._vector[:, None]), units)

    def to_data(self) -> Any:
        return {self.name: self._vector.tolist()}

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        return signs is not None and len(set(signs[self._vector != 0])) == 1

    def __repr__(self) -> str:
        return f"C({self._vector.tolist()})"


class L(Choice):
    """Minimise trace(K M⁻) for a positive semidefinite K. The value is 1 / trace(K M⁻)."""

    name = "L"

    def __init__(self, matrix: Any) -> None:
        self._matrix = _read_array(matrix, 2, "The matrix of the L criterion")
        square_root(self._matrix)

    def bind(self, units: Units) -> Criterion:
        _check_length(self, len(self._matrix), units)
        return _summed_variance(units.congruent_root(self._matrix), units)

    def to_data(self) -> Any:
        return {self.name: self._matrix.tolist()}

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        return signs is not None and not self._matrix[signs[:, None] != signs].any()

    def __repr__(self) -> str:
        return f"L({self._matrix.tolist()})"


class Ds(Choice):
    """D-optimality for the coefficients of some of the model's terms, whatever the others are."""

    name = "Ds"
    _polynomials: tuple[Polynomial, ...]

    def __init__(self, terms: Any) -> None:
        self._terms = tuple(read_list(terms, "The terms of the Ds criterion", '["x^2", "x^3"]'))
        if not self._terms:
            raise InputError('The Ds criterion needs at least one term, as in Ds(["x^2"]).')

    def stated(self, statement: Statement) -> Self:
        parsed = copy(self)
        parsed._polynomials = tuple(map(statement.polynomial, self._terms))
        return parsed

    def bind(self, units: Units) -> Criterion:
        """det(Kᵀ M⁻ K) depends only on the span of the columns K, and on their volume."""
        axes, log_volume = units.subspace(units.positions(self._polynomials))
        return Power(np.float64(0), axes, -2 * log_volume / axes.shape[1])

    def to_data(self) -> Any:
        return {self.name: [term.text for term in self._polynomials]}

    def is_invariant(self, signs: np.ndarray | None) -> bool:
        return signs is not None

    def __repr__(self) -> str:
        return f"Ds({list(self._terms)})"


def _summed_variance(factor: Any, units: Units) -> Power:
    """1 / trace(Fᵀ M⁻ F). φ₋₁ averages over the columns, where this adds them up."""
    return Power.of(-1.0, factor, -np.log(factor.shape[1]), units.xp)


def _check_length(choice: Choice, length: int, units: Units) -> None:
    if length != len(units.texts):
        raise InputError(
            f"The {choice.name} criterion needs one entry for each of the model's "
            f"{len(units.texts)} terms, {', '.join(units.texts)}, but has {length}."
        )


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


def _read_array(value: Any, dimensions: int, what: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != dimensions or not np.isfinite(array).all() or not array.any():
        form = "a list" if dimensions == 1 else "a square table"
        raise InputError(f"{what} must be {form} of finite numbers, not all 0: got {quote(value)}.")
    return array
