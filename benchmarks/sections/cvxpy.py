"""Step one against CVXPY with Clarabel and with SCS, on the same relaxation."""

from functools import partial
from statistics import geometric_mean

from benchmarks import peers, step_one
from benchmarks.cases import CASES, Case
from benchmarks.chebyshev import Chebyshev
from benchmarks.peers import Answer
from benchmarks.settings import Settings
from benchmarks.table import Table
from benchmarks.timing import best_of

# Each is a case and its δ.
_FULL = (
    ("moon-2-D", 1),
    ("wynn-3-D", 3),
    ("ring-3-D", 3),
    ("moon-3-D", 3),
    ("folium-3-D", 3),
    ("moon-6-D", 3),
    ("square-10-D", 0),
    ("cube3-4-D", 0),
    ("cube3-4-D", 1),
    ("cube5-2-D", 1),
)
_QUICK = (("moon-2-D", 1), ("moon-3-D", 3))
_TRUE_TOLERANCE = 1e-8
_COLUMNS = {
    "case": "",
    "δ": "d",
    "jaxdesign (s)": ".3f",
    "iterations": "d",
    "Clarabel (s)": ".3f",
    "SCS (s)": ".3f",
    "speed-up": ".2f",
}
_NOTE = (
    "Time to the relaxation's value within {accuracy:g}, each solver at the loosest tolerance "
    "that gives it. The true value is jaxdesign's at a residual of {residual:g}. jaxdesign is "
    "warm and pays for parsing and set-up. The peers pay for the solver alone, in a Chebyshev "
    "basis, with the better of two forms of the objective and {limit:g} s for each solve. "
    "The speed-up is over the quicker peer."
)


def run(settings: Settings) -> Table:
    limit = settings.limit(30, 2)
    note = _NOTE.format(accuracy=peers.ACCURACY, residual=_TRUE_TOLERANCE, limit=limit)
    table = Table("Step one against CVXPY", _COLUMNS, [note])
    for name, delta in _chosen(settings):
        table.add(name, delta, *_compare(CASES[name], delta, limit))
    if ratios := table.numbers("speed-up"):
        table.notes.append(
            f"Over the {len(ratios)} cases that jaxdesign and a peer both solve, the speed-up has "
            f"a geometric mean of {geometric_mean(ratios):.1f} and is at least {min(ratios):.2f}."
        )
    return table


def _chosen(settings: Settings) -> list[tuple[str, int]]:
    """A named case that is not listed here runs at δ = 1."""
    if not settings.cases:
        return list(_QUICK if settings.quick else _FULL)
    listed = ([row for row in _FULL if row[0] == name] or [(name, 1)] for name in settings.cases)
    return [row for rows in listed for row in rows]


def _compare(case: Case, delta: int, limit: float) -> list[float | str | None]:
    if case.criterion != "D" or not isinstance(case.model, int):
        return ["not a D-optimal problem with a full model"]
    order = case.model + delta
    try:
        relaxation = Chebyshev.build(step_one.hierarchy(case), order)
    except ValueError as error:
        return [str(error)]
    # This solve also compiles the loop for the timed ones.
    truth = step_one.relax(case, order, _TRUE_TOLERANCE)
    if not truth.residual <= peers.ACCURACY / 10:
        return [f"lost: stalled at a residual of {truth.residual:.0e}"]
    ours = _ours(case, order, truth.value)
    others = [peers.fastest(relaxation, solver, truth.value, limit) for solver in peers.SOLVERS]
    quickest = min((answer.seconds for answer in others if answer.accurate), default=None)
    ratio = quickest / ours.seconds if quickest and ours.accurate else None
    return [_cell(ours), ours.iterations, *map(_cell, others), ratio]


def _ours(case: Case, order: int, truth: float) -> Answer:
    for tolerance in peers.TOLERANCES:
        seconds, relaxed = best_of(partial(step_one.relax, case, order, tolerance))
        answer = Answer(seconds, abs(relaxed.value / truth - 1), relaxed.iterations)
        if answer.accurate:
            break
    return answer


def _cell(answer: Answer) -> float | str:
    if answer.accurate:
        return answer.seconds
    return "failed" if answer == peers.FAILED else f"off by {answer.error:.0e}"
