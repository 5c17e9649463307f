"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.tables.signs import plain_signs

_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_UNGROUPED = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in _OTHER.items()}
# A leading apostrophe and ="…" are the two ways to make a spreadsheet keep a number as text.
_KEPT_AS_TEXT = re.compile(r"""'(.*)|="(.*)\"""")
_BOOKKEEPERS_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a finite number."""
    if isinstance(cell, str):
        text = _plain(cell)
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        found = {mark: float(text.translate(_UNGROUPED[mark])) for mark in marks}
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        found = dict.fromkeys(_FORMS, float(str(cell)) if isinstance(cell, int) else float(cell))
    else:
        found = {}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str | None:
    """The mark of a table, from the cells that have only one reading. None if it is in doubt."""
    found = [(cell, readings(cell)) for cell in cells if isinstance(cell, str)]
    marks = {mark for _, values in found if len(values) == 1 for mark in values}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Semicolons and commas both hint at a country where 1.234 is above a thousand.
    return None if delimiter == ";" or any("," in cell for cell, values in found if values) else "."


def read_number(cell: Any, mark: str | None) -> float:
    """The value of a cell. The refusal continues a sentence that names the cell."""
    found = readings(cell)
    if not found:
        if isinstance(cell, str) and not cell:
            raise InputError("is empty. Fill it in, or remove the row.")
        raise InputError(
            f"holds {quote(cell if isinstance(cell, str) else str(cell))}, which is not a finite "
            "number. Write a plain number, without a unit or a per cent sign."
        )
    if mark in found:
        return found[mark]
    if len(set(found.values())) > 1:
        low, high = sorted(found.values(), key=abs)
        raise InputError(
            f"holds {quote(cell)}, which may mean {low:g} or {high:g}. Write it as {high:.0f}, or "
            "give it a fourth decimal."
        )
    return next(iter(found.values()))


def unprotected(text: str) -> str:
    """A cell without the marks that make a spreadsheet keep it as text."""
    kept = _KEPT_AS_TEXT.fullmatch(text)
    return (kept[1] or kept[2] or "") if kept else text


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", plain_signs(unprotected(text))).strip()
    negative = _BOOKKEEPERS_NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
