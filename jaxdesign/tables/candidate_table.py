"""Tables that bring their own variables: the header names them, and text makes a category."""

import warnings
from collections import Counter
from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.errors import DesignError, InputError, TooLargeError
from jaxdesign.messages import quote
from jaxdesign.tables.body import TOTALS, Layout, read_body, summary_word
from jaxdesign.tables.cell_numbers import readings, unprotected
from jaxdesign.tables.grids import (
    Grid,
    Row,
    as_frame,
    file_grids,
    frame_grid,
    has_names,
    is_path,
    is_result,
)
from jaxdesign.tables.headers import header_name
from jaxdesign.tables.labels import LabelReader, LabelsByAxis, label_text, unspaced
from jaxdesign.tables.run_table import (
    MOST_TITLE_ROWS,
    Variables,
    check_one_sheet,
    find_columns,
    locate,
    read_array,
)
from jaxdesign.tables.text import FilePath, is_unicode, read_bytes

_DECLARE = "state its labels with Categories in `variables`"


class Limits(NamedTuple):
    """How large a table may be."""

    rows: int
    cells: int
    labels: int


class Columns(NamedTuple):
    """A table as numbers, in which a category is the index of its label."""

    variables: Variables
    labels: dict[int, tuple[str, ...]]
    rows: np.ndarray  # (ℓ, n)


def read_candidates(
    source: Any, variables: Variables | None, labels: LabelsByAxis, limits: Limits
) -> Columns:
    """Read the columns of the variables, or all that have a header.

    Those in `labels` are categories, and so is any other column of text. Without a header the
    variables are x1, x2, ...
    """
    frame = None
    if is_path(source):
        grids = file_grids(source, [*(variables or ()), *chain(*labels.values())])
    elif is_result(source):
        frame = source.to_frame()[list(source.variables)]
    elif hasattr(source, "to_frame") and not (
        variables or has_names(source)
    ):  # A Series knows its name.
        frame = source.to_frame()
    elif has_names(source) or (array := _numbers(source, variables, limits)) is None:
        frame = as_frame(source)
    else:
        variables = variables or _numbered(array.shape[1])
        return Columns(variables, dict(labels), read_array(array, variables, labels).points)
    try:
        if frame is not None:
            grids = [frame_grid(frame)]
        columns = _read_grids(grids, frame, variables, labels, limits)
    except DesignError as error:
        raise type(error)(f"{source if frame is None else 'The candidates'}: {error}") from None
    if frame is None:
        found = [own for axis, own in columns.labels.items() if axis not in labels]
        _warn_of_guess(source, [*chain(*found), *(() if variables else columns.variables)])
    return columns


def _warn_of_guess(path: FilePath, texts: list[str]) -> None:
    """A few words can be read in several code pages, and here no known word tells which."""
    foreign = [text for text in texts if len(text.encode("cp1252", errors="ignore")) < len(text)]
    if foreign and not is_unicode(read_bytes(path)):
        warnings.warn(
            f"{path} does not say how it is encoded, and was read as holding {quote(foreign[0])}. "
            "If that is wrong, save it as UTF-8.",
            UnicodeWarning,
            stacklevel=4,
        )


def _numbers(source: Any, variables: Variables | None, limits: Limits) -> np.ndarray | None:
    """Rows without a header as a matrix, or None if they hold text."""
    try:
        _check_size(len(source), 1, limits)
        array = np.asarray(source)
    except TooLargeError:
        raise
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            "The candidates must be a path, a DataFrame, a dict of columns, or rows of one "
            f"length, not {quote(source)}."
        )
    if array.ndim == 1:
        array = array[None] if variables and len(variables) > 1 else array[:, None]
    _check_size(len(array), array.shape[1], limits)
    return None if array.dtype.kind in "OU" else array


def _numbered(n: int) -> Variables:
    return tuple(f"x{axis + 1}" for axis in range(n))


