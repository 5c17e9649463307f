"""Columns of numbers and labels, as aligned text or as a DataFrame."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxdesign.tables.labels import LabelsByAxis

if TYPE_CHECKING:
    import pandas

# Each column shows this many digits of its own spread, so that close settings stay apart.
_DIGITS = 6
_PLAIN = (1e-4, 1e9)


def format_table(headers: Sequence[str], rows: np.ndarray, labels: LabelsByAxis) -> str:
    """A header line, then one line for each row."""
    columns = [
        (name, [labels[axis][round(v)] for v in values] if axis in labels else _column(values))
        for axis, (name, values) in enumerate(zip(headers, rows.T, strict=True))
    ]
    return aligned(columns)


def aligned(columns: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Columns of text under their headers, flush right."""
    padded = []
    for name, cells in columns:
        width = max(map(_width, texts := [name, *cells]))
        padded.append([" " * (width - _width(text)) + text for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def figure_text(value: float, form: str = ".4g") -> str:
    """A figure that may be unknown."""
    return "-" if np.isnan(value) else format(value, form)


def data_frame(
    headers: Sequence[str], rows: np.ndarray, labels: LabelsByAxis
) -> "pandas.DataFrame":
    """A DataFrame in which each category is a categorical column."""
    import pandas

    frame = pandas.DataFrame(rows, columns=list(headers))
    for axis, names in labels.items():
        codes = np.rint(rows[:, axis]).astype(int)
        frame[headers[axis]] = pandas.Categorical.from_codes(codes, names)
    return frame


def _width(text: str) -> int:
    """The columns of a terminal that a text takes. An East Asian character takes two."""
    spacing = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in spacing)


def _column(values: np.ndarray) -> list[str]:
    size = float(np.abs(values).max(initial=0.0)) or 1.0
    spread = float(np.ptp(values)) if len(values) else 0.0
    spread = spread if spread > 1e-9 * size and size > 100 * spread else size
    places = _DIGITS - int(np.ceil(np.log10(spread * (1 - 1e-9))))
    if not _PLAIN[0] <= size <= _PLAIN[1]:
        digits = places + int(np.floor(np.log10(size)))
        return [f"{value:.{digits}e}" for value in values]
    texts = [f"{value:z.{max(places, 0)}f}" for value in values]
    while places > 0 and texts and all(text.endswith("0") for text in texts):
        texts, places = [text[:-1].removesuffix(".") for text in texts], places - 1
    return texts
