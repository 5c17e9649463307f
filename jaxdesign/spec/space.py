"""The design space: the settings at which an experiment can be run."""

import itertools
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.messages import quote
from jaxdesign.spec import membership, tree
from jaxdesign.spec.limits import MAX_LEVELS, MAX_PARTS, check_limit
from jaxdesign.spec.names import Scope, check_distinct, is_sympy, read_list, read_variables
from jaxdesign.spec.parameters import read_parameters
from jaxdesign.spec.parse import constraint_texts, parse_constant, parse_range, range_text
from jaxdesign.spec.part import Part
from jaxdesign.spec.polygon import polygon_constraints
from jaxdesign.spec.scalars import number_text, read_float
from jaxdesign.tables.points import read_points

NamedLevels = dict[str, tuple[float, ...]]
# What defines a part, whatever the order of the variables: its constraints and its levels.
Outline = tuple[tuple[str, ...], NamedLevels]


@dataclass(frozen=True, init=False, repr=False)
class Levels:
    """The only values that a discrete factor can take, as in `Levels(-1, 0, 1)`."""

    values: tuple[float, ...]

    def __init__(self, *values: Any) -> None:
        if len(values) == 1 and np.iterable(values[0]) and not isinstance(values[0], str):
            values = tuple(itertools.islice(values[0], MAX_LEVELS + 1))
        if not values:
            raise InputError("Levels needs at least one value, as in Levels(-1, 0, 1).")
        check_limit(len(values), MAX_LEVELS, "The number of levels", "Use a range with a step.")
        distinct = {read_float(value, "A level") for value in values}
        object.__setattr__(self, "values", tuple(sorted(distinct)))

    def __repr__(self) -> str:
        return f"Levels({', '.join(map(number_text, self.values))})"


