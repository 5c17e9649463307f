"""The labels of a category: finding the one that a cell means, and showing them for indices."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote, suggestion
from jaxdesign.tables.cell_numbers import readings, unprotected
from jaxdesign.tables.signs import plain_signs

# The labels of each category, by its position among the variables.
LabelsByAxis = Mapping[int, tuple[str, ...]]

# A hyphen is spacing only within a word, so that A- is not A, and 1-2 and 1 2 are not 12.
_SPACING = re.compile(r"(?<=[^\W\d])[-_](?=\w)|(?<=\w)[-_](?=[^\W\d])|(?<!\d) | (?!\d)")


def label_text(cell: Any) -> str:
    """A cell as text. A spreadsheet holds the label 1 as the number 1.0."""
    if isinstance(cell, float | np.floating):
        return str(cell).removesuffix(".0")
    return str(cell).strip()


def unspaced(text: str) -> str:
    """A label without its spacing and its typography."""
    plain = unicodedata.normalize("NFKC", plain_signs(unprotected(text)))
    return _SPACING.sub("", " ".join(plain.split()))


# From the strictest to the loosest. Two texts match if they have a spelling in common.
_SPELLINGS: tuple[Callable[[str], set[Any]], ...] = (
    lambda text: {text},
    lambda text: {unprotected(text)},
    lambda text: {unspaced(text)},
    lambda text: {unspaced(text).casefold()},
    lambda text: set(readings(text).values()),
)


class LabelReader:
    """Reads cells as the labels of one category. The closest spelling wins."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = labels
        self._spelt = [[spell(label) for label in labels] for spell in _SPELLINGS]
        self._found: dict[str, list[int]] = {}

    def matches(self, cell: Any) -> list[int]:
        """The indices of the labels that the cell may mean."""
        text = label_text(cell)
        if text not in self._found:
            attempts = (
                [index for index, label in enumerate(spelt) if label & own]
                for spell, spelt in zip(_SPELLINGS, self._spelt, strict=True)
                for own in [spell(text)]
            )
            self._found[text] = next(filter(None, attempts), [])
        return self._found[text]

    def index(self, cell: Any) -> int:
        """The index of the cell's label. The refusal continues a sentence that names the cell."""
        found, text = self.matches(cell), label_text(cell)
        if len(found) == 1:
            return found[0]
        if not text:
            raise InputError("is empty. Fill it in, or remove the row.")
        if found:
            rivals = " or ".join(quote(self._labels[index]) for index in found)
            raise InputError(f"holds {quote(text)}, which may mean {rivals}. Spell it exactly.")
        raise InputError(
            f"holds {quote(text)}, which is not one of its labels. {suggestion(text, self._labels)}"
        )


def labelled_rows(points: np.ndarray, labels: LabelsByAxis) -> list[list[float | str]]:
    """The rows of an array, with a label in place of each index."""
    rows = points.tolist()
    for row in rows:
        for axis, names in labels.items():
            row[axis] = names[round(row[axis])]
    return rows
