"""Parts of a union before they are parsed: what `&`, `|`, `without` and `at_most` work on."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxdesign.spec.limits import MAX_PARTS, check_limit

# The labels of each category, by its name.
Labels = dict[str, tuple[str, ...]]


class Outline(NamedTuple):
    """What defines a part, whatever the order of the variables and of the labels."""

    texts: tuple[str, ...]  # the constraints
    levels: Mapping[str, tuple[Any, ...]]  # sorted numbers, or for a category labels

    def where(self, *texts: str) -> "Outline":
        """With more constraints."""
        return Outline(tuple(dict.fromkeys(self.texts + texts)), self.levels)

    def at(self, name: str, levels: Iterable[Any]) -> "Outline":
        """With other levels for one variable."""
        return Outline(self.texts, {**self.levels, name: tuple(levels)})


def check_part_count(count: int, remedy: str = "Use fewer, larger parts.") -> None:
    check_limit(count, MAX_PARTS, "The number of parts in the union", remedy)


def intersect(first: Outline, second: Outline) -> Outline | None:
    """The outline of the common points, or None if the levels already leave none."""
    levels = {**first.levels, **second.levels}
    for name in first.levels.keys() & second.levels.keys():
        allowed = set(second.levels[name])
        levels[name] = tuple(value for value in first.levels[name] if value in allowed)
    return Outline(first.texts + second.texts, levels) if all(levels.values()) else None


def unite_labels(first: Labels, second: Labels) -> Labels:
    """The labels of both, with those of the first in front."""
    return {
        name: tuple(dict.fromkeys(first.get(name, ()) + second.get(name, ())))
        for name in first | second
    }


def labels_in_use(labels: Labels, outlines: list[Outline]) -> Labels:
    """The labels that some outline allows. One that does not name a category allows them all."""
    allowed = {
        name: set().union(*(outline.levels.get(name, every) for outline in outlines))
        for name, every in labels.items()
    }
    return {name: tuple(v for v in every if v in allowed[name]) for name, every in labels.items()}


def simplified(outlines: list[Outline]) -> list[Outline]:
    """The same union in fewer parts: none within another, and no two that one would state."""
    names = dict.fromkeys(name for outline in outlines for name in outline.levels)
    count = len(outlines) + 1
    while len(outlines) < count:
        count = len(outlines)
        for name in names:
            outlines = _merged_along(name, outlines)
    return _outermost(outlines)


def _merged_along(name: str, outlines: list[Outline]) -> list[Outline]:
    """One outline for those that differ in the levels of this variable alone."""
    merged: dict[Any, Outline] = {}
    for outline in outlines:
        others = frozenset(item for item in outline.levels.items() if item[0] != name)
        twin = merged.setdefault(
            key := (frozenset(outline.texts), others, name in outline.levels), outline
        )
        if twin is not outline and name in outline.levels:
            merged[key] = twin.at(name, sorted({*twin.levels[name], *outline.levels[name]}))
    return list(merged.values())


def _outermost(outlines: list[Outline]) -> list[Outline]:
    """Leave out each outline that has all the constraints of another, and no level that it lacks.

    An outline is written as a bit for each constraint that it has and each level that it lacks,
    so that this is one comparison of integers for each pair.
    """
    every: dict[str, set[Any]] = {}
    for outline in outlines:
        for name, levels in outline.levels.items():
            every.setdefault(name, {None}).update(levels)  # None stands for all other values.
    bits: dict[Any, int] = {}
    by_mask: dict[int, Outline] = {}
    for outline in outlines:
        lacking = [(n, v) for n, own in outline.levels.items() for v in every[n].difference(own)]
        mask = sum(1 << bits.setdefault(rule, len(bits)) for rule in {*outline.texts, *lacking})
        by_mask.setdefault(mask, outline)
    return [
        outline
        for mask, outline in by_mask.items()
        if not any(other & mask == other != mask for other in by_mask)
    ]
