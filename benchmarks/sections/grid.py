"""The whole solve against randomised exchange on a grid."""

from functools import partial

from benchmarks import lattice, score
from benchmarks.cases import CASES, GROUPS, Case
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import best_of, solve
from jaxdesign import DesignError

_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_COLUMNS = {
    "case": "",
    "grids": "d",
    "best grid's points": ",d",
    "grid / optimum": ".7f",
    "grid (s)": ".3f",
    "jaxdesign / optimum": ".7f",
    "tol": ".0e",
    "jaxdesign (s)": ".3f",
    "speed-up": ".2f",
}
_NOTE = (
    "Grids of several sizes share {seconds:g} s for each case. The grid's time is that of the one "
    "exchange run that reached the best value soonest, without building the grid or its basis. "
    "jaxdesign is warm, at the loosest `tol` that gives a design at least as good, and its time "
    "includes parsing and the proof. The optimum is the best of the reference and both designs."
)


def run(settings: Settings) -> Table:
    seconds = settings.limit(60, 2)
    sizes = lattice.SIZES[:4] if settings.quick else lattice.SIZES
    table = Table("Against exchange on a grid", _COLUMNS, [_NOTE.format(seconds=seconds)])
    full = [CASES["moon-3-D"], CASES["folium-3-D"], *GROUPS["scale"]]
    for case in settings.choose(full, ["moon-3-D", "folium-3-D"]):
        if case.criterion != "D" or not isinstance(case.model, int):
            table.add(case.name, "not a D-optimal problem with a full model")
        elif score.equalities(case.region) or not (found := lattice.search(case, seconds, sizes)):
            table.add(case.name, "no grid holds it")
        else:
            table.add(case.name, len(found), *_compare(case, found))
    return table


def _compare(case: Case, found: list[lattice.Found]) -> list[float | str | None]:
    goal = max(one.value for one in found)
    best = min(found, key=lambda one: one.seconds_to(goal))
    theirs = best.seconds_to(goal)
    try:
        value, tol, seconds = _match(case, goal)
    except DesignError as error:
        return [best.candidates, goal / max(case.value or 0, goal), theirs, f"lost: {error}"]
    optimum = max(case.value or 0, goal, value)
    ratio = theirs / seconds if value >= goal * (1 - lattice.TIE) else "lost: a worse design"
    return [best.candidates, goal / optimum, theirs, value / optimum, tol, seconds, ratio]


def _match(case: Case, goal: float) -> tuple[float, float, float]:
    """The value, tolerance and warm time of the first solve to reach the goal, or of the last."""
    for tol in _TOLERANCES:
        design = solve(case, tol=tol)
        value = score.value(case, design.points, design.weights)
        if value >= goal * (1 - lattice.TIE):
            break
    return value, tol, best_of(partial(solve, case, tol=tol))[0]
