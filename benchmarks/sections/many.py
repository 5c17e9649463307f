"""The full quadratic in many variables and on many candidates, each from a fresh process."""

import time
from collections.abc import Callable
from math import exp, log, sqrt

import numpy as np

import jaxdesign as jd
from benchmarks import regions
from benchmarks.isolated import in_child
from benchmarks.machine import peak_gigabytes
from benchmarks.settings import Settings
from benchmarks.table import Table

Call = Callable[[int], jd.Design | jd.Score]

_COLUMNS = {
    "call": "",
    "size": ",d",
    "time (s)": ".1f",
    "memory (GB)": ".2f",
    "bound / optimum": ".6f",
    "efficiency bound": ".6f",
}
_NOTE = "The scored designs are random. The optimum on the cube is Kiefer's closed form."


def run(settings: Settings) -> Table:
    table = Table("Many variables and many candidates", _COLUMNS, [_NOTE])
    for name, call, full, quick, is_cube in _CALLS:
        size = quick if settings.quick else full
        found = in_child(_measured, (call, size), settings.limit(600, 60))
        if isinstance(found, str):
            table.add(name, size, found)
            continue
        seconds, gigabytes, bound, efficiency = found
        tightness = bound / cube_optimum(size) if is_cube else None
        table.add(name, size, seconds, gigabytes, tightness, efficiency)
    return table


def cube_optimum(n: int) -> float:
    """det(M)^(1/p) for the quadratic on [−1, 1]ⁿ, from u = E x² and v = E x²y² (Kiefer, 1961)."""
    root = sqrt(4 * n**2 + 12 * n + 17)
    share = (n + 3) / (4 * (n + 1) * (n + 2) ** 2)
    u = share * (2 * n**2 + 3 * n + 7 + (n - 1) * root)
    v = share / (2 * n + 4) * (4 * n**3 + 8 * n**2 + 11 * n - 5 + (2 * n**2 + n + 3) * root)
    squares = (n - 1) * log(u - v) + log(u + (n - 1) * v - n * u**2)
    return exp((n * log(u) + n * (n - 1) / 2 * log(v) + squares) / ((n + 1) * (n + 2) / 2))


def _measured(call: Call, size: int) -> tuple[float, float, float, float]:
    start = time.perf_counter()
    result = call(size)
    seconds = time.perf_counter() - start
    return seconds, peak_gigabytes(), result.upper_bound, result.efficiency_bound


def _three_levels(n: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 0.0, 1.0], (4 * n**2, n), p=[0.45, 0.1, 0.45])


def _score_on_cube(n: int) -> jd.Score:
    return jd.Problem(regions.cube(n).space(), 2).evaluate(_three_levels(n))


def _score_under_budget(n: int) -> jd.Score:
    """The prices differ, so that no symmetry is left."""
    cube, runs, prices = regions.cube(n), _three_levels(n), 10 + np.arange(n)
    cost = " + ".join(f"{price}*{x}" for price, x in zip(prices, cube.variables, strict=True))
    space = jd.Space(list(cube.variables), [*cube.parts[0], f"{cost} <= {2 * n}"])
    return jd.Problem(space, 2).evaluate(runs[runs @ prices <= 2 * n])


def _solve_on_cube(n: int) -> jd.Design:
    return jd.Problem(regions.cube(n).space(), 2).solve(tol=1e-3)


def _solve_on_table(rows: int) -> jd.Design:
    columns = np.random.default_rng(0).uniform(-1, 1, (4, rows))
    return jd.optimal_design(jd.Space.from_table(dict(zip("abcd", columns, strict=True))), 2)


# The name, the call, its full and its quick size, and whether the space is the cube.
_CALLS: tuple[tuple[str, Call, int, int, bool], ...] = (
    ("`evaluate` on the cube", _score_on_cube, 50, 8, True),
    ("`evaluate` under a budget", _score_under_budget, 25, 4, False),
    ("`solve(tol=1e-3)` on the cube", _solve_on_cube, 20, 6, True),
    ("`solve` on rows of 4 variables", _solve_on_table, 100_000, 1000, False),
)
