"""Tables as CSV that programs and spreadsheets both read as they were meant."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from jaxdesign.files.atomic import write_whole
from jaxdesign.tables.text import FilePath

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: FilePath, headers: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table whole or not at all. Floats keep every digit; None and NaN are left empty."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in (headers, *rows))
    text = buffer.getvalue()
    # Without the byte-order mark Excel reads a local code page, and takes a leading ID for the
    # signature of another format. Other files go without, as many programs trip over the mark.
    plain = text.isascii() and not text.startswith("ID")
    write_whole(path, text.encode("utf-8" if plain else "utf-8-sig", errors="replace"))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return _inert(str(value))
    if isinstance(value, numbers.Integral):
        return str(int(value))
    number = float(value) + 0.0  # The sum turns -0.0 into 0.0.
    if math.isfinite(number):
        return repr(number)
    return "" if math.isnan(number) else _inert(repr(number))


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
