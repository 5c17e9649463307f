"""Tables of runs as people save them: CSV, TSV, xlsx, DataFrames and arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.tables.body import Layout, read_body
from jaxdesign.tables.cell_numbers import readings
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
from jaxdesign.tables.headers import count_matches, fold, match_columns
from jaxdesign.tables.labels import LabelReader, LabelsByAxis
from jaxdesign.tables.points import read_points

_SHARE_HEADERS = ("weight", "weights", "designweight")
_COUNT_HEADERS = ("count", "counts", "replicates")
# From the most certain. A sheet has the first only if a variable is called block.
_BLOCK_HEADERS = ("designblock", "block", "blocks", "wholeplot")
RATIO_HEADER = "variance_ratio"
# Shares that were rounded for print still sum to 1 within this.
_ROUNDED_SUM = 0.05
MOST_TITLE_ROWS = 200

Variables = tuple[str, ...]
Readers = Mapping[int, LabelReader]  # of the categories, by axis


@dataclass(frozen=True)
class RunTable:
    """Runs in the user's units and order."""

    points: np.ndarray  # (ℓ, n)
    rows: tuple[int, ...]  # where each stands in its source, counted from 1
    weights: np.ndarray | None = None  # counts, or shares that sum to about 1
    weight_column: str | None = None
    blocks: tuple[str, ...] = ()  # the cells of a column of blocks, unless all are empty
    block_column: str | None = None  # its header, even if it was not read
    ratios: tuple[str, ...] = ()  # the distinct cells of a column of variance ratios beside it


def read_runs(
    source: Any,
    variables: Variables,
    labels: LabelsByAxis | None = None,
    *,
    weighted: bool = True,
    block: str | bool = False,
) -> RunTable:
    """Read a path, a table with named columns, or an array. Other columns are ignored.

    A category is read by its `labels`, or in an array by its index. Unless `weighted` is off, a
    column of weights or counts is read too. `block` is the header of a column of blocks, or True
    for any usual one. Otherwise one is read only beside a variance ratio, as a sheet has it.
    """
    labels = labels or {}
    if is_path(source):
        grids, name = file_grids(source, [*variables, *chain(*labels.values())]), str(source)
    elif is_result(source):
        grids, name = [frame_grid(source.to_frame())], "The design"
    elif has_names(source):
        grids, name = [frame_grid(as_frame(source))], "The table of runs"
    elif isinstance(block, str):
        raise InputError(f"An array has no column {quote(block)}. Give a block for each row.")
    else:
        return read_array(source, variables, labels)
    readers = {axis: LabelReader(names) for axis, names in labels.items()}
    try:
        return _read_grid(*locate(grids, variables, readers), variables, readers, weighted, block)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def read_array(source: Any, variables: Variables, labels: LabelsByAxis) -> RunTable:
    """Rows without a header, with the variables in their order."""
    if isinstance(source, list | tuple) and not source:
        source = np.empty((0, len(variables)))
    points = np.atleast_2d(read_points(source, variables, labels))
    if points.ndim > 2:
        raise InputError(f"The runs have shape {points.shape}. Give one row for each run.")
    for row, column in np.argwhere(~np.isfinite(points))[:1]:
        raise InputError(
            f"Row {row + 1} of the runs has {variables[column]} = {points[row, column]}. "
            "Give a finite number, or remove the row."
        )
    return RunTable(points, tuple(range(1, len(points) + 1)))


def locate(grids: list[Grid], variables: Variables, readers: Readers) -> tuple[Grid, Row]:
    """The grid that has the variables, and its header."""
    found = [(grid, row) for grid in grids if (row := _header(grid, variables, readers))]
    check_one_sheet([grid for grid, header in found if grid.below(header)])
    if found:
        return max(found, key=lambda pair: _plausibility(*pair))
    for grid in grids:
        if grid.rows and all(_is_run(row, len(variables), readers) for row in grid.rows):
            return grid, Row(0, list(variables))
    raise _no_header(grids, variables)


def check_one_sheet(grids: list[Grid]) -> None:
    """Refuse a workbook in which more than one sheet could be the table."""
    if len(sheets := [grid.sheet for grid in grids if grid.sheet]) > 1:
        raise InputError(
            f"The sheets {' and '.join(map(quote, sheets))} each hold runs. Keep one of them, or "
            "save it as CSV."
        )


