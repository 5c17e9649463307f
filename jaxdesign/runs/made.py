"""Runs from a table, with their counts and their blocks."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import listed, quote
from jaxdesign.runs.blocks import Blocks
from jaxdesign.runs.rounding import read_weights
from jaxdesign.spec.blocking import read_ratio, read_sizes
from jaxdesign.spec.limits import check_limit
from jaxdesign.spec.names import read_list
from jaxdesign.spec.space import StatedSpace
from jaxdesign.tables.labels import label_text, unspaced
from jaxdesign.tables.run_table import RATIO_HEADER, RunTable, read_runs

MAX_EXISTING_RUNS = 1_000_000
# A spreadsheet may show the block 1 as 1.00, or as 01.
_WHOLE = re.compile(r"0*(\d+)(?:[.,]0*)?")


class Runs(NamedTuple):
    """In the user's units. With blocks, each row is one run."""

    points: np.ndarray  # (ℓ, n)
    rows: tuple[int, ...]  # where each stands in its source, counted from 1
    shares: np.ndarray  # (ℓ,), summing to 1
    total: int | None  # the number of runs; None for an approximate design
    blocks: Blocks | None = None

    @classmethod
    def each_once(cls, points: np.ndarray, rows: Any, blocks: Blocks | None) -> "Runs":
        return cls(points, tuple(rows), np.full(len(points), 1 / len(points)), len(points), blocks)


def read_existing(existing: Any, space: StatedSpace, ratio: float | None) -> Runs | None:
    """A row for each run already made. With a `ratio`, in the table's blocks or in one."""
    if existing is None:
        return None
    table = read_runs(existing, space.variables, space._labels, block=ratio is not None)
    counts = np.ones(len(table.rows)) if table.weights is None else table.weights
    if (counts % 1).any():
        raise InputError(
            f"The existing runs have shares in the column {quote(table.weight_column)}. Give one "
            "row for each run that was made, or a column 'count'."
        )
    if not counts.any():
        return None
    order = _replicated(counts, "The number of existing runs")
    blocks = None
    if ratio is not None:
        labels = _column(table) if table.blocks else np.zeros(len(counts), int)
        blocks = Blocks(_numbered(labels[order]), ratio)
    return Runs.each_once(table.points[order], np.array(table.rows)[order].tolist(), blocks)


def read_scored(
    runs: Any,
    weights: Any,
    blocks: Any,
    ratio: float | None,
    hard: np.ndarray | None,
    space: StatedSpace,
) -> tuple[Runs, RunTable]:
    """The runs to score, and their table. `weights` and `blocks` replace any that it has.

    A column of blocks is one of the table's other columns, unless the caller speaks of blocks or
    the table states their variance ratio.
    """
    column = blocks if isinstance(blocks, str) else None
    wanted = column or bool(ratio or hard is not None)
    table = read_runs(runs, space.variables, space._labels, weighted=weights is None, block=wanted)
    ratio = _stated_ratio(table) if ratio is None else ratio
    if not (length := len(table.points)):
        raise InputError("There are no runs to score. Give one row for each run.")
    if weights is None:
        weights = np.ones(length) if table.weights is None else table.weights
    if len(shares := read_weights(weights)) != length:
        raise InputError(
            f"There are {length} runs but {len(shares)} weights. Give one for each run."
        )
    counts = np.asarray(weights, float)
    whole = not (counts % 1).any() and counts.max() < 2**53
    if not ratio or (blocks is None and not (table.blocks and whole)):
        return Runs(table.points, table.rows, shares, int(counts.sum()) if whole else None), table
    if not whole:
        raise InputError("Blocks need whole runs, but the weights are shares. Give counts instead.")
    order = _replicated(counts, "The number of runs in blocks")
    if blocks is None or column is not None:
        labels = _column(table)[order]
    else:
        labels = _stated(blocks, table.rows, order)
    rows = np.array(table.rows)[order].tolist()
    return Runs.each_once(table.points[order], rows, Blocks(_numbered(labels), ratio, hard)), table


def _stated_ratio(table: RunTable) -> float:
    try:
        (ratio,) = {float(text.replace(",", ".")) for text in table.ratios} or {1.0}
    except ValueError:
        raise InputError(
            f"The column {quote(RATIO_HEADER)} must hold one number, and has "
            f"{listed(list(map(quote, table.ratios)))}. Correct it, or give the ratio as an option."
        ) from None
    return read_ratio(ratio)


def _replicated(counts: np.ndarray, what: str) -> np.ndarray:
    check_limit(int(counts.sum()), MAX_EXISTING_RUNS, what, "Check the counts.")
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _stated(blocks: Any, rows: tuple[int, ...], order: np.ndarray) -> np.ndarray:
    """A label for each row; or the number or the sizes of blocks that follow each other."""
    if np.iterable(blocks):
        blocks = read_list(blocks, "blocks", "[0, 0, 1, 1]")
        if len(blocks) == len(rows):
            return _keys(list(map(label_text, blocks)), rows, "The list of blocks")[order]
    try:
        return Blocks.of_sizes(read_sizes(blocks, len(order)), 0.0).labels
    except InputError as error:
        raise InputError(
            f"{error} Or give a block's label for each of the {len(rows)} rows."
        ) from None


def _column(table: RunTable) -> np.ndarray:
    return _keys(table.blocks, table.rows, f"The column {quote(table.block_column)}")


def _keys(texts: Any, rows: tuple[int, ...], source: str) -> np.ndarray:
    """The labels without their case, their spacing and the format of a number."""
    keys = {text: unspaced(text).casefold() for text in set(texts)}
    for text, row in zip(texts, rows, strict=True):
        if keys[text] in ("", "nan", "none", "<na>"):
            raise InputError(
                f"{source} has no block for row {row}. Fill it in, or set the variance ratio to 0 "
                "to do without blocks."
            )
    keys = {text: whole[1] if (whole := _WHOLE.fullmatch(k)) else k for text, k in keys.items()}
    return np.array([keys[text] for text in texts])


def _numbered(labels: np.ndarray) -> np.ndarray:
    """From 0, in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
