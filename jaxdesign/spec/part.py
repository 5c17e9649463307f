"""One member of a union: the points that satisfy a list of constraints."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_CONSTRAINTS, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import Relation, parse_relations
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.row_finder import RowFinder


@dataclass(frozen=True)
class Constraint:
    """A polynomial that is >= 0 or == 0, and the user's text for messages."""

    polynomial: Polynomial
    source: str


@dataclass(frozen=True)
class Part:
    """A basic closed set. `texts` and `levels` define it, and the rest is parsed from them.

    A relation among parameters alone is no constraint on the points. It is kept, with its text,
    among the `conditions` that parameter values must meet.
    """

    texts: tuple[str, ...]
    levels: dict[int, tuple[float, ...]] = field(hash=False)
    inequalities: tuple[Constraint, ...]
    equalities: tuple[Constraint, ...]
    conditions: tuple[tuple[Relation, str], ...]
    # The distinct rows of a list of candidates, shape (ℓ, n), if the part is one. Its constraints
    # choose among them. Such a part is the only one of its space.
    table: np.ndarray | None = field(default=None, compare=False)

    @classmethod
    def build(
        cls,
        texts: Iterable[str],
        levels: Mapping[str, tuple[float, ...]],
        scope: Scope,
        table: np.ndarray | None = None,
    ) -> "Part":
        """Parse the constraints, and file the levels of each named variable under its axis."""
        texts = tuple(dict.fromkeys(texts))
        check_limit(len(texts), MAX_CONSTRAINTS, "The number of constraints", "Use fewer.")
        by_index = {i: levels[name] for i, name in enumerate(scope.variables) if name in levels}
        inequalities: list[Constraint] = []
        equalities: list[Constraint] = []
        conditions = []
        for text in texts:
            for relation in parse_relations(text, scope):
                if relation.polynomial.degree > 0:
                    kind = equalities if relation.is_equality else inequalities
                    kind.append(Constraint(relation.polynomial, text))
                elif relation.polynomial.parameters:
                    conditions.append((relation, text))
                elif not _is_met(relation, {}):
                    raise EmptySpaceError(
                        f"The constraint {quote(text)} is never met. Correct or remove it."
                    )
        return cls(
            texts, by_index, tuple(inequalities), tuple(equalities), tuple(conditions), table
        )

    @property
    def polynomials(self) -> list[Polynomial]:
        return [constraint.polynomial for constraint in self.inequalities + self.equalities]

    @cached_property
    def row_finder(self) -> RowFinder:
        """The search among the rows of `table`, which is set up once."""
        assert self.table is not None
        return RowFinder(self.table)

    @cached_property
    def known_ends(self) -> dict[tuple, tuple[np.ndarray, np.ndarray]]:
        """The corners of its box, by the parameter values that they were last found for."""
        return {}

    def plain_range(self, axis: int) -> tuple[float, float]:
        """The limits that constraints such as x <= 2, which hold no other name, put on an axis."""
        return self._plain_ranges.get(axis, (-math.inf, math.inf))

    @cached_property
    def _plain_ranges(self) -> dict[int, tuple[float, float]]:
        ranges: dict[int, tuple[float, float]] = {}
        for is_equality, constraints in ((False, self.inequalities), (True, self.equalities)):
            for axis, rises, root in filter(
                None, (_plain_bound(c.polynomial) for c in constraints)
            ):
                low, high = ranges.get(axis, (-math.inf, math.inf))
                ranges[axis] = (
                    max(low, root) if is_equality or rises else low,
                    min(high, root) if is_equality or not rises else high,
                )
        return ranges

    def check_conditions(self, parameters: Mapping[str, float]) -> None:
        """Refuse parameter values for which this part is not defined."""
        for relation, text in self.conditions:
            if not _is_met(relation, parameters):
                names = sorted(relation.polynomial.parameters)
                setting = ", ".join(f"{name} = {parameters[name]!r}" for name in names)
                raise InputError(
                    f"The space is defined where {quote(text)} holds, and it fails at {setting}. "
                    "Change that value, or state the space anew with it as the default."
                )


def _is_met(relation: Relation, parameters: Mapping[str, float]) -> bool:
    value = relation.polynomial.constant(parameters)
    return value == 0 if relation.is_equality else value >= 0


@lru_cache(maxsize=4 * MAX_CONSTRAINTS)  # The parts of a union share most of their constraints.
def _plain_bound(polynomial: Polynomial) -> tuple[int, bool, float] | None:
    """For a·x + b with numbers a and b: the axis of x, whether a > 0, and the root."""
    if polynomial.parameters or polynomial.degree != 1 or len(polynomial.axes) != 1:
        return None
    [axis], slope = polynomial.axes, polynomial.terms({})[polynomial.support[-1]]
    root = -polynomial.constant({}) / slope
    return (axis, slope > 0, float(root)) if abs(root) <= sys.float_info.max else None
