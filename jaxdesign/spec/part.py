"""One member of a union: the points that satisfy a list of constraints."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_CONSTRAINTS, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import Relation, parse_relations
from jaxdesign.spec.polynomial import Polynomial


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
        cls, texts: Iterable[str], levels: Mapping[str, tuple[float, ...]], scope: Scope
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
        return cls(texts, by_index, tuple(inequalities), tuple(equalities), tuple(conditions))

    @property
    def polynomials(self) -> list[Polynomial]:
        return [constraint.polynomial for constraint in self.inequalities + self.equalities]

    def named_levels(self, variables: tuple[str, ...]) -> dict[str, tuple[float, ...]]:
        return {variables[index]: values for index, values in self.levels.items()}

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
