"""Which column of a table belongs to which name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import quote

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_SPACING = re.compile(r"[\s_\-#\u200b]+")


def fold(cell: Any) -> str:
    """A header without its case, its spacing and a unit in brackets."""
    return _squeezed(cell).casefold()


def header_name(cell: Any) -> str:
    """The name that a header gives a variable: "flow rate (mL/min)" gives flow_rate."""
    text = str(cell)
    return text if text.isidentifier() else _SPACING.sub("_", _UNIT.sub("", text)).strip("_")


def count_matches(cells: Sequence[Any], names: Sequence[str]) -> int:
    """How many of the names a row could be the header of."""
    folded = {fold(cell) for cell in cells if isinstance(cell, str)}
    return sum(fold(name) in folded for name in names)


def match_columns(cells: Sequence[Any], names: Sequence[str]) -> dict[str, int]:
    """The column of each name that has one. The closest spelling wins, so T and t stay apart."""
    columns: dict[str, int] = {}
    spellings: tuple[Callable[[Any], str], ...] = (str, _squeezed, fold)
    for spelling in spellings:
        wanted = [name for name in names if name not in columns]
        free = [i for i in range(len(cells)) if i not in columns.values()]
        for name in wanted:
            found = [i for i in free if spelling(cells[i]) == spelling(name)]
            rivals = [other for other in wanted if spelling(other) == spelling(name)]
            if len(found) > 1 or (found and len(rivals) > 1):
                listed = " and ".join(f"column {i + 1} ({quote(cells[i])})" for i in found)
                raise InputError(
                    f"{listed} may hold {' or '.join(rivals)}. Give each variable one column, "
                    "spelt as in the problem."
                )
            if found:
                columns[name] = found[0]
    return columns


def _squeezed(cell: Any) -> str:
    return _SPACING.sub("", _UNIT.sub("", unicodedata.normalize("NFKC", str(cell))))
