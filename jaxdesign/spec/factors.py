"""What one variable may be: a range, some levels, or a category with labels."""

import itertools
import numbers
import unicodedata
from collections import Counter
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_LABELS, MAX_LEVELS, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.outline import Labels, Outline
from jaxdesign.spec.parse import parse_range, range_text
from jaxdesign.spec.scalars import number_text, read_float
from jaxdesign.tables.labels import label_text

_USE_LABELS = 'Give labels as Categories("A", "B"), or in a file as {categories = ["A", "B"]}.'


@dataclass(frozen=True, init=False, repr=False)
class Levels:
    """The only values that a discrete factor can take, as in `Levels(-1, 0, 1)`."""

    values: tuple[float, ...]

    def __init__(self, *values: Any) -> None:
        values = _listed(values, MAX_LEVELS)
        if not values:
            raise InputError("Levels needs at least one value, as in Levels(-1, 0, 1).")
        check_limit(len(values), MAX_LEVELS, "The number of levels", "Use a range with a step.")
        for text in (value for value in values if isinstance(value, str)):
            raise InputError(
                f"A level must be a finite real number, not {quote(text)}. {_USE_LABELS}"
            )
        distinct = {read_float(value, "A level") for value in values}
        object.__setattr__(self, "values", tuple(sorted(distinct)))

    def __repr__(self) -> str:
        return f"Levels({', '.join(map(number_text, self.values))})"


@dataclass(frozen=True, init=False, repr=False)
class Categories:
    """The labels of a factor that has no numeric scale, as in `Categories("A", "B", "C")`.

    In arrays a label is its index from 0. A number given as a label stands for its text.
    """

    labels: tuple[str, ...]

    def __init__(self, *labels: Any) -> None:
        labels = _listed(labels, MAX_LABELS)
        if not labels:
            raise InputError('Categories needs at least one label, as in Categories("A", "B").')
        check_limit(len(labels), MAX_LABELS, "The number of labels", "Merge some of them.")
        texts = tuple(map(_read_label, labels))
        for text in (text for text, count in Counter(texts).items() if count > 1):
            raise InputError(f"The label {quote(text)} is given twice. Give each label once.")
        object.__setattr__(self, "labels", texts)

    def __repr__(self) -> str:
        return f"Categories({', '.join(map(repr, self.labels))})"


def read_factors(
    variables: Any, scope: Scope, defaults: Mapping[str, float]
) -> tuple[Outline, Labels]:
    """The ranges and levels that a dict of variables gives, and the labels of its categories."""
    ranges: list[str] = []
    levels: dict[str, tuple[Any, ...]] = {}
    labels: Labels = {}
    factors = variables.values() if isinstance(variables, Mapping) else ()
    for name, factor in zip(scope.variables, factors, strict=False):
        if isinstance(factor, Levels):
            levels[name] = factor.values
        elif isinstance(factor, Categories):
            levels[name] = labels[name] = factor.labels
        elif factor is not None:
            ranges += _read_range(name, factor, scope, defaults)
    return Outline(tuple(ranges), levels), labels


def _read_range(name: str, ends: Any, scope: Scope, defaults: Mapping[str, float]) -> list[str]:
    listed = isinstance(ends, list | tuple | Set)
    all_text = listed and all(isinstance(end, str) for end in ends)
    if isinstance(ends, Set) or (listed and len(ends) > 2):
        remedy = _USE_LABELS if all_text else "Give discrete values as Levels(...)."
        raise InputError(
            f"The range of {name} must be a pair (low, high), not {quote(ends)}. {remedy}"
        )
    try:
        low, high = parse_range(ends, scope, defaults, name)
    except InputError as error:
        raise InputError(f"{error} {_USE_LABELS}" if all_text else str(error)) from None
    return [] if low is None and high is None else [range_text(name, low, high)]


def _listed(values: tuple[Any, ...], limit: int) -> tuple[Any, ...]:
    """The arguments, or the items of the one collection among them, up to one past the limit."""
    if len(values) != 1 or isinstance(values[0], str) or not np.iterable(values[0]):
        return values
    items = tuple(itertools.islice(values[0], limit + 1))
    # The same call must give the same design.
    return tuple(sorted(items, key=str)) if isinstance(values[0], Set) else items


def _read_label(label: Any) -> str:
    is_number = isinstance(label, numbers.Real | np.bool_) and label == label
    text = label_text(label) if is_number or isinstance(label, str) else ""
    if not text or any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise InputError(f"A label must be one line of text, or a number, not {quote(label)}.")
    return text
