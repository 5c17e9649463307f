"""The surroundings of a solve: precision, threads, timing and the progress line."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS whose threads are limited below)
from threadpoolctl import ThreadpoolController

from jaxdesign.errors import RecoveryError
from jaxdesign.pytree import register_waiting

_PROGRESS_DELAY = 1.0
# This series' older emitters compile our loops in half the time, and they run no slower.
QUICK_COMPILATION = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}
)

register_waiting()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def numerics() -> Iterator[None]:
    """float64 and one BLAS thread, for the duration. More threads only fight with XLA's.

    An overflow leaves a number that no check passes, so NumPy need not warn of it. A factorisation
    that fails becomes a refusal.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        _thread_pools().limit(limits=1),
        np.errstate(all="ignore"),
    ):
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise RecoveryError(
                "The problem is too ill-conditioned for floating-point arithmetic. Code the "
                "variables to about [-1, 1], use a lower degree, or loosen any required means."
            ) from error


@contextmanager
def progress_bar(show: bool | None, **settings: Any) -> Iterator[Any]:
    """A tqdm bar on standard error, or None. By default: on a terminal, after a second."""
    if show is False or (show is None and not (sys.stderr and sys.stderr.isatty())):
        yield None
        return
    from tqdm import tqdm

    with tqdm(delay=0 if show else _PROGRESS_DELAY, leave=False, **settings) as bar:
        yield bar


class Stopwatch:
    """Seconds by stage. Those of a stage within another count for the inner one alone."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start, counted = time.perf_counter(), sum(self.seconds.values())
        try:
            yield
        finally:
            inner = sum(self.seconds.values()) - counted
            self.seconds[stage] += max(time.perf_counter() - start - inner, 0.0)
