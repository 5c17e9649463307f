"""`Space.without`: a space less the settings that match every entry of a dict.

With entries e₁, e₂, …, what remains of a part P is the union over i of P ∩ e₁ ∩ … ∩ eᵢ₋₁ − eᵢ.
Levels come before intervals, so these pieces share at most the ends of an interval.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec import rounding
from jaxdesign.spec.candidates import Candidates
from jaxdesign.spec.factors import Categories, Levels
from jaxdesign.spec.names import Scope
from jaxdesign.spec.outline import Outline
from jaxdesign.spec.parse import parse_range, range_text
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.tables.labels import LabelReader


@dataclass(frozen=True)
class Interval:
    """The values strictly between two ends. An end that is None is infinite."""

    low: Polynomial | None
    high: Polynomial | None

    @property
    def numbers(self) -> tuple[float, float]:
        """The ends. One that depends on a parameter is NaN, so no comparison with it holds."""
        low, high = (
            far if end is None else math.nan if end.parameters else float(end.constant({}))
            for end, far in ((self.low, -math.inf), (self.high, math.inf))
        )
        return low, high

    def holds(self, name: str, values: np.ndarray) -> np.ndarray:
        """Whether each level or cell lies within the interval by more than its own rounding."""
        low, high = self.numbers
        if math.isnan(low) or math.isnan(high):
            raise InputError(f"{name} takes listed values, so without needs numbers for its ends.")
        doubt = rounding.doubt((values.min(), values.max()), values)
        return (low + doubt < values) & (values < high - doubt)


# Labels, levels or an interval, by variable.
Entries = Mapping[str, frozenset[Any] | Interval]


def read_labels(name: str, entry: Any, labels: tuple[str, ...]) -> frozenset[str]:
    """The labels of a category that an entry names."""
    reader = LabelReader(labels)
    named = (entry if isinstance(entry, Categories) else Categories(entry)).labels
    try:
        return frozenset(labels[reader.index(label)] for label in named)
    except InputError as error:
        raise InputError(f"In without, {name} {error}") from None


def read_levels(name: str, entry: Any, levels: np.ndarray) -> frozenset[float]:
    """Those of a variable's sorted levels that an entry names, up to rounding."""
    found: set[float] = set()
    doubt = rounding.doubt(levels, levels)
    for value in (entry if isinstance(entry, Levels) else Levels(entry)).values:
        same = levels[np.abs(levels - value) <= doubt]
        if not len(same):
            nearest = levels[rounding.nearest(levels, np.array(value))]
            raise InputError(
                f"In without, {value:g} is no value of {name}; the nearest is {nearest:g}. List "
                "values that it takes. Only a continuous variable or a table's column takes a "
                "tuple (low, high)."
            )
        found.update(same.tolist())
    return frozenset(found)


def read_interval(name: str, entry: Any, scope: Scope, defaults: Mapping[str, float]) -> Interval:
    """The interval that an entry takes out of a variable."""
    if isinstance(entry, str | Levels) or not np.iterable(entry):
        raise InputError(
            f"{name} is continuous and a space is closed, so without cannot take out "
            f"{quote(entry)}. Give an interval (low, high)."
        )
    low, high = parse_range(entry, scope, defaults, f"{name} in without")
    if low is high:
        raise InputError(
            f"In without, {quote(entry)} is no interval of {name}. Give two different ends, with "
            "None for at most one."
        )
    return Interval(low, high)


def matching_rows(table: Candidates, entries: Entries) -> np.ndarray:
    """Whether each row matches every entry."""
    matches = np.ones(len(table.rows), dtype=bool)
    for name, entry in entries.items():
        if isinstance(entry, Interval):
            matches &= entry.holds(name, table.column(name))
        else:
            values = map(table.labels[name].index, entry) if name in table.labels else entry
            matches &= np.isin(table.column(name), list(values))
    return matches


def remainder(
    outline: Outline, part: Part, variables: tuple[str, ...], entries: Entries
) -> Iterator[Outline]:
    """The pieces that are left of a part. One that plainly has no match stays whole."""
    matched: dict[str, frozenset[Any]] = {}
    cuts: dict[str, Interval] = {}
    for name, entry in entries.items():
        levels = outline.levels.get(name, ())
        if not isinstance(entry, Interval):
            matched[name] = entry.intersection(levels)
        elif levels:
            matched[name] = frozenset(
                np.compress(entry.holds(name, np.array(levels)), levels).tolist()
            )
        else:
            cuts[name] = entry
    ranges = {name: part.plain_range(variables.index(name)) for name in cuts}
    misses = (
        cut.numbers[1] <= ranges[name][0] or ranges[name][1] <= cut.numbers[0]
        for name, cut in cuts.items()
    )
    if not all(matched.values()) or any(misses):
        yield outline
        return
    for name, gone in matched.items():
        if others := [level for level in outline.levels[name] if level not in gone]:
            yield outline.at(name, others)
        outline = outline.at(name, (level for level in outline.levels[name] if level in gone))
    for name, cut in cuts.items():
        (low, high), (least, most) = cut.numbers, ranges[name]
        if cut.low is not None and not low < least:
            yield outline.where(range_text(name, None, cut.low))
        if cut.high is not None and not high > most:
            yield outline.where(range_text(name, cut.high, None))
        if not (low <= least and most <= high):
            outline = outline.where(range_text(name, cut.low, cut.high))
