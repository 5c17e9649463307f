"""Everything that the user states but the criterion, checked once and stored as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import DesignError, InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.limits import MAX_CONSTRAINTS, check_limit
from jaxdesign.spec.model import Model, check_monomial_count
from jaxdesign.spec.names import read_variables
from jaxdesign.spec.parameters import read_parameters
from jaxdesign.spec.parse import parse_constant, parse_polynomial, parse_range, range_text
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.space import Levels, Outline, Space, space_from_outlines


@dataclass(frozen=True)
class MeanBound:
    """Limits of degree 0 on the mean of a polynomial. `low is high` for a fixed mean."""

    polynomial: Polynomial
    low: Polynomial | None
    high: Polynomial | None
    source: str


@dataclass(frozen=True)
class Statement:
    """A space, a model, and the means that the design must have."""

    space: Space
    model: Model
    moments: tuple[MeanBound, ...]

    @classmethod
    def build(cls, space: Any, model: Any, moments: Any = None) -> "Statement":
        """Check and parse the user's arguments."""
        if not isinstance(space, Space):
            raise InputError(
                f'The space must be a Space such as Space({{"x": (0, 1)}}), not {quote(space)}.'
            )
        if not isinstance(moments, Mapping | None):
            raise InputError(
                f'The moments must be a dict such as {{"x^2": 0.5}}, not {quote(moments)}.'
            )
        return cls._parse(space, model, list((moments or {}).items()))

    @classmethod
    def _parse(cls, space: Space, model: Any, means: list[tuple[Any, Any]]) -> "Statement":
        check_limit(len(means), MAX_CONSTRAINTS, "The number of moments", "Use fewer.")
        parsed = Model.build(model, space._scope)
        bounds = tuple(_read_bound(term, required, space) for term, required in means)
        ends = [end for b in bounds for end in (b.polynomial, b.low, b.high) if end is not None]
        for polynomial in (*(parsed.terms or ()), *ends):
            polynomial.terms(space.parameters)  # Refuses a default such as a = 0 in x/a.
        return cls(space, parsed, bounds)

    def parameter_values(self, overrides: Mapping[Any, Any] | None = None) -> dict[str, float]:
        """The value of every parameter: its default, unless `overrides` sets it."""
        values = self.space.parameters | read_parameters(overrides, self.space.parameters)
        for part in self.space._parts:
            part.check_conditions(values)
        return values

    def polynomial(self, term: Any) -> Polynomial:
        """Parse text or a SymPy expression in the names of this space."""
        return parse_polynomial(term, self.space._scope)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, from which `from_dict` builds an equal statement."""
        terms = self.model.terms
        return {
            "variables": list(self.space.variables),
            "parameters": self.space.parameters,
            "parts": [
                {"constraints": list(texts), "levels": {k: list(v) for k, v in levels.items()}}
                for texts, levels in self.space._outlines
            ],
            "model": self.model.degree if terms is None else [term.text for term in terms],
            "moments": [
                {"polynomial": b.polynomial.text, "low": _text(b.low), "high": _text(b.high)}
                for b in self.moments
            ],
        }

    @classmethod
    def from_dict(cls, data: Any) -> "Statement":
        """The inverse of `to_dict`. Anything that it cannot have written is an InputError."""
        try:
            variables, parameters, parts, model, moments = _fields(
                data, variables=list, parameters=dict, parts=list, model=int | list, moments=list
            )
            if not parts:
                raise InputError("The space has no parts.")
            names = read_variables(variables)
            space = space_from_outlines(names, parameters, [_outline(p, names) for p in parts])
            return cls._parse(space, model, [_stored_mean(moment) for moment in moments])
        except DesignError as error:
            raise InputError(f"The stored problem is damaged. {error}") from None


def _read_bound(term: Any, required: Any, space: Space) -> MeanBound:
    polynomial = parse_polynomial(term, space._scope)
    what = f"the mean of {polynomial.text}"
    if polynomial.degree == 0:
        raise InputError(
            f"{quote(polynomial.text)} is constant, so no design can change its mean. "
            "Leave it out of the moments."
        )
    check_monomial_count(len(space.variables), (polynomial.degree + 1) // 2)
    if np.iterable(required) and not isinstance(required, str):
        low, high = parse_range(required, space._scope, space.parameters, what)
    else:
        low = high = parse_constant(required, space._scope, f"The value for {what}")
    if low is None and high is None:
        raise InputError(f"Both sides of {what} are open. Give a limit, or leave it out.")
    return MeanBound(polynomial, low, high, range_text(f"mean({polynomial.text})", low, high))


def _text(end: Polynomial | None) -> str | None:
    return None if end is None else end.text


def _fields(data: Any, **kinds: Any) -> list[Any]:
    """The values of a dict that must have exactly these keys, with values of these types."""
    if not isinstance(data, dict):
        raise InputError(f"Expected the keys {', '.join(kinds)}, but found {quote(data)}.")
    check_keys(data, kinds, "key")
    for key, kind in kinds.items():
        if key not in data:
            raise InputError(f"The key {key!r} is missing.")
        if not isinstance(data[key], kind):
            raise InputError(f"The key {key!r} cannot hold {quote(data[key])}.")
    return [data[key] for key in kinds]


def _outline(part: Any, variables: tuple[str, ...]) -> Outline:
    texts, levels = _fields(part, constraints=list, levels=dict)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"The constraints must be text, not {quote(texts)}.")
    check_keys(levels, variables, "variable")
    return tuple(texts), {name: Levels(values).values for name, values in levels.items()}


def _stored_mean(moment: Any) -> tuple[Any, Any]:
    term, low, high = _fields(moment, polynomial=str, low=str | None, high=str | None)
    return term, (low, high)
