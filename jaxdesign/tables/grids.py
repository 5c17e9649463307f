"""The cells of a table in a file or in memory, before anything is known of their meaning."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxdesign.errors import InputError
from jaxdesign.tables.text import FilePath, decode, read_bytes

MAX_TABLE_BYTES = 64 * 2**20

# The comma comes late, so that a single column with decimal commas stays a single column.
_DELIMITERS = "\t;|, "
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    """Cells are stripped text, or values as a spreadsheet typed them. An empty one is ""."""

    number: int  # as the user sees it, counted from 1
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    """The rows that are not empty: of one sheet, or of a text split at one delimiter."""

    rows: list[Row]
    delimiter: str = ""
    sheet: str = ""


def file_grids(path: FilePath) -> list[Grid]:
    """Each sheet of a workbook, or each way to split a text. The content decides which it is."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old or password-protected workbook. Save it as plain .xlsx or as CSV."
        )
    return _sheets(data, path) if data.startswith(_ZIP) else _splits(decode(data, str(path)), path)


def frame_grid(source: Any) -> Grid:
    """A DataFrame, or what pandas makes one of. The header is row 0."""
    import pandas

    if not isinstance(source, pandas.DataFrame | Mapping) and hasattr(source, "columns"):
        source = {name: list(source[name]) for name in source.columns}
    try:
        frame = pandas.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError("The columns of the runs must be lists of one length.") from None
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    return Grid(_rows(enumerate([[] if unnamed else list(map(str, frame.columns)), *body])))


def _rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    rows = []
    for number, values in numbered:
        cells = ["" if v is None else v.strip() if isinstance(v, str) else v for v in values]
        while cells and isinstance(cells[-1], str) and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def _splits(text: str, path: FilePath) -> list[Grid]:
    declared = _DECLARED_DELIMITER.match(text)
    delimiters = declared[1] if declared else [d for d in _DELIMITERS if d in text or d == "\t"]
    # Ctrl-Z ends the files of old DOS programs, and joined files keep their byte-order marks.
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    if declared:
        text = "\n" + text[declared.end() :]
    grids = []
    for delimiter in delimiters:
        try:
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            grids.append(Grid(_rows(enumerate(reader, start=1)), delimiter))
        except (csv.Error, ValueError):
            continue
    if not grids:
        raise InputError(
            f"{path} is not a table. Check it for a quotation mark that is not closed."
        )
    return grids


def _sheets(data: bytes, path: FilePath) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_sheet(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception:  # A damaged archive can fail in any of the libraries below openpyxl.
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged. Save it again as .xlsx or as CSV."
        ) from None


def _sheet(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # Some programs state a size that leaves rows out.
    return Grid(_rows(enumerate(sheet.iter_rows(values_only=True), start=1)), sheet=sheet.title)
