"""Tables of runs as people save them: CSV, TSV, xlsx, DataFrames and arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.tables.cell_numbers import decimal_mark, read_number, readings
from jaxdesign.tables.grids import Grid, Row, file_grids, frame_grid
from jaxdesign.tables.headers import count_matches, fold, match_columns
from jaxdesign.tables.points import read_points

_SHARE_HEADERS = ("weight", "weights", "designweight")
_COUNT_HEADERS = ("count", "counts", "replicates")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
# Shares that were rounded for print still sum to 1 within this.
_ROUNDED_SUM = 0.05
_MOST_TITLE_ROWS = 200

Variables = tuple[str, ...]


@dataclass(frozen=True)
class RunTable:
    """Runs in the user's units and order."""

    points: np.ndarray  # (ℓ, n)
    rows: tuple[int, ...]  # where each stands in its source, counted from 1
    weights: np.ndarray | None = None  # counts, or shares that sum to about 1
    weight_column: str | None = None


def read_runs(source: Any, variables: Variables, *, weighted: bool = True) -> RunTable:
    """Read a path, a table with named columns, or an array. Other columns are ignored.

    Unless `weighted` is off, a column of weights or counts is read too.
    """
    if isinstance(source, str | os.PathLike):
        grids, name = file_grids(source), str(source)
    elif hasattr(source, "to_frame") and hasattr(source, "variables"):
        grids, name = [frame_grid(source.to_frame())], "The design"
    elif _has_names(source):
        grids, name = [frame_grid(source)], "The table of runs"
    else:
        return _read_array(source, variables)
    try:
        return _read_grid(*_locate(grids, variables), variables, weighted)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _has_names(source: Any) -> bool:
    records = isinstance(source, list | tuple) and source and isinstance(source[0], Mapping)
    fields = getattr(getattr(source, "dtype", None), "names", None)
    return bool(records or fields) or isinstance(source, Mapping) or hasattr(source, "columns")


def _read_array(source: Any, variables: Variables) -> RunTable:
    if isinstance(source, list | tuple) and not source:
        source = np.empty((0, len(variables)))
    points = np.atleast_2d(read_points(source, variables))
    if points.ndim > 2:
        raise InputError(f"The runs have shape {points.shape}. Give one row for each run.")
    for row, column in np.argwhere(~np.isfinite(points))[:1]:
        raise InputError(
            f"Row {row + 1} of the runs has {variables[column]} = {points[row, column]}. "
            "Give a finite number, or remove the row."
        )
    return RunTable(points, tuple(range(1, len(points) + 1)))


def _locate(grids: list[Grid], variables: Variables) -> tuple[Grid, Row]:
    """The grid that has the variables, cut to the rows below its header; and that header."""
    found = [
        (grid._replace(rows=grid.rows[at + 1 :]), grid.rows[at])
        for grid in grids
        if (at := _header_position(grid, variables)) is not None
    ]
    if len(sheets := [grid.sheet for grid, _ in found if grid.sheet and grid.rows]) > 1:
        raise InputError(
            f"The sheets {' and '.join(map(quote, sheets))} each hold runs. Keep one of them, or "
            "save it as CSV."
        )
    if found:
        return max(found, key=lambda pair: _plausibility(*pair))
    for grid in grids:
        cells = [row.cells for row in grid.rows]
        if cells and all(len(c) == len(variables) and all(map(readings, c)) for c in cells):
            return grid, Row(0, list(variables))
    raise _no_header(grids, variables)


def _plausibility(grid: Grid, header: Row) -> tuple[bool, bool, int]:
    """Spaces split a table only if nothing else does, since headers often hold them."""
    return bool(grid.rows), grid.delimiter != " ", len(header.cells)


def _header_position(grid: Grid, variables: Variables) -> int | None:
    titles = enumerate(grid.rows[:_MOST_TITLE_ROWS])
    found = [at for at, row in titles if count_matches(row.cells, variables) == len(variables)]
    # A title may name the variables too, but only the header has numbers right below it.
    above_numbers = (
        at
        for at in found
        for below in grid.rows[at + 1 : at + 2]
        if any(map(readings, below.cells))
    )
    return next(above_numbers, found[0] if found else None)


def _no_header(grids: list[Grid], variables: Variables) -> InputError:
    rows = [row for grid in grids for row in grid.rows[:_MOST_TITLE_ROWS]]
    if not rows:
        return InputError("It is empty. Give a header row, then one row for each run.")
    best = max(rows, key=lambda row: count_matches(row.cells, variables))
    return _missing(best, [v for v in variables if not count_matches(best.cells, [v])], variables)


