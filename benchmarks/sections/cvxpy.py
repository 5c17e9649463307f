"""A whole solve against step one alone in CVXPY, with Clarabel and with SCS."""

from functools import cache
from statistics import geometric_mean

from benchmarks import peers, regions
from benchmarks.cases import CASES, Case
from benchmarks.chebyshev import Chebyshev, hierarchy_of
from benchmarks.peers import ACCURACY, Answer
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import best_of, solve

_PUBLISHED = ("wynn-3-D", "moon-3-D", "folium-3-D", "cube3-4-D", "cube5-2-D")
_ORDINARY = (Case("dosage-3-D", regions.DOSAGE, 3), Case("cut-cube-2-D", regions.CUT_CUBE, 2))
_QUICK = ("moon-2-D", "moon-3-D")
_TRUE_TOLERANCE = 1e-7
_MOST_DELTA = 6
# A user who does not know the least δ takes the paper's in the plane, and a cheaper one beyond.
_PLANAR_DELTA, _OTHER_DELTA = 3, 1
_CHOICES = ("least tight δ", "customary δ")
_COLUMNS = {"case": "", "jaxdesign (s)": ".3f"} | {
    heading: form
    for choice, mark in zip(_CHOICES, ("", "′"), strict=True)
    for heading, form in (
        (choice, "d"),
        (f"Clarabel{mark} (s)", ".3f"),
        (f"SCS{mark} (s)", ".3f"),
        (f"speed-up{mark}", ".2f"),
    )
}
_NOTE = (
    "jaxdesign's time is that of a warm `solve(tol={accuracy:g})`, from the text to a proved "
    "design. A peer's is its solver's alone, to the optimal value within {accuracy:g}, with no "
    "design. It gets a Chebyshev basis, its loosest tolerance that suffices, the better of two "
    "forms of the objective, and {limit:g} s for each solve. It runs at the least δ that is tight, "
    f"and (′) at no less than δ = {_PLANAR_DELTA} in the plane and {_OTHER_DELTA} beyond. The "
    "speed-up is over the quicker peer."
)


def run(settings: Settings) -> Table:
    limit = settings.limit(30, 2)
    note = _NOTE.format(accuracy=ACCURACY, limit=limit)
    table = Table("A whole solve against step one in CVXPY", _COLUMNS, [note])
    for case in settings.choose([*(CASES[name] for name in _PUBLISHED), *_ORDINARY], _QUICK):
        table.add(case.name, *_compare(case, limit))
    for choice, column in zip(_CHOICES, ("speed-up", "speed-up′"), strict=True):
        if ratios := table.numbers(column):
            table.notes.append(
                f"At the {choice}, over the {len(ratios)} cases that a peer solves too, the "
                f"speed-up has a geometric mean of {geometric_mean(ratios):.2f} and is at least "
                f"{min(ratios):.2f}."
            )
    return table


def _compare(case: Case, limit: float) -> list[float | str | None]:
    if case.criterion != "D" or not isinstance(case.model, int):
        return ["not a D-optimal problem with a full model"]
    degree, truth = case.model, solve(case, tol=_TRUE_TOLERANCE)
    solve(case, tol=ACCURACY)  # compiles whatever the timed calls need
    seconds, design = best_of(lambda: solve(case, tol=ACCURACY))
    if design.status != "optimal" or truth.efficiency_bound < 1 - ACCURACY / 10:
        return ["lost: not proved"]
    hierarchy = hierarchy_of(case.problem())

    @cache
    def against(delta: int) -> list[float | str | None]:
        relaxation = Chebyshev.build(hierarchy, degree + delta)
        others = [peers.fastest(relaxation, solver, truth.value, limit) for solver in peers.SOLVERS]
        quickest = min((answer.seconds for answer in others if answer.accurate), default=None)
        return [delta, *map(_cell, others), quickest / seconds if quickest else None]

    for least in range(hierarchy.instance.least_order - degree, _MOST_DELTA + 1):
        try:
            relaxation = Chebyshev.build(hierarchy, degree + least)
        except ValueError as error:
            return [seconds, str(error)]
        proved = solve(case, tol=ACCURACY, delta=least).status == "optimal"
        if proved or peers.is_tight(relaxation, truth.value, limit):
            break
    customary = _PLANAR_DELTA if len(design.variables) <= 2 else _OTHER_DELTA
    return [seconds, *against(least), *against(max(least, customary))]


def _cell(answer: Answer) -> float | str:
    if answer.accurate:
        return answer.seconds
    return "failed" if answer == peers.FAILED else f"off by {answer.error:.0e}"
