"""Time and memory against the degree and against the number of variables."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import regions
from benchmarks.cases import Case
from benchmarks.isolated import measure
from benchmarks.settings import Settings
from benchmarks.table import Table

_BY_DEGREE = "degree, on the square"
_BY_VARIABLES = "variables, quadratic on the cube"
_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16)
_VARIABLES = (2, 3, 4, 5, 6, 7, 8, 9, 10)
_TIME, _SOLVING, _MEMORY = "time (s)", "without compilation (s)", "peak memory (GB)"
_COLUMNS = {
    "series": "",
    "size": "d",
    _TIME: ".2f",
    _SOLVING: ".2f",
    _MEMORY: ".2f",
    "points": "d",
    "certified efficiency": ".8f",
}
_NOTE = (
    "D-optimal designs with default options, each in a fresh process. "
    "A series ends when its {:g} s are spent."
)


def run(settings: Settings) -> Table:
    seconds, count = settings.limit(60, 20), 2 if settings.quick else None
    table = Table("Growth", _COLUMNS, [_NOTE.format(seconds)])
    by_degree = {d: Case("square", regions.SQUARE, d) for d in _DEGREES[:count]}
    by_variables = {n: Case("cube", regions.cube(n), 2) for n in _VARIABLES[:count]}
    _series(table, _BY_DEGREE, by_degree, seconds)
    _series(table, _BY_VARIABLES, by_variables, seconds)
    if settings.plot:
        _plot(table, settings.plot)
    return table


def _series(table: Table, name: str, cases: dict[int, Case], seconds: float) -> None:
    for size, case in cases.items():
        result = measure(case, max(round(seconds), 1))
        if isinstance(result, str):
            table.add(name, size, result)
            return
        solve = result.cold
        times = (solve.seconds, solve.seconds - result.compile_seconds)
        table.add(name, size, *times, result.gigabytes, len(solve.weights), solve.proved)
        seconds -= result.process_seconds


def _plot(table: Table, path: Path) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots(2, 2, sharex="col", sharey="row")
    for (time, memory), name in zip(axes.T, (_BY_DEGREE, _BY_VARIABLES), strict=True):
        rows = [row for row in table.rows if row["series"] == name and _MEMORY in row]
        sizes = [row["size"] for row in rows]
        time.semilogy(sizes, [row[_TIME] for row in rows], "o-", label="cold")
        time.semilogy(sizes, [row[_SOLVING] for row in rows], "s--", label="without compilation")
        memory.plot(sizes, [row[_MEMORY] for row in rows], "o-")
        memory.set(xlabel=name, xticks=sizes)
    axes[0, 0].set_ylabel(_TIME)
    axes[0, 0].legend()
    axes[1, 0].set(ylabel=_MEMORY, ylim=(0, 1.1 * max(table.numbers(_MEMORY), default=1)))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
