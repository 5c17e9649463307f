"""Long tables, parsed a column at a time. Whatever is not plain is left to the careful reader.

Each function gives an array for each column: floats for the `numeric` ones, and else text.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

# A sign that may group thousands is spoilt, so that `float` refuses the cell.
_TO_PYTHON = {",": str.maketrans(",._", ".??"), None: str.maketrans(",._", "???")}


def text_columns(
    text: str, delimiter: str, mark: str | None, width: int, numeric: Collection[int]
) -> list[np.ndarray] | None:
    """The columns of lines with `width` cells each. `mark` is the decimal mark, if it is known."""
    lines = text.rstrip("\n").split("\n")
    if delimiter != " " and f'{delimiter} "' in text:  # NumPy would keep these quotation marks.
        return None

    def number(cell: str) -> float:
        return float(cell.translate(_TO_PYTHON[mark]))

    try:
        records = np.loadtxt(
            lines,
            dtype=[(str(at), float if at in numeric else object) for at in range(width)],
            delimiter=None if delimiter == " " else delimiter,
            converters=None if mark == "." else dict.fromkeys(numeric, number),
            quotechar='"',
            comments=None,
            ndmin=1,
        )
    except (TypeError, ValueError):
        return None
    # An empty line or a quoted line break would shift the numbers of the rows.
    return [records[str(at)] for at in range(width)] if len(records) == len(lines) else None


def frame_columns(frame: Any, numeric: Collection[int]) -> list[np.ndarray] | None:
    """The columns of a DataFrame."""
    if any(frame.dtypes.iloc[at].kind not in "iuf" for at in numeric):
        return None
    return [
        cells.to_numpy(dtype=float, na_value=np.nan)
        if at in numeric
        else cells.astype(str).where(cells.notna(), "").to_numpy(dtype=object)
        for at, (_, cells) in enumerate(frame.items())
    ]
