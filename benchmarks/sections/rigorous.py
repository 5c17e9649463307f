"""The rigorous check: its time, and that it rejects a bound that is slightly too low."""

from dataclasses import replace
from time import process_time

from benchmarks.cases import GROUPS
from benchmarks.settings import Settings
from benchmarks.table import Table
from jaxdesign import Design, DesignError, Problem, Space

# Ten times the default `tol`, so the lowered bound of an optimal design is below its own value.
_LOWER = 1 - 1e-5
_NOTE = (
    "Times are CPU seconds, and `solve` includes any compiling. `lowered` is the outcome with the "
    "bound lowered by 1e-5, alone and together with the certificate's level."
)


def run(settings: Settings) -> Table:
    columns = {"case": "", "terms": "d", "points": "d", "solve": ".2f", "check": ".2f"}
    table = Table("The rigorous check", {**columns, "bound": "", "lowered": ""}, [_NOTE])
    problems = {
        case.name: case.problem() for case in settings.choose(GROUPS["paper"], ["moon-3-D"])
    }
    if not (settings.quick or settings.cases):
        problems |= _quartics()
    for name, problem in problems.items():
        start = process_time()
        design = problem.solve(progress=False, time_limit=settings.limit(300, 30))
        solved = process_time()
        outcome = _outcome(design)
        checked = process_time()
        lowered = replace(design, upper_bound=_LOWER * design.upper_bound)
        certificate = replace(design.certificate, level=_LOWER * design.certificate.level)
        others = {_outcome(lowered), _outcome(replace(lowered, certificate=certificate))}
        sizes = len(design.terms), len(design.points)
        table.add(name, *sizes, solved - start, checked - solved, outcome, ", ".join(others))
    return table


def _quartics() -> dict[str, Problem]:
    x = ["x1", "x2", "x3", "x4"]
    simplex = Space(dict.fromkeys(x, (0, None)), ["x1 + x2 + x3 + x4 <= 1"])
    return {
        "cube4-4-D": Problem(Space(dict.fromkeys(x, (-1, 1))), 4, "D"),
        "simplex4-4-D": Problem(simplex, 4, "D"),
        "ball4-4-A": Problem(Space.ball(x), 4, "A"),
        "sphere4-4-E": Problem(Space.sphere(x), 4, "E"),
    }


def _outcome(design: Design) -> str:
    try:
        failed = [check.name for check in design.audit(rigorous=True) if not check.passed]
    except DesignError:
        return "not covered"
    return "rejected" if "bound" in failed else f"failed {failed[0]}" if failed else "proved"
