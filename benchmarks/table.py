"""A section's results, as Markdown and as plain data."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Table:
    """`columns` maps each heading to the format of its numbers. Text is shown as it is."""

    title: str
    columns: dict[str, str]
    notes: list[str] = field(default_factory=list)
    rows: list[dict[str, Any]] = field(default_factory=list)

    def add(self, *cells: Any) -> None:
        """Append a row, which may stop short. It is echoed, since a section can take minutes."""
        self.rows.append(dict(zip(self.columns, cells, strict=False)))
        print(self._line(self.rows[-1]), file=sys.stderr, flush=True)

    def numbers(self, column: str) -> list[float]:
        """The column without its gaps and its remarks."""
        cells = (row.get(column) for row in self.rows)
        return [cell for cell in cells if isinstance(cell, int | float)]

    def markdown(self) -> str:
        head = [f"| {' | '.join(self.columns)} |", "| --- " * len(self.columns) + "|"]
        body = "\n".join([*head, *map(self._line, self.rows)])
        return "\n\n".join([f"## {self.title}", body, *self.notes])

    def data(self) -> dict[str, Any]:
        rows = [{name: _plain(cell) for name, cell in row.items()} for row in self.rows]
        return {"title": self.title, "rows": rows, "notes": self.notes}

    def _line(self, row: dict[str, Any]) -> str:
        cells = (_text(row.get(name), form) for name, form in self.columns.items())
        return f"| {' | '.join(cells)} |"


def _text(cell: Any, form: str) -> str:
    if cell is None:
        return "–"
    return cell.replace("|", "\\|") if isinstance(cell, str) else format(cell, form)


def _plain(cell: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