def _check_size(rows: int, columns: int, limits: Limits) -> None:
    for size, limit, what in ((rows, limits.rows, "rows"), (rows * columns, limits.cells, "cells")):
        if size > limit:
            raise TooLargeError(
                f"The table has more than {limit:,} {what}, which is the limit. Use a coarser "
                "list, or state the space by ranges and Levels."
            )


def _read_grids(
    grids: list[Grid], frame: Any, variables: Variables | None, stated: LabelsByAxis, limits: Limits
) -> Columns:
    grid, header, variables, columns = _find_table(grids, frame, variables, stated)
    _check_size(grid.length - MOST_TITLE_ROWS, len(columns), limits)
    declared = _typed_labels(frame, columns) | {columns[at]: names for at, names in stated.items()}
    readers = {column: LabelReader(names) for column, names in declared.items()}
    tests: dict[int, Callable[[Any], Any]] = {at: reader.matches for at, reader in readers.items()}
    head = grid.below(header)
    for column in columns:
        if column not in declared and _is_text(head, column):
            tests[column] = _any_label(header, head, column)
    numeric = [column for column in columns if column not in tests]
    try:
        body = read_body(grid, Layout(header, numeric, tests))
    except InputError as error:
        remedy = f" If the column is a category, {_DECLARE}." * ("finite number" in str(error))
        raise InputError(f"{error}{remedy}") from None
    if not body.rows:
        raise InputError("It has no rows. Give one for each candidate.")
    if (
        len(columns) == 1
        and body.rows[0] > head[0].number
        and str(head[0].cell(columns[0]))[:1].isalpha()
    ):
        raise InputError(
            f"Row {head[0].number} holds {quote(head[0].cell(columns[0]))}, which may be a unit "
            f"or a label. Remove a unit; if the column is a category, {_DECLARE}."
        )
    _check_size(len(body.rows), len(columns), limits)
    for column in tests.keys() - declared.keys():
        declared[column] = _labels_in(body.texts[column], header.cells[column], limits.labels)
        readers[column] = LabelReader(declared[column])
    values = body.numbers | {at: body.indices(at, reader.index) for at, reader in readers.items()}
    labels = {axis: declared[column] for axis, column in enumerate(columns) if column in declared}
    return Columns(variables, labels, np.column_stack([values[column] for column in columns]))


def _find_table(
    grids: list[Grid], frame: Any, variables: Variables | None, stated: LabelsByAxis
) -> tuple[Grid, Row, Variables, list[int]]:
    """The grid, its header, the variables and the column of each."""
    if not any(grid.rows for grid in grids):
        raise InputError("It is empty. Give a header row, then one row for each candidate.")
    if frame is not None and grids[0].rows[0].number:  # Its columns have no names.
        grid, header = grids[0], Row(0, list(variables or _numbered(frame.shape[1])))
        if len(header.cells) != frame.shape[1]:
            raise InputError(f"Give one column for each of {', '.join(header.cells)}.")
    elif variables:
        readers = {axis: LabelReader(names) for axis, names in stated.items()}
        grid, header = locate(grids, variables, readers)
    elif frame is not None:
        grid, header = grids[0], grids[0].rows[0]
    else:
        grid, header = _guess_header([grid for grid in grids if grid.rows])
    if variables:
        return grid, header, variables, find_columns(header, variables)
    # The first column may be the row numbers of a saved DataFrame, which have no header.
    columns = [at for at, cell in enumerate(header.cells) if cell not in ("", "Unnamed: 0")]
    return grid, header, tuple(header_name(header.cells[at]) for at in columns), columns


