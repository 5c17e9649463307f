"""A space by names alone, before it is parsed, and the two ways to combine such drafts."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.messages import quote
from jaxdesign.spec import meeting
from jaxdesign.spec.candidates import Candidates
from jaxdesign.spec.factors import Categories
from jaxdesign.spec.names import Scope, check_distinct
from jaxdesign.spec.outline import (
    Labels,
    Outline,
    check_part_count,
    intersect,
    labels_in_use,
    unite_labels,
)
from jaxdesign.spec.parse import parse_relations
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial


@dataclass(frozen=True)
class Draft:
    """A union of outlines. With a `table` there is one, whose constraints choose among the rows."""

    variables: tuple[str, ...]
    defaults: dict[str, float]
    outlines: list[Outline]
    labels: Labels = field(default_factory=dict)
    table: Candidates | None = None

    @property
    def scope(self) -> Scope:
        return Scope(self.variables, tuple(self.defaults))

    def parse(self) -> tuple[tuple[Part, ...], Labels]:
        """The distinct parts, and the labels that they use."""
        check_distinct(self.scope.names)
        check_part_count(len(self.outlines))
        if self.table is None:
            labels, rows, outlines = labels_in_use(self.labels, self.outlines), None, self.outlines
        else:
            table = self.table.tidied()
            labels, rows, outlines = table.labels, table.rows, [Outline(self.outlines[0].texts, {})]
        labels = {
            name: Categories(labels[name]).labels for name in self.variables if name in labels
        }
        built = (self._part(outline, labels, rows) for outline in outlines)
        parts = tuple({(part.texts, *part.levels.items()): part for part in built}.values())
        for part in parts:
            part.check_conditions(self.defaults)
        self._check_constraints(parts)
        return parts, labels

    def __and__(self, other: "Draft") -> "Draft":
        joint = self._joint(other)
        if self.table is not None and other.table is not None:
            texts = self.outlines[0].texts + other.outlines[0].texts
            return replace(joint, outlines=[Outline(texts, {})], table=self.table.join(other.table))
        listed, rest = (self, other) if other.table is None else (other, self)
        if listed.table is not None and (filtered := joint._filtered(listed, rest)) is not None:
            return filtered
        first, second = self._parts_for_rows(), other._parts_for_rows()
        check_part_count(len(first) * len(second))
        pairs = itertools.product(first, second)
        outlines = [both for pair in pairs if (both := intersect(*pair)) is not None]
        if not outlines:
            raise EmptySpaceError(
                "The two spaces give a variable levels or labels that have no value in common. "
                "Use | to allow those of either."
            )
        return replace(joint, outlines=outlines)

    def __or__(self, other: "Draft") -> "Draft":
        if unshared := sorted(set(self.variables) ^ set(other.variables)):
            raise InputError(
                f"Only one side of the union has {', '.join(unshared)}. "
                "Give both spaces the same variables."
            )
        joint, alike = self._joint(other), self.outlines[0].texts == other.outlines[0].texts
        if self.table is not None and other.table is not None and alike:
            return replace(joint, outlines=self.outlines, table=self.table.union(other.table))
        return replace(joint, outlines=self._parts_for_rows() + other._parts_for_rows())

    def _part(self, outline: Outline, labels: Labels, rows: np.ndarray | None = None) -> Part:
        levels = dict(outline.levels)
        for name, every in labels.items():
            allowed = set(outline.levels.get(name, every))
            levels[name] = tuple(float(i) for i, label in enumerate(every) if label in allowed)
        return Part.build(outline.texts, levels, self.scope, rows)

    def _check_constraints(self, parts: Iterable[Part]) -> None:
        every = (constraint for part in parts for constraint in part.inequalities + part.equalities)
        for constraint in dict.fromkeys(every):
            place = f"the constraint or range {quote(constraint.source)}"
            refuse_categories(constraint.polynomial, self.labels, place)
            constraint.polynomial.terms(self.defaults)  # Refuses a default such as a = 0 in x/a.

    def _parts_for_rows(self) -> list[Outline]:
        return self.outlines if self.table is None else self.table.outlines(self.outlines[0].texts)

    def _joint(self, other: "Draft") -> "Draft":
        """The names and labels of both, with those of this one in front, and no part yet."""
        for name, value in self.defaults.items():
            if (second := other.defaults.get(name, value)) != value:
                raise InputError(
                    f"The parameter {name!r} is {value!r} in one space and {second!r} in the "
                    "other. Give it one default, or use two names."
                )
        for one, partner in ((self, other), (other, self)):
            listed = {name for outline in one.outlines for name in outline.levels}
            numeric = listed.union(one.table.variables if one.table else ()) - one.labels.keys()
            for name in sorted(numeric & partner.labels.keys()):
                raise InputError(
                    f"{name} is a category in one space and takes numbers in the other. Give it "
                    "Categories in both; for a table, in the `variables` of from_table."
                )
        variables = tuple(dict.fromkeys(self.variables + other.variables))
        labels = unite_labels(self.labels, other.labels)
        return Draft(variables, self.defaults | other.defaults, [], labels)

    def _filtered(self, listed: "Draft", rest: "Draft") -> "Draft | None":
        """A table's intersection with a union, as a table over these joint names if it is one.

        Constraints with parameters stay, so every part must have the same. The others are applied
        to the rows now, which drops the labels that they leave no row for.
        """
        assert listed.table is not None
        table, added = listed.table, [n for n in rest.variables if n not in listed.variables]
        waiting = {tuple(filter(self._has_parameters, texts)) for texts, _ in rest.outlines}
        finite = all(name in outline.levels for name in added for outline in rest.outlines)
        if len(waiting) > 1 or not finite:
            return None
        for name in added:
            levels = sorted({level for outline in rest.outlines for level in outline.levels[name]})
            table = table.join(Candidates.of_levels(name, levels, rest.labels))
        table, [texts] = table.arranged(self.variables, self.labels), waiting
        kept = np.zeros(len(table.rows), dtype=bool)
        for outline in rest.outlines:
            now = Outline(tuple(t for t in outline.texts if t not in texts), outline.levels)
            part = self._part(now, self.labels)
            self._check_constraints([part])
            kept |= meeting.chosen(part, table.rows, {})
        return replace(self, outlines=[listed.outlines[0].where(*texts)], table=table.take(kept))

    def _has_parameters(self, text: str) -> bool:
        return any(relation.polynomial.parameters for relation in parse_relations(text, self.scope))


def refuse_categories(polynomial: Polynomial, labels: Labels, place: str) -> None:
    """Refuse arithmetic on a category. `place` says where the polynomial stands."""
    for name in (polynomial.variables[axis] for axis in sorted(polynomial.axes)):
        if name in labels:
            raise InputError(
                f"{name} is a category, so it has no numeric value and cannot stand in {place}. "
                "Rule labels out with `without`, or give each its own part of a union."
            )
