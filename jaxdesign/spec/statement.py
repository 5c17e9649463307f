"""Everything that the user states but the criterion, checked once and stored as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import DesignError, InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.candidates import Candidates, pack, unpack
from jaxdesign.spec.draft import Draft, refuse_categories
from jaxdesign.spec.factors import Categories, Levels
from jaxdesign.spec.limits import MAX_CONSTRAINTS, check_limit
from jaxdesign.spec.model import Model, check_monomial_count
from jaxdesign.spec.names import read_variables
from jaxdesign.spec.outline import Labels, Outline, check_part_count
from jaxdesign.spec.parameters import read_parameters
from jaxdesign.spec.parse import parse_constant, parse_polynomial, parse_range, range_text
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.space import StatedSpace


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

    space: StatedSpace
    model: Model
    moments: tuple[MeanBound, ...]

    @classmethod
    def build(cls, space: Any, model: Any, moments: Any = None) -> "Statement":
        """Check and parse the user's arguments."""
        if not isinstance(space, StatedSpace):
            raise InputError(
                f'The space must be a Space such as Space({{"x": (0, 1)}}), not {quote(space)}.'
            )
        if not isinstance(moments, Mapping | None):
            raise InputError(
                f'The moments must be a dict such as {{"x^2": 0.5}}, not {quote(moments)}.'
            )
        return cls._parse(space, model, list((moments or {}).items()))

    @classmethod
    def _parse(cls, space: StatedSpace, model: Any, means: list[tuple[Any, Any]]) -> "Statement":
        check_limit(len(means), MAX_CONSTRAINTS, "The number of moments", "Use fewer.")
        parsed = Model.build(model, space._scope, space._labels)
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
        """Plain JSON data, from which `from_dict` builds an equal statement.

        The keys "categories" and "table" are there only if the space has any.
        """
        draft, extras = self.space._draft, dict[str, Any]()
        if draft.labels:
            extras["categories"] = {name: list(labels) for name, labels in draft.labels.items()}
        if draft.table is not None:
            extras["table"] = {"rows": len(draft.table.rows), "data": pack(draft.table.rows)}
        return {
            "variables": list(draft.variables),
            "parameters": self.space.parameters,
            **extras,
            "parts": [
                {"constraints": list(texts), "levels": {k: list(v) for k, v in levels.items()}}
                for texts, levels in draft.outlines
            ],
            "model": self.model.to_data(),
            "moments": [
                {"polynomial": b.polynomial.text, "low": _text(b.low), "high": _text(b.high)}
                for b in self.moments
            ],
        }

    @classmethod
    def from_dict(cls, data: Any) -> "Statement":
        """The inverse of `to_dict`. Anything that it cannot have written is an InputError."""
        try:
            optional = {
                key: dict
                for key in ("categories", "table")
                if isinstance(data, dict) and key in data
            }
            *_, model, moments = _fields(
                data,
                variables=list,
                parameters=dict,
                parts=list,
                **optional,
                model=int | list,
                moments=list,
            )
            space = _stored_space(data)
            return cls._parse(space, model, [_stored_mean(moment) for moment in moments])
        except DesignError as error:
            raise InputError(f"The stored problem is damaged. {error}") from None


def _read_bound(term: Any, required: Any, space: StatedSpace) -> MeanBound:
    polynomial = parse_polynomial(term, space._scope)
    what = f"the mean of {polynomial.text}"
    refuse_categories(
        polynomial, space.categories, f"the required mean of {quote(polynomial.text)}"
    )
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


def _fields(data: Any, /, **kinds: Any) -> list[Any]:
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


def _stored_space(data: dict[str, Any]) -> StatedSpace:
    names, parts = read_variables(data["variables"]), data["parts"]
    if not parts or ("table" in data and len(parts) > 1):
        raise InputError("The space has no parts, or has a table and several.")
    check_part_count(len(parts))
    check_keys(data.get("categories", {}), names, "variable")
    labels = {name: _stored_labels(own) for name, own in data.get("categories", {}).items()}
    table = _stored_table(data["table"], names, labels) if "table" in data else None
    outlines = [_stored_outline(part, names, labels) for part in parts]
    if table is not None and outlines[0].levels != labels:
        raise InputError("The levels of a table's part are not the labels of its categories.")
    space = StatedSpace._of(
        Draft(names, read_parameters(data["parameters"]), outlines, labels, table)
    )
    if space.categories != labels:  # Dropping a label would shift the indices in the points.
        raise InputError("A category has a label that no setting takes.")
    return space


def _stored_labels(labels: Any) -> tuple[str, ...]:
    if not isinstance(labels, list) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"The labels must be a list of text, not {quote(labels)}.")
    return Categories(labels).labels


def _stored_table(table: Any, variables: tuple[str, ...], labels: Labels) -> Candidates:
    count, text = _fields(table, rows=int, data=str)
    candidates = Candidates(variables, labels, unpack(text, int(count), len(variables)))
    for name, own in labels.items():
        if not np.isin(candidates.column(name), np.arange(len(own))).all():
            raise InputError(f"The table's column for {name} holds no indices of its labels.")
    return candidates


def _stored_outline(part: Any, variables: tuple[str, ...], labels: Labels) -> Outline:
    texts, stored = _fields(part, constraints=list, levels=dict)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"The constraints must be text, not {quote(texts)}.")
    check_keys(stored, variables, "variable")
    levels: dict[str, tuple[Any, ...]] = {}
    for name, values in stored.items():
        if name in labels:
            levels[name] = _stored_labels(values)
            check_keys(levels[name], labels[name], f"label of {name}:")
        else:
            levels[name] = Levels(values).values
    return Outline(tuple(texts), levels)


def _stored_mean(moment: Any) -> tuple[Any, Any]:
    term, low, high = _fields(moment, polynomial=str, low=str | None, high=str | None)
    return term, (low, high)
