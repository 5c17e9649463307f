"""How soon a sheet, with its bound, is as good as the best that pyoptex finds in 20 seconds."""

import json
import os
import re
import subprocess
import sys
from dataclasses import asdict
from statistics import median

import numpy as np

from benchmarks.isolated import ROOT
from benchmarks.settings import Settings
from benchmarks.sheet_cases import SHEETS, SPLIT_QUADRATIC, SheetCase
from benchmarks.table import Table
from benchmarks.timing import timed

_QUICK = ("survey", "split-quadratic")
# Each is a fresh call's time limit. The target is the fourth.
_LIMITS, _TARGET = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0), 2.0
_REACHED = 1 - 1e-6
_COLUMNS = {
    "case": "",
    "pyoptex's starts": "d",
    "its value": ".7g",
    f"ours in {_TARGET:g} s / its": ".5f",
    "seconds to reach it": ".2f",
}
_NOTE = (
    "pyoptex is restarted for {:g} CPU seconds, with three values for each range. Our time is that "
    "of a whole warm call, bound included, under the first of the time limits {} s that reaches "
    "its value. Both sheets are scored by the benchmark. The median is {:.2f} s, where a case that "
    "is not reached counts as infinite."
)


def run(settings: Settings) -> Table:
    table, seconds = Table("Run sheets beside pyoptex", _COLUMNS), settings.limit(20, 2)
    times = []
    for case in filter(_can_state, [*SHEETS, SPLIT_QUADRATIC]):
        if settings.quick and case.name not in _QUICK:
            continue
        if isinstance(found := _theirs(case, seconds), str):
            table.add(case.name, found)
            continue
        theirs = case.value(np.array(found["runs"]))
        at_target, reached = _ours(case, theirs)
        times.append(reached)
        shown = reached if reached < np.inf else "not reached"
        table.add(case.name, found["starts"], theirs, at_target / theirs, shown)
    limits = ", ".join(f"{limit:g}" for limit in _LIMITS)
    table.notes.append(_NOTE.format(seconds, limits, median(times or [np.nan])))
    return table


def _can_state(case: SheetCase) -> bool:
    """Its search takes a grid with simple cuts, and blocks only if they have a hard variable."""
    cuts = all(text.count("<=") == 1 for text in case.constraints)
    return cuts and not case.at_most and bool(case.hard) == bool(case.blocks)


def _theirs(case: SheetCase, seconds: float) -> dict | str:
    """PYOPTEX_PYTHON may name the interpreter of another environment, which has pyoptex."""
    data = asdict(case)
    data["factors"] = {
        name: np.linspace(*kind, 3).tolist() if isinstance(kind, tuple) else kind
        for name, kind in case.factors.items()
    }
    data["constraints"] = [re.sub(r"[a-z]\w*", r"`\g<0>`", text) for text in case.constraints]
    command = [os.environ.get("PYOPTEX_PYTHON", sys.executable), "-m", "benchmarks.pyoptex_search"]
    order = json.dumps({"case": data, "seconds": seconds})
    child = subprocess.run(command, input=order, capture_output=True, text=True, cwd=ROOT)
    if child.returncode:
        return f"failed: {child.stderr.strip().rpartition(chr(10))[2]}"
    return json.loads(child.stdout)


def _ours(case: SheetCase, theirs: float) -> tuple[float, float]:
    """Our value under the target's time limit, and the seconds in which we reach theirs."""
    case.solve(time_limit=_TARGET)
    case.solve(time_limit=_TARGET)  # A first call may spend its time on compiling a first stage.
    values, reached = {}, np.inf
    for limit in _LIMITS:
        if reached < np.inf and limit != _TARGET:
            continue
        seconds, sheet = timed(lambda limit=limit: case.solve(time_limit=limit))
        values[limit] = 0.0 if case.outside(sheet.runs) else case.value(sheet.runs)
        if reached == np.inf and values[limit] >= _REACHED * theirs and sheet.upper_bound < np.inf:
            reached = seconds
    return values[_TARGET], reached
