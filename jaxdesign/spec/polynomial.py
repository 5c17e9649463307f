"""A polynomial in the space's variables, whose coefficients may depend on parameters."""

import itertools
import sys
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.messages import quote
from jaxdesign.spec import symbolic, tree
from jaxdesign.spec.expand import Expander, Terms
from jaxdesign.spec.scalars import exact, read_float

__all__ = ["Polynomial", "Terms", "exponents", "not_finite"]

_LARGEST_FLOAT = int(sys.float_info.max)


def exponents(n: int, degree: int) -> list[tuple[int, ...]]:
    """The monomials in n variables up to a degree: by degree, then x² before xy before y²."""
    return [
        tuple(map(factors.count, range(n)))
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(n), total)
    ]


def not_finite(text: str, values: Mapping[str, float]) -> InputError:
    """The refusal of a text that has no finite real value at these parameter values."""
    setting = ", ".join(f"{name} = {value!r}" for name, value in values.items())
    return InputError(
        f"{quote(text)} has no finite real value{f' at {setting}' if setting else ''}. Look for "
        "a division by zero, an overflow, or a root or logarithm of a number that is not positive."
    )


class Polynomial:
    """An immutable parsed polynomial. Two are equal if they are written alike, spacing aside."""

    def __init__(self, text: str, variables: tuple[str, ...], root: tree.Node) -> None:
        self._text = text
        self._variables = variables
        self._root = root
        self._parameters = frozenset(
            node.name for node in tree.walk(root) if isinstance(node, tree.Parameter)
        )
        # Expanding now refuses an oversized polynomial at the line where the user wrote it.
        self._generic_terms = self._expand(None if self._parameters else {})

    @property
    def text(self) -> str:
        """Text that parses back to this polynomial exactly."""
        return self._text

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the axes."""
        return self._variables

    @property
    def root(self) -> tree.Node:
        """The syntax tree, as written."""
        return self._root

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters that the text uses."""
        return self._parameters

    @cached_property
    def support(self) -> tuple[tuple[int, ...], ...]:
        """The sorted exponents whose coefficient is not zero for every parameter value."""
        return tuple(sorted(self._generic_terms))

    @cached_property
    def degree(self) -> int:
        """The total degree of the support; 0 for the zero polynomial."""
        return max(map(sum, self.support), default=0)

    @cached_property
    def axes(self) -> frozenset[int]:
        """The variables in the support, by their position."""
        return frozenset(axis for e in self.support for axis, power in enumerate(e) if power)

    @cached_property
    def expr(self) -> Any:
        """The SymPy expression, in symbols that carry no assumptions."""
        return symbolic.to_sympy(self._root, self._variables)

    def terms(self, parameters: Mapping[str, float]) -> Terms:
        """The non-zero coefficients by exponent: exact, but for the rounding of irrationals."""
        if not self._parameters:
            return dict(self._generic_terms)
        return self._expand(
            {
                name: read_float(parameters.get(name), f"The parameter {name!r}")
                for name in sorted(self._parameters)
            }
        )

    def constant(self, parameters: Mapping[str, float]) -> Fraction:
        """The constant term, which is the value of a polynomial of degree 0."""
        return self.terms(parameters).get((0,) * len(self._variables), Fraction(0))

    def evaluate(self, points: Any, parameters: Mapping[str, Any], xp: Any = np) -> Any:
        """Values of shape (...) at points of shape (..., n). JAX may trace both arguments."""
        points = xp.asarray(points) * 1.0  # Integer points would overflow in high powers.
        return tree.evaluate(self._root, points, parameters, xp) + xp.zeros_like(points[..., 0])

    def _expand(self, values: Mapping[str, float] | None) -> Terms:
        rational = None if values is None else {name: exact(v) for name, v in values.items()}
        try:
            terms = Expander(self._text, len(self._variables), rational).terms(self._root)
        except ArithmeticError:
            raise not_finite(self._text, values or {}) from None
        if values is not None and any(map(_overflows, terms.values())):
            raise TooLargeError(
                f"{quote(self._text)} has a coefficient above {sys.float_info.max:.1e}, the "
                "largest floating-point number. Use larger units."
            )
        return terms

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return (self._variables, self._root) == (other._variables, other._root)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Of numbers alone, so that it still holds in a process that unpickles it."""
        return hash(frozenset(self._generic_terms.items()))

    def __repr__(self) -> str:
        return f"Polynomial({self._text!r})"


def _overflows(value: Fraction) -> bool:
    return abs(value.numerator) > _LARGEST_FLOAT * value.denominator
