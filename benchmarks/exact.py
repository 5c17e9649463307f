"""Exact designs against published ones: `python -m benchmarks.exact`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jaxdesign as jd
from benchmarks.cases import CASES
from benchmarks.table import Table
from benchmarks.timing import timed
from jaxdesign import RunSheet

_TOLERANCE = 1e-4
_COLUMNS = {
    "case": "",
    "runs": "d",
    "figure": "",
    "found": ".6g",
    "reference": ".6g",
    "efficiency bound": ".4f",
    "first call (s)": ".2f",
    "warm (s)": ".2f",
}
_NOTES = [
    "A first call compiles whatever earlier rows have not. A smaller mean variance is better.",
    "The blend is quoted at 2.4432e-4. That is the value of the design found here once its "
    "settings are rounded to four decimals, which puts three runs outside the region. The "
    "reference is the best of 1,500 runs of SLSQP from random starts.",
]


class Exact(NamedTuple):
    """A problem, and the best figure known for a number of runs."""

    name: str
    problem: Callable[[], jd.Problem]
    n_runs: int
    figure: str
    reference: float

    def measure(self, value: float) -> float:
        """The figure that is quoted, from the criterion's value."""
        if self.figure == "det XᵀX":
            return (self.n_runs * value) ** 6
        return value if self.figure == "value" else 1 / (self.n_runs * value)

    def is_met(self, value: float) -> bool:
        ratio = self.measure(value) / self.reference
        return (1 / ratio if self.figure == "mean variance / N" else ratio) >= 1 - _TOLERANCE


def _square(values: object) -> jd.Problem:
    return jd.Problem(jd.Space({"x": values, "y": values}), 2)


def _slab() -> jd.Problem:
    return jd.Problem(CASES["slab-2-D"].region.space(), 2, "I")


EXACT = [
    *(
        Exact("square, three levels", partial(_square, jd.Levels(-1, 0, 1)), n, "det XᵀX", best)
        for n, best in {6: 256, 7: 960, 8: 2304, 9: 5184}.items()
    ),
    *(
        Exact("square", partial(_square, (-1, 1)), n, "det XᵀX", best)
        for n, best in {6: 267.7, 7: 980.7, 8: 2361.7, 9: 5184}.items()
    ),
    Exact("blend, cubic", CASES["blend-3-D"].problem, 12, "value", 2.44284e-4),
    Exact("slab, I", _slab, 16, "mean variance / N", 0.3396),
]


def _solve(case: Exact) -> RunSheet:
    return case.problem().solve_exact(case.n_runs)


def main(argv: list[str] | None = None) -> int:
    """Print the table. The exit status is 1 if a design falls short of its reference."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.exact", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first two cases alone")
    table, met = Table("Exact designs", _COLUMNS, _NOTES), True
    for case in EXACT[: 2 if parser.parse_args(argv).quick else None]:
        first = timed(partial(_solve, case))[0]
        warm, sheet = timed(partial(_solve, case))
        figures = (case.figure, case.measure(sheet.value), case.reference, sheet.efficiency_bound)
        table.add(case.name, case.n_runs, *figures, first, warm)
        met &= case.is_met(sheet.value)
    print(table.markdown())
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
