"""How much of a large solve runs inside compiled programs, on problems with no symmetry."""

import os
import time
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.cases import GROUPS, Case
from benchmarks.isolated import Solve, in_child
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import solve, timed

# The lowest order of the cut cube's relaxation is 0.1% loose, and the next takes many minutes.
_TOL, _LOOSER = 1e-3, {"cut-cube-8-D": 2e-3, "cut-cube-9-D": 2e-3}
_COLUMNS = {
    "case": "",
    "tol": "g",
    "first solve (s)": ".1f",
    "second (s)": ".1f",
    "compiled share": ".0%",
    "δ": "d",
    "points": "d",
    "certified efficiency": ".5f",
}
_NOTE = (
    "Each case is solved twice, in a fresh process on one core. Times are CPU "
    "times, and the second solve compiles nothing. JAX runs compiled programs on threads of its "
    "own, so the share is all that the calling thread did not spend. It leaves out any program "
    "that JAX finds short enough to run on that thread."
)


class Shared(NamedTuple):
    first: float
    second: float
    on_host: float
    solve: Solve


def run(settings: Settings) -> Table:
    table = Table("Share in compiled programs", _COLUMNS, [_NOTE])
    for case in settings.choose(GROUPS["lopsided"], ["wynn-2-D"]):
        tol = _LOOSER.get(case.name, _TOL)
        result = in_child(_measured, (case, tol), settings.limit(900, 60))
        if isinstance(result, str):
            table.add(case.name, result)
            continue
        share, own = max(1 - result.on_host / result.second, 0.0), result.solve
        table.add(case.name, tol, *result[:2], share, own.delta, len(own.weights), own.proved)
    return table


def _measured(case: Case, tol: float) -> Shared:
    """With more cores, threads that spin or help BLAS would count as compiled work."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with threadpool_limits(1):
        start = time.process_time()
        solve(case, tol=tol)
        middle, host = time.process_time(), time.thread_time()
        again = Solve.of(*timed(lambda: solve(case, tol=tol)))
    return Shared(middle - start, time.process_time() - middle, time.thread_time() - host, again)
