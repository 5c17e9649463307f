"""The values in an xlsx workbook."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from jaxdesign.errors import InputError

# A script that cannot calculate stores 0 for each formula, and asks the next reader to do it.
_CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(1|true)"')


@dataclass(frozen=True)
class Uncalculated:
    """A formula whose value the workbook does not hold."""

    formula: str


def read_sheets(data: bytes, name: str) -> dict[str, list[list[Any]]]:
    """The rows of each visible sheet, by its title. `name` is for the refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            return _values(data)
    except Exception:  # A damaged archive can fail in any of the libraries below openpyxl.
        raise InputError(
            f"{name} is not an xlsx workbook, or is damaged. Save it again as .xlsx or as CSV."
        ) from None


def _values(data: bytes) -> dict[str, list[list[Any]]]:
    """openpyxl gives either the formulas or their stored values, so a book is opened twice."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = any(_CALCULATE_ON_OPENING.search(archive.read(name)) for name in books)
    pairs = zip(_sheets(data, stored=False), _sheets(data, stored=True), strict=True)
    return {
        written.title: [
            [_value(*cells, stale) for cells in zip(*rows, strict=True)]
            for rows in zip(written.iter_rows(), stored.iter_rows(), strict=True)
        ]
        for written, stored in pairs
    }


def _sheets(data: bytes, stored: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state a size that leaves rows out.
    return sheets


def _value(written: Any, stored: Any, stale: bool) -> Any:
    # A formula that gives empty text has no value either, but it has the type "str".
    missing = (stored.value is None and stored.data_type != "str") or (stale and stored.value == 0)
    if written.data_type == "f" and missing:
        return Uncalculated(str(getattr(written.value, "text", written.value)))
    return stored.value
