"""Wall-clock times of calls."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from benchmarks.cases import Case
from jaxdesign import Design, UncertifiedWarning

T = TypeVar("T")

_REPEATS = 5
_REPEAT_BELOW = 0.5


def timed(call: Callable[[], T]) -> tuple[float, T]:
    _forget_problems()
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_of(call: Callable[[], T]) -> tuple[float, T]:
    """The quickest of five calls, or one call if it is long enough for noise not to matter."""
    runs = [timed(call)]
    if runs[0][0] < _REPEAT_BELOW:
        runs += [timed(call) for _ in range(_REPEATS - 1)]
    return min(runs, key=lambda run: run[0])


def solve(case: Case, **options: Any) -> Design:
    """Parse and solve. The tables show the proved efficiency, so the warning would add nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertifiedWarning)
        return case.problem().solve(progress=False, **options)


def _forget_problems() -> None:
    """Empty the caches of parsing and bounding: warm means compiled, not seen before."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("jaxdesign.spec.", "jaxdesign.geometry.")):
            for member in vars(module).values():
                if hasattr(member, "cache_clear"):
                    member.cache_clear()
