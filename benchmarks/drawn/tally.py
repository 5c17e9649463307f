"""Solve many random problems, check each, and count the outcomes."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxdesign as jd
from benchmarks.drawn.check import fault
from benchmarks.drawn.problems import Drawn
from benchmarks.settings import Settings
from benchmarks.table import Table

_OUTCOMES = ("certified", "proved to 0.999", "unproved", "no bound", "refused", "wrong", "crashed")
_NOTE = (
    "Seeds {first} to {last}, with `time_limit={limit:g}`. Each problem counts once, and "
    "certified means to 1e-6. The times are in one process, with each new shape's compilation."
)
# Every compiled program holds some of the process's memory maps, which are limited.
_CLEAR_EVERY = 100


class Outcome(NamedTuple):
    verdict: str
    seconds: float
    detail: str


def outcome(drawn: Drawn, limit: float) -> Outcome:
    """Any warning but that of an uncertified design counts as a crash."""
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", jd.UncertifiedWarning)
            design = drawn.problem().solve(time_limit=limit, progress=False)
    except Exception as error:
        verdict = "refused" if isinstance(error, jd.DesignError) else "crashed"
        return Outcome(verdict, time.perf_counter() - start, f"{type(error).__name__}: {error}")
    seconds, efficiency = time.perf_counter() - start, design.efficiency_bound
    if not design.certificate.verify() <= design.upper_bound * (1 + 1e-7):
        return Outcome("wrong", seconds, "the certificate does not prove the bound")
    if (found := fault(drawn, design)) is not None:
        return Outcome("wrong", seconds, found)
    grades = (design.status == "optimal", efficiency >= 0.999, efficiency > 0, True)
    return Outcome(_OUTCOMES[grades.index(True)], seconds, f"gap {1 - efficiency:.1e}")


def tally(
    title: str,
    draw: Callable[[int], Drawn],
    group: Callable[[Drawn], str],
    count: int,
    settings: Settings,
) -> Table:
    """A row for each group of problems, and one for all. Each outcome is echoed as it comes."""
    first, count = settings.seeds or (0, 7 if settings.quick else count)
    limit, groups = settings.limit(25, 10), dict[str, list[Outcome]]()
    for seed in range(first, first + count):
        found = outcome(drawn := draw(seed), limit)
        groups.setdefault(group(drawn), []).append(found)
        print(
            f"{seed}: {drawn}: {found.verdict}, {found.seconds:.1f} s, {found.detail}",
            file=sys.stderr,
        )
        if seed % _CLEAR_EVERY == 0:
            jax.clear_caches()
    columns = {"": "", "problems": "d", **dict.fromkeys(_OUTCOMES, ".1%")}
    note = _NOTE.format(first=first, last=first + count - 1, limit=limit)
    table = Table(title, {**columns, "median (s)": ".1f", "longest (s)": ".1f"}, [note])
    every = [one for own in groups.values() for one in own]
    for name, own in [*sorted(groups.items()), ("all", every)]:
        shares = (np.mean([one.verdict == verdict for one in own]) for verdict in _OUTCOMES)
        seconds = [one.seconds for one in own]
        table.add(name, len(own), *map(float, shares), float(np.median(seconds)), max(seconds))
    return table