def _guess_header(grids: list[Grid]) -> tuple[Grid, Row]:
    """The split into the most columns that has a header. Spaces split only if nothing else does."""
    found = [(grid, _first_full_row(grid)) for grid in grids]
    tables = [(grid, row) for grid, row in found if grid.below(row) and len(row.cells) > 1]
    check_one_sheet([grid for grid, _ in tables])

    def plausibility(grid: Grid, header: Row) -> tuple[bool, int, int]:
        return grid.delimiter != " ", len(grid.below(header)), len(header.cells)

    tables = [pair for pair in tables if _is_real_split(*pair)]
    whole = [pair for pair in found if pair[0].delimiter != " "]
    grid, header = max(tables or whole or found, key=lambda pair: plausibility(*pair))
    if all(map(readings, header.cells)):
        return grid, Row(header.number - 1, list(_numbered(len(header.cells))))
    return grid, header


def _first_full_row(grid: Grid) -> Row:
    """The first row with as many cells as most have. Titles are shorter, and notes start with #."""
    rows = [row for row in grid.rows if not str(row.cells[0]).startswith("# ")] or grid.rows
    widths = Counter(len(row.cells) for row in rows)
    usual = max(widths, key=lambda width: (widths[width], width))
    full = [row for row in rows if len(row.cells) >= usual]
    # Of several lines of text at the top, a title is the one that holds no names.
    names = (row for row in full[:MOST_TITLE_ROWS] if _could_be_names(row))
    first_numbers = next((row.number for row in full if any(map(readings, row.cells))), np.inf)
    return next((row for row in names if row.number < first_numbers), full[0])


def _could_be_names(row: Row) -> bool:
    return all(header_name(cell).isidentifier() for cell in row.cells if cell != "")


def _is_real_split(grid: Grid, header: Row) -> bool:
    """A single column splits too, at its decimal commas or at the spaces in its labels."""
    numbers_below = any(readings(cell) for below in grid.below(header) for cell in below.cells)
    headed = header is grid.rows[0] or _could_be_names(header)
    return headed and (grid.delimiter != " " or numbers_below)


def _typed_labels(frame: Any, columns: list[int]) -> dict[int, tuple[str, ...]]:
    """The labels of the columns that a DataFrame itself marks as categorical."""
    kinds = {} if frame is None else {at: frame.dtypes.iloc[at] for at in columns}
    return {
        column: tuple(map(label_text, kind.categories))
        for column, kind in kinds.items()
        if kind.name == "category"
    }


def _is_text(rows: list[Row], column: int) -> bool:
    """Whether most cells are no numbers. A few among numbers are mistakes, and are refused."""
    rows = [row for row in rows if len(row.cells) > 1] or rows  # A lone cell is a note.
    cells = [cell for row in rows if (cell := row.cell(column)) != ""]
    numbers = sum(isinstance(cell, float) or bool(readings(cell)) for cell in cells)
    return 2 * numbers < len(cells)


def _any_label(header: Row, head: list[Row], column: int) -> Callable[[Any], bool]:
    """A test that takes any text for a label but the header, or a total that comes only last."""
    width = len(header.cells)
    seen = {summary_word(row.cell(column)) for row in head[:-1] if len(row.cells) >= width}
    only_alone = {row.cells[0] for row in head if len(row.cells) == 1 < width}
    only_alone -= {row.cell(column) for row in head if len(row.cells) > 1}
    others, totals = {"", header.cells[column], *only_alone}, set(TOTALS) - seen
    return lambda cell: label_text(cell) not in others and summary_word(cell) not in totals


def _labels_in(texts: list[str], header: Any, most: int) -> tuple[str, ...]:
    """The labels in order of appearance. Texts that differ only in their spacing are one."""
    labels: dict[str, str] = {}
    for text in filter(None, dict.fromkeys(texts)):
        first = labels.setdefault(unspaced(text).casefold(), text)
        if unspaced(first) != unspaced(text):
            raise InputError(
                f"The column {quote(header)} holds both {quote(first)} and {quote(text)}, which "
                f"may be one label or two. Spell them alike, or {_DECLARE}."
            )
        if len(labels) > most:
            raise TooLargeError(
                f"The column {quote(header)} has more than {most} labels, which is the limit. If "
                "it is no factor, name the columns to use in `variables`."
            )
    return tuple(" ".join(unprotected(text).split()) for text in labels.values())