class Space:
    """A region given by polynomial constraints, in the user's own units.

    Args:
        variables: Names or SymPy symbols, or a dict from each to `(low, high)`, `Levels` or None.
        constraints: Text such as `"0.2 <= x + y <= 0.8"`, or SymPy relations.
        parameters: Default values of further names that constraints and ranges may use.

    `a & b` intersects two spaces and `a | b` unites them; both match variables by name.
    """

    _variables: tuple[str, ...]
    _defaults: dict[str, float]
    _parts: tuple[Part, ...]
    # The labels of each category, by its axis. A part's levels there are indices of labels.
    _labels: dict[int, tuple[str, ...]]

    def __init__(
        self, variables: Any, constraints: Any = (), *, parameters: Mapping[Any, Any] | None = None
    ) -> None:
        self._variables = read_variables(variables)
        self._defaults = read_parameters(parameters)
        self._labels = {}
        check_distinct(self._scope.names)
        ranges, levels = _read_domains(variables, self._scope, self._defaults)
        self._set_parts([((*ranges, *_read_constraints(constraints, self._scope)), levels)])

    @classmethod
    def ball(
        cls, variables: Any, radius: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The points within `radius` of the origin."""
        return cls(variables, parameters=parameters)._round("<=", radius)

    @classmethod
    def sphere(
        cls, variables: Any, radius: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The points at exactly `radius` from the origin."""
        return cls(variables, parameters=parameters)._round("==", radius)

    @classmethod
    def mixture(
        cls, variables: Any, total: Any = 1, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """Amounts that are not negative and add up to `total`."""
        base = cls(variables, parameters=parameters)
        balance = f"{' + '.join(base.variables)} == {base._positive(total, 'The total')}"
        return base._cut([[*(f"{name} >= 0" for name in base.variables), balance]])

    @classmethod
    def polygon(
        cls, variables: Any, vertices: Any, *, parameters: Mapping[Any, Any] | None = None
    ) -> "Space":
        """The polygon with these vertices, in order around its boundary. It need not be convex."""
        base = cls(variables, parameters=parameters)
        return base._cut(polygon_constraints(vertices, base._scope, base._defaults))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of a point's coordinates."""
        return self._variables

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter."""
        return dict(self._defaults)

    def contains(self, points: Any) -> Any:
        """Whether each point of shape (..., n) lies in the space, up to rounding errors."""
        array = read_points(points, self._variables)
        inside = membership.contains(self._parts, array, self._defaults)
        return inside if inside.ndim else bool(inside)

    def __and__(self, other: "Space") -> "Space":
        if not isinstance(other, Space):
            return NotImplemented
        _check_part_count(len(self._parts) * len(other._parts))
        pairs = itertools.product(self._outlines, other._outlines)
        outlines = [both for pair in pairs if (both := _intersect(*pair)) is not None]
        if not outlines:
            raise EmptySpaceError(
                "The two spaces give a variable levels that have no value in common. "
                "Use | to allow the levels of either."
            )
        return _join(self, other, outlines)

    def __or__(self, other: "Space") -> "Space":
        if not isinstance(other, Space):
            return NotImplemented
        if unshared := sorted(set(self._variables) ^ set(other._variables)):
            raise InputError(
                f"Only one side of the union has {', '.join(unshared)}. "
                "Give both spaces the same variables."
            )
        return _join(self, other, self._outlines + other._outlines)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Space):
            return NotImplemented
        same_names = self._variables == other._variables and self._defaults == other._defaults
        return same_names and self._parts == other._parts

    def __hash__(self) -> int:
        return hash((self._variables, self._parts))

    def __repr__(self) -> str:
        return " | ".join(self._outline_repr(*outline) for outline in self._outlines)

    def _outline_repr(self, texts: tuple[str, ...], levels: NamedLevels) -> str:
        domains = {v: Levels(*levels[v]) if v in levels else None for v in self._variables}
        parameters = f", parameters={self._defaults}" if self._defaults else ""
        return f"Space({domains if levels else list(domains)}, {list(texts)}{parameters})"

    @property
    def _scope(self) -> Scope:
        return Scope(self._variables, tuple(self._defaults))

    @property
    def _outlines(self) -> list[Outline]:
        return [(part.texts, part.named_levels(self._variables)) for part in self._parts]

    def _set_parts(self, outlines: list[Outline]) -> None:
        _check_part_count(len(outlines))
        parts = (Part.build(texts, levels, self._scope) for texts, levels in outlines)
        self._parts = tuple(dict.fromkeys(parts))
        for part in self._parts:
            part.check_conditions(self._defaults)
            for polynomial in part.polynomials:
                polynomial.terms(self._defaults)  # Refuses a default such as a = 0 in x/a.

    def _cut(self, pieces: list[list[str]]) -> "Space":
        """The union of the pieces that each list of constraints cuts from this one-part space."""
        [(texts, levels)] = self._outlines
        outlines = [((*texts, *piece), levels) for piece in pieces]
        return space_from_outlines(self._variables, self._defaults, outlines)

    def _round(self, relation: str, radius: Any) -> "Space":
        text = self._positive(radius, "The radius")
        squares = " + ".join(f"{name}^2" for name in self._variables)
        return self._cut([[f"{squares} {relation} {text if text.isalnum() else f'({text})'}^2"]])

    def _positive(self, value: Any, what: str) -> str:
        constant = parse_constant(value, self._scope, what)
        if constant.constant(self._defaults) <= 0:
            raise InputError(f"{what} must be positive, and {quote(constant.text)} is not.")
        return constant.text


def space_from_outlines(variables: Any, parameters: Any, outlines: list[Outline]) -> Space:
    """The union of the parts that the outlines define."""
    space = Space(variables, parameters=parameters)
    space._set_parts(outlines)
    return space


def _check_part_count(count: int) -> None:
    check_limit(count, MAX_PARTS, "The number of parts in the union", "Use fewer, larger parts.")


def _read_domains(
    variables: Any, scope: Scope, defaults: Mapping[str, float]
) -> tuple[list[str], NamedLevels]:
    """The ranges, as text, and the levels that a dict of variables gives."""
    ranges: list[str] = []
    levels: NamedLevels = {}
    domains = variables.values() if isinstance(variables, Mapping) else ()
    for name, domain in zip(scope.variables, domains, strict=False):
        if isinstance(domain, Levels):
            levels[name] = domain.values
        elif isinstance(domain, Set) or (isinstance(domain, list | tuple) and len(domain) > 2):
            raise InputError(
                f"The range of {name} must be a pair (low, high), not {quote(domain)}. "
                "Give discrete values as Levels(...)."
            )
        elif domain is not None:
            low, high = parse_range(domain, scope, defaults, name)
            if low is not None or high is not None:
                ranges.append(range_text(name, low, high))
    return ranges, levels


def _read_constraints(constraints: Any, scope: Scope) -> list[str]:
    items: Iterable[Any]
    if constraints is None:
        items = []
    elif isinstance(constraints, str | bool) or is_sympy(constraints):
        items = [constraints]
    elif isinstance(constraints, Set):
        items = sorted(constraints, key=str)  # The same call must give the same design.
    else:
        items = read_list(constraints, "The constraints", '["x^2 + y^2 <= 1"]')
    return [text for item in items for text in constraint_texts(item, scope)]


def _intersect(first: Outline, second: Outline) -> Outline | None:
    """The outline of the common points, or None if the levels already leave none."""
    levels = first[1] | second[1]
    for name in first[1].keys() & second[1].keys():
        levels[name] = tuple(value for value in first[1][name] if value in second[1][name])
    return (first[0] + second[0], levels) if all(levels.values()) else None


def _join(first: Space, second: Space, outlines: list[Outline]) -> Space:
    """A space over the names of both, with the variables of the first in front."""
    for name, value in first._defaults.items():
        if (other := second._defaults.get(name, value)) != value:
            raise InputError(
                f"The parameter {name!r} is {value!r} in one space and {other!r} in the other. "
                "Give it one default, or use two names."
            )
    for space, partner in ((first, second), (second, first)):
        _check_constant_pi(space, set(partner._scope.names) - set(space._scope.names))
    variables = list(dict.fromkeys(first.variables + second.variables))
    return space_from_outlines(variables, first._defaults | second._defaults, outlines)


def _check_constant_pi(space: Space, new_names: set[str]) -> None:
    """Constraints are read again under the joint names, where π must keep its meaning."""
    roots = (polynomial.root for part in space._parts for polynomial in part.polynomials)
    if new_names & {"pi", "π"} and any(tree.PI in tree.walk(root) for root in roots):
        raise InputError(
            "One space uses pi as the constant, and the other declares it as a name. Rename it."
        )
