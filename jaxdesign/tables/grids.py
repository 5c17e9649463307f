"""The cells of a table in a file or in memory, before anything is known of their meaning."""

import csv
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, NamedTuple

from jaxdesign.errors import InputError
from jaxdesign.tables.text import FilePath, decode, read_bytes
from jaxdesign.tables.workbook import read_sheets

# A longer table is taken apart cell by cell only this far, which is past any title and header.
HEAD_ROWS = 1000

_LINE = re.compile(r".*\n|.+")
# The comma comes late, so that a single column with decimal commas stays a single column.
_DELIMITERS = "\t;|, "
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_NOT_A_TABLE = "is not a table. Check it for a quotation mark that is not closed."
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
    whole: Any = None  # the text or the DataFrame of a long table, of which `rows` is the head

    @property
    def length(self) -> int:
        """About how many rows there are, without taking a long table apart."""
        if isinstance(self.whole, str):
            return self.whole.count("\n")
        return len(self.rows if self.whole is None else self.whole)

    def below(self, header: Row) -> list[Row]:
        """The rows of the head that follow a header."""
        return [row for row in self.rows if row.number > header.number]

    def completed(self) -> "Grid":
        """The grid with all its rows."""
        if self.whole is None:
            return self
        if not isinstance(self.whole, str):
            return Grid(_frame_rows(self.whole))
        try:
            return Grid(
                list(_rows(enumerate(_split(self.whole, self.delimiter), 1))), self.delimiter
            )
        except csv.Error:
            raise InputError(f"It {_NOT_A_TABLE}") from None

    def text_below(self, header: Row) -> str:
        """The text of a long table from the line after its header."""
        reader = _split(self.whole, self.delimiter)
        for _ in range(header.number):  # A row with a quoted line break takes several lines.
            next(reader)
        return self.whole.split("\n", reader.line_num)[-1]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def has_names(source: Any) -> bool:
    """Whether a table in memory has named columns, as a DataFrame or a dict has."""
    records = isinstance(source, list | tuple) and source and isinstance(source[0], Mapping)
    fields = getattr(getattr(source, "dtype", None), "names", None)
    return bool(records or fields) or isinstance(source, Mapping) or hasattr(source, "columns")


def is_result(source: Any) -> bool:
    """Whether this is a design or a run sheet."""
    return hasattr(source, "to_frame") and hasattr(source, "variables")


def file_grids(path: FilePath, expected: Collection[str] = ()) -> list[Grid]:
    """Each sheet of a workbook, or each way to split a text. The content decides which it is."""
    data = read_bytes(path)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old or password-protected workbook. Save it as plain .xlsx or as CSV."
        )
    if data.startswith(_ZIP):
        sheets = read_sheets(data, str(path)).items()
        return [Grid(list(_rows(enumerate(rows, 1))), sheet=title) for title, rows in sheets]
    return _splits(decode(data, str(path), expected), path)


def as_frame(source: Any) -> Any:
    """A DataFrame of whatever pandas makes one of. A named index is among its columns."""
    import pandas

    if not isinstance(source, pandas.DataFrame | Mapping) and hasattr(source, "columns"):
        source = {name: list(source[name]) for name in source.columns}
    try:
        frame = pandas.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError("The columns of a table must be lists of one length.") from None
    return frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame


def frame_grid(frame: Any) -> Grid:
    """The cells of a DataFrame. The header is row 0."""
    return Grid(
        _frame_rows(frame.iloc[:HEAD_ROWS]), whole=frame if len(frame) > HEAD_ROWS else None
    )


def _frame_rows(frame: Any) -> list[Row]:
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    return list(_rows(enumerate(chain([[] if unnamed else map(str, frame.columns)], body))))


def _rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for number, values in numbered:
        cells = ["" if v is None else v.strip() if isinstance(v, str) else v for v in values]
        while cells and isinstance(cells[-1], str) and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _split(text: str, delimiter: str) -> Any:
    lines = (line[0] for line in _LINE.finditer(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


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
            head = list(islice(_rows(enumerate(_split(text, delimiter), 1)), HEAD_ROWS))
        except (csv.Error, ValueError):
            continue
        grids.append(Grid(head, delimiter, whole=text if len(head) == HEAD_ROWS else None))
    if not grids:
        raise InputError(f"{path} {_NOT_A_TABLE}")
    return grids
