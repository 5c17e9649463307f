"""Columns of numbers as aligned text."""

from collections.abc import Sequence

import numpy as np

# Each column shows this many digits of its own spread, so that close settings stay apart.
_DIGITS = 6
_PLAIN = (1e-4, 1e9)


def format_table(headers: Sequence[str], rows: np.ndarray) -> str:
    """A header line, then one line for each row."""
    columns = [[name, *_column(values)] for name, values in zip(headers, rows.T, strict=True)]
    widths = [max(map(len, column)) for column in columns]
    lines = zip(*columns, strict=True)
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _column(values: np.ndarray) -> list[str]:
    size = float(np.abs(values).max(initial=0.0)) or 1.0
    spread = float(np.ptp(values)) if len(values) else 0.0
    spread = spread if spread > 1e-9 * size and size > 100 * spread else size
    places = _DIGITS - int(np.ceil(np.log10(spread * (1 - 1e-9))))
    if not _PLAIN[0] <= size <= _PLAIN[1]:
        digits = places + int(np.floor(np.log10(size)))
        return [f"{value:.{digits}e}" for value in values]
    texts = [f"{value:z.{max(places, 0)}f}" for value in values]
    while places > 0 and texts and all(text.endswith("0") for text in texts):
        texts, places = [text[:-1].removesuffix(".") for text in texts], places - 1
    return texts