def _missing(header: Row, missing: list[str], variables: Variables) -> InputError:
    return InputError(
        f"No column is headed {' or '.join(missing)}: {_place(header)} has {quote(header.cells)}. "
        f"Give a header row that names {', '.join(variables)}."
    )


def _place(header: Row) -> str:
    return f"row {header.number}" if header.number else "the header"


def _read_grid(grid: Grid, header: Row, variables: Variables, weighted: bool) -> RunTable:
    try:
        named = match_columns(header.cells, variables)
    except InputError as error:
        raise InputError(f"In {_place(header)}, {error}") from None
    if missing := [name for name in variables if name not in named]:
        raise _missing(header, missing, variables)
    columns = [named[name] for name in variables]
    rows = _data_rows(grid, header, columns)
    for row in rows if grid.delimiter else ():
        _check_split(row, header, grid.delimiter)
    weights = _weight_column(header, columns) if weighted else None
    if weights is not None:
        columns.append(weights)
    mark = decimal_mark((cell for row in rows for cell in row.cells), grid.delimiter)
    cells = [[_read_cell(row, header, column, mark) for column in columns] for row in rows]
    values, numbers = np.reshape(cells, (len(rows), len(columns))), tuple(r.number for r in rows)
    if weights is None or not rows:
        return RunTable(values[:, : len(variables)], numbers)
    _check_weights(values[:, -1], header.cells[weights], numbers)
    return RunTable(values[:, :-1], numbers, values[:, -1], header.cells[weights])


def _data_rows(grid: Grid, header: Row, columns: list[int]) -> list[Row]:
    """The rows that are runs: no comments, totals, repeated headers, units or closing notes."""
    rows = [row for row in grid.rows if not _is_aside(row, header, columns)]
    if len(rows) > 1 and not any(_starts_as_number(rows[0].cell(c)) for c in columns):
        rows = rows[1:]
    while len(rows) > 1 and len(rows[-1].cells) == 1 < len(header.cells):
        if _starts_as_number(rows[-1].cells[0]):
            break
        rows.pop()
    return rows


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


def _is_aside(row: Row, header: Row, columns: list[int]) -> bool:
    label = str(next(cell for cell in row.cells if cell != ""))
    comment = label.startswith("#") and (len(row.cells) < len(header.cells) or label[1:2] == " ")
    settings = [row.cell(column) for column in columns]
    return (
        (comment and not all(map(readings, settings)))
        or fold(label).removesuffix(":") in _SUMMARIES
        or settings in ([""] * len(columns), [header.cells[column] for column in columns])
    )


def _starts_as_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(readings(cell)) or cell.lstrip("+-−.")[:1].isdigit()


def _weight_column(header: Row, taken: list[int]) -> int | None:
    known = _SHARE_HEADERS + _COUNT_HEADERS
    found = [i for i, cell in enumerate(header.cells) if i not in taken and fold(cell) in known]
    if len(found) > 1:
        listed = " and ".join(quote(header.cells[column]) for column in found)
        raise InputError(f"The columns {listed} each weight the runs. Remove or rename one.")
    return found[0] if found else None


def _read_cell(row: Row, header: Row, column: int, mark: str | None) -> float:
    try:
        return read_number(row.cell(column), mark)
    except InputError as error:
        raise InputError(
            f"Row {row.number}, column {quote(header.cells[column])} {error}"
        ) from None


def _check_weights(weights: np.ndarray, name: str, rows: tuple[int, ...]) -> None:
    """A measured weight or count has the same header, so the values must look the part."""
    counts = fold(name) in _COUNT_HEADERS
    remedy = "If the column is a measurement, rename it."
    for at in np.flatnonzero((weights < 0) | (counts & (weights % 1 != 0)))[:1]:
        kind = "a number of runs" if counts else "a share of the runs"
        raise InputError(
            f"Row {rows[at]}, column {quote(name)} holds {weights[at]:g}, which is not {kind}. "
            + remedy
        )
    if not counts and abs(weights.sum() - 1) > _ROUNDED_SUM:
        raise InputError(
            f"The column {quote(name)} sums to {weights.sum():g} over rows {rows[0]} to "
            f"{rows[-1]}, but shares of the runs sum to 1. Head numbers of runs 'count'. {remedy}"
        )