def find_columns(header: Row, variables: Variables) -> list[int]:
    """The column of each variable."""
    try:
        named = match_columns(header.cells, variables)
    except InputError as error:
        raise InputError(f"In {_place(header)}, {error}") from None
    if missing := [name for name in variables if name not in named]:
        raise _missing(header, missing, variables)
    return [named[name] for name in variables]


def _is_run(row: Row, n: int, readers: Readers) -> bool:
    """Whether the row is a setting of the n variables, in their order."""
    cells = enumerate(row.cells)
    fitting = (readers[at].matches(c) if at in readers else readings(c) for at, c in cells)
    return len(row.cells) == n and all(fitting)


def _plausibility(grid: Grid, header: Row) -> tuple[bool, bool, int]:
    """Spaces split a table only if nothing else does, since headers often hold them."""
    return bool(grid.below(header)), grid.delimiter != " ", len(header.cells)


def _header(grid: Grid, variables: Variables, readers: Readers) -> Row | None:
    titles = grid.rows[:MOST_TITLE_ROWS]
    # Below a run, the labels A and B are another run, and no header for the variables a and b.
    if readers and titles and _is_run(titles[0], len(variables), readers):
        titles = titles[:1]
    found = [
        at for at, row in enumerate(titles) if count_matches(row.cells, variables) == len(variables)
    ]

    def is_setting(cell: Any) -> bool:
        return bool(readings(cell)) or any(reader.matches(cell) for reader in readers.values())

    # A title may name the variables too, but only the header has settings right below it.
    above_settings = [
        at
        for at in found
        for below in grid.rows[at + 1 : at + 2]
        if any(map(is_setting, below.cells))
    ]
    return grid.rows[(above_settings or found)[0]] if found else None


def _no_header(grids: list[Grid], variables: Variables) -> InputError:
    rows = [row for grid in grids for row in grid.rows[:MOST_TITLE_ROWS]]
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


def _read_grid(
    grid: Grid,
    header: Row,
    variables: Variables,
    readers: Readers,
    weighted: bool,
    block: str | bool,
) -> RunTable:
    columns = find_columns(header, variables)
    labelled = {columns[axis]: reader for axis, reader in readers.items()}
    weights = _weight_column(header, columns) if weighted else None
    free = {
        fold(cell): at for at, cell in reversed([*enumerate(header.cells)]) if at not in columns
    }
    blocks, ratios = _block_column(header, free, block), free.get(fold(RATIO_HEADER))
    tags = [at for at in (blocks, ratios) if at is not None]
    tags = tags if blocks is not None and (block or ratios is not None) else []
    layout = Layout(
        header,
        numeric=[column for column in columns if column not in labelled],
        labelled={column: reader.matches for column, reader in labelled.items()},
        weights=[] if weights is None else [weights],
        tags=tags,
    )
    body = read_body(grid, layout)
    values = body.numbers | {at: body.indices(at, reader.index) for at, reader in labelled.items()}
    points = np.column_stack([values[column] for column in columns])
    table = RunTable(
        points, body.rows, block_column=None if blocks is None else header.cells[blocks]
    )
    if tags and (isinstance(block, str) or any(body.texts[tags[0]])):
        stated = sorted({text for at in tags[1:] for text in body.texts[at] if text})
        table = replace(table, blocks=tuple(body.texts[tags[0]]), ratios=tuple(stated))
    if weights is None or not body.rows:
        return table
    _check_weights(values[weights], header.cells[weights], body.rows)
    return replace(table, weights=values[weights], weight_column=header.cells[weights])


def _block_column(header: Row, free: dict[str, int], name: str | bool) -> int | None:
    """A column that is asked for by name may be a variable's too."""
    if isinstance(name, str):
        return find_columns(header, (name,))[0]
    return next((free[known] for known in _BLOCK_HEADERS if known in free), None)


def _weight_column(header: Row, taken: list[int]) -> int | None:
    known = _SHARE_HEADERS + _COUNT_HEADERS
    found = [i for i, cell in enumerate(header.cells) if i not in taken and fold(cell) in known]
    if len(found) > 1:
        listed = " and ".join(quote(header.cells[column]) for column in found)
        raise InputError(f"The columns {listed} each weight the runs. Remove or rename one.")
    return found[0] if found else None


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
