"""The table of large cases, each solved once, cold."""

from collections.abc import Iterable

import numpy as np

from benchmarks import score
from benchmarks.cases import Case
from benchmarks.isolated import Measured, measure
from benchmarks.table import Table

_COLUMNS = {
    "case": "",
    "time (s)": ".1f",
    "compile (s)": ".1f",
    "peak memory (GB)": ".2f",
    "iterations": "d",
    "δ": "d",
    "points": "d",
    "value / reference": ".8f",
    "violation": ".0e",
    "certified efficiency": ".8f",
}
_NOTE = (
    "Each case runs in a fresh process with {}, and its time includes compilation. "
    "The value and the violation are the independent scorer's. Memory is the host's."
)


def reach(title: str, cases: Iterable[Case], timeout: float, **options: float) -> Table:
    stated = ", ".join(f"`{name}={value:g}`" for name, value in options.items())
    table = Table(title, _COLUMNS, [_NOTE.format(stated or "default options")])
    for case in cases:
        result = measure(case, timeout, options=options)
        table.add(case.name, *([result] if isinstance(result, str) else _cells(case, result)))
    return table


def _cells(case: Case, result: Measured) -> list[float | None]:
    solve = result.cold
    points, weights = np.array(solve.points), np.array(solve.weights)
    return [
        solve.seconds,
        result.compile_seconds,
        result.gigabytes,
        solve.iterations,
        solve.delta,
        len(weights),
        score.value(case, points, weights) / case.value if case.value else None,
        score.violation(case, points),
        solve.proved,
    ]
