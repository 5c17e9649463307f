"""Where the time of a small solve goes, cold and warm."""

from benchmarks.cases import GROUPS
from benchmarks.isolated import Solve, measure
from benchmarks.settings import Settings
from benchmarks.table import Table

_STAGES = ("setup", "relaxation", "recovery", "polish", "subdivision", "certificate")
_NOTE = (
    "Times are in seconds. A cold solve runs in a fresh process with no compilation cache: "
    "`process` adds Python's start and the imports, and `compile` is the part of the stages that "
    "goes to tracing and compiling. `other` is parsing and assembling the result."
)


def run(settings: Settings) -> Table:
    times = dict.fromkeys(("total", *_STAGES, "other"), ".3f")
    columns = {"case": "", "run": "", **times, "iterations": "d", "compile": ".2f"}
    table = Table("Time by stage", {**columns, "process": ".2f"}, [_NOTE])
    for case in settings.choose(GROUPS["paper"], ["interval-5-D", "moon-3-D"]):
        result = measure(case, settings.limit(120, 60), warm=True)
        if isinstance(result, str):
            table.add(case.name, result)
            continue
        costs = (result.compile_seconds, result.process_seconds)
        table.add(case.name, "cold", *_cells(result.cold), *costs)
        table.add(case.name, "warm", *_cells(result.warm))
    return table


def _cells(solve: Solve) -> list[float]:
    stages = [solve.stages.get(stage, 0.0) for stage in _STAGES]
    return [solve.seconds, *stages, solve.seconds - sum(stages), solve.iterations]
