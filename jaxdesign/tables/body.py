"""The rows of data below a header, apart from the units, comments and totals among them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.tables.bulk import frame_columns, text_columns
from jaxdesign.tables.cell_numbers import decimal_mark, read_number, readings
from jaxdesign.tables.grids import Grid, Row
from jaxdesign.tables.headers import fold
from jaxdesign.tables.labels import label_text
from jaxdesign.tables.workbook import Uncalculated

TOTALS = ("total", "totals", "sum")
_SUMMARIES = (*TOTALS, "mean", "average")


@dataclass(frozen=True)
class Layout:
    """Which columns hold the settings, counted from 0."""

    header: Row
    numeric: Sequence[int]
    labelled: Mapping[int, Callable[[Any], Any]]  # with a test of whether a cell is a label there
    weights: Sequence[int] = ()  # numbers that are read too, but do not make a row a run
    tags: Sequence[int] = ()  # the same, for text

    @property
    def settings(self) -> list[int]:
        return [*self.numeric, *self.labelled]

    def is_label(self, row: Row, column: int) -> bool:
        return column in self.labelled and bool(self.labelled[column](row.cell(column)))

    def fits(self, row: Row) -> bool:
        """Whether the row has a number or a label for every setting."""
        numbers = (readings(row.cell(column)) for column in self.numeric)
        return all(numbers) and all(self.is_label(row, column) for column in self.labelled)


@dataclass(frozen=True)
class Body:
    """The columns that a layout names."""

    header: Row
    rows: tuple[int, ...]  # as the user sees them
    numbers: dict[int, np.ndarray]
    texts: dict[int, list[str]]

    def indices(self, column: int, index: Callable[[str], int]) -> np.ndarray:
        """A column of text as floats, with one call of `index` for each distinct text."""
        texts, found = self.texts[column], {}
        for text in dict.fromkeys(texts):
            try:
                found[text] = index(text)
            except InputError as error:
                raise _at(self.rows[texts.index(text)], self.header, column, error) from None
        return np.array([found[text] for text in texts], dtype=float)


def read_body(grid: Grid, layout: Layout) -> Body:
    """The data of a grid. A refusal names the row and the column."""
    if grid.whole is not None and (body := _read_clean(grid, layout)) is not None:
        return body
    header, rows = layout.header, _data_rows(grid.completed().below(layout.header), layout)
    for row in rows:
        if grid.delimiter:
            _check_split(row, header, grid.delimiter)
        elif grid.sheet:
            _check_calculated(row, layout)
    mark = _mark(rows, layout, grid.delimiter)
    columns = [*layout.numeric, *layout.weights]
    cells = [[_read_cell(row, header, column, mark) for column in columns] for row in rows]
    values = np.reshape(cells, (len(rows), len(columns)))
    return Body(
        header,
        tuple(row.number for row in rows),
        dict(zip(columns, values.T, strict=True)),
        {at: [label_text(row.cell(at)) for row in rows] for at in (*layout.labelled, *layout.tags)},
    )


def summary_word(cell: Any) -> str:
    """A cell in the form in which it is compared with words such as "total"."""
    return fold(cell).removesuffix(":")


def _read_clean(grid: Grid, layout: Layout) -> Body | None:
    """A long table, a column at a time. None unless every row below the header is plain data."""
    header, numeric = layout.header, {*layout.numeric, *layout.weights}
    if grid.delimiter:
        mark = _mark(grid.below(header), layout, grid.delimiter)
        columns = text_columns(
            grid.text_below(header), grid.delimiter, mark, len(header.cells), numeric
        )
    else:
        columns = None if header.number else frame_columns(grid.whole, numeric)
    if columns is None:
        return None
    numbers, texts = {}, {}
    for column, cells in enumerate(columns):
        if column in numeric:
            numbers[column], clean = cells, bool(np.isfinite(cells).all())
        elif column in layout.labelled:
            found = {cell: label_text(cell) for cell in set(cells)}
            texts[column] = [found[cell] for cell in cells]
            clean = all(map(layout.labelled[column], found.values()))
        else:
            if column in layout.tags:
                texts[column] = list(map(label_text, cells))
            words = (cell for cell in set(cells) if not cell[-1:].isdigit())
            clean = not any(summary_word(word) in _SUMMARIES for word in words)
        if not clean:
            return None
    rows = range(header.number + 1, header.number + 1 + len(columns[0]))
    return Body(header, tuple(rows), numbers, texts)


def _mark(rows: list[Row], layout: Layout, delimiter: str) -> str | None:
    cells = (c for row in rows for at, c in enumerate(row.cells) if at not in layout.labelled)
    return decimal_mark(cells, delimiter)


def _data_rows(rows: list[Row], layout: Layout) -> list[Row]:
    """The rows that are runs: no comments, totals, repeated headers, units or closing notes."""
    rows = [row for row in rows if not _is_aside(row, layout)]
    if len(rows) > 1 and _is_units(rows[0], layout):
        rows = rows[1:]
    while len(rows) > 1 and len(rows[-1].cells) == 1 < len(layout.header.cells):
        if _starts_as_number(rows[-1].cells[0]) or layout.is_label(rows[-1], 0):
            break
        rows.pop()
    return rows


def _is_aside(row: Row, layout: Layout) -> bool:
    header, settings = layout.header, [row.cell(column) for column in layout.settings]
    first = next(at for at, cell in enumerate(row.cells) if cell != "")
    start = str(row.cells[first])
    if summary_word(start) in _SUMMARIES and not layout.is_label(row, first):
        return True
    comment = start.startswith("#") and (len(row.cells) < len(header.cells) or start[1:2] == " ")
    repeated = settings == [header.cells[column] for column in layout.settings]
    return settings == [""] * len(settings) or ((comment or repeated) and not layout.fits(row))


def _is_units(row: Row, layout: Layout) -> bool:
    """Only a numeric column can show it: among labels alone, such a row may be a misspelt run."""
    numbers = any(_starts_as_number(row.cell(column)) for column in layout.numeric)
    labels = any(layout.is_label(row, column) for column in layout.labelled)
    return bool(layout.numeric) and not numbers and not labels


def _starts_as_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(readings(cell)) or cell.lstrip("+-−.")[:1].isdigit()


def _check_split(row: Row, header: Row, delimiter: str) -> None:
    """Refuse a row of text that has not been split where its writer meant."""
    width = len(header.cells)
    if delimiter in ", " and any(map(readings, row.cells[width:])):
        raise InputError(
            f"Row {row.number} has a number beyond column {width}, the header's last. "
            "Give every column a header, and put numbers with commas in quotes."
        )
    swallowed = (line.split(delimiter) for cell in row.cells for line in cell.split("\n")[1:])
    if any(len(cells) >= width and any(map(readings, cells)) for cells in swallowed):
        raise InputError(
            f"Row {row.number} has a quotation mark that takes in the rows below it. "
            "Close or remove it."
        )


def _check_calculated(row: Row, layout: Layout) -> None:
    for column in (*layout.settings, *layout.weights, *layout.tags):
        if isinstance(cell := row.cell(column), Uncalculated):
            cause = (
                f"holds the formula {quote(cell.formula)}, which has not been calculated. Open the "
                "workbook in a spreadsheet program and save it, or write the value itself."
            )
            raise _at(row.number, layout.header, column, cause)


def _read_cell(row: Row, header: Row, column: int, mark: str | None) -> float:
    try:
        return read_number(row.cell(column), mark)
    except InputError as error:
        raise _at(row.number, header, column, error) from None


def _at(row: int, header: Row, column: int, cause: object) -> InputError:
    return InputError(f"Row {row}, column {quote(header.cells[column])} {cause}")
