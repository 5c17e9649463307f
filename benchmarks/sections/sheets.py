"""Run sheets at real factor counts, each from a fresh process."""

import time
from statistics import median

import numpy as np

from benchmarks.isolated import in_child
from benchmarks.machine import peak_gigabytes
from benchmarks.settings import Settings
from benchmarks.sheet_cases import SHEETS, SheetCase
from benchmarks.table import Table

_QUICK = ("screen-23", "survey")
_COLUMNS = {
    "case": "",
    "runs": "d",
    "value / best known": ".5f",
    "bound / optimum": ".5f",
    "efficiency bound": ".4f",
    "runs outside": "d",
    "CPU (s)": ".1f",
    "memory (GB)": ".2f",
}
_NOTE = (
    "Values and feasibility come from the benchmark's own scorer. The time is the whole "
    "process's, with its imports and every compilation. Its median is {:.1f} s."
)


def run(settings: Settings) -> Table:
    table = Table("Run sheets at real sizes", _COLUMNS)
    for case in (case for case in SHEETS if case.name in _QUICK or not settings.quick):
        found = in_child(_sheet, (case,), settings.limit(300, 60))
        if isinstance(found, str):
            table.add(case.name, case.n_runs, found)
            continue
        runs, bound, *costs = found
        value, tightness = case.value(runs), case.optimum and bound / case.optimum
        figures = (value / case.best, tightness, value / bound, case.outside(runs))
        table.add(case.name, case.n_runs, *figures, *costs)
    table.notes.append(_NOTE.format(median(table.numbers("CPU (s)") or [np.nan])))
    return table


def _sheet(case: SheetCase) -> tuple[np.ndarray, float, float, float]:
    sheet = case.solve()
    return sheet.runs, sheet.upper_bound, time.process_time(), peak_gigabytes()
