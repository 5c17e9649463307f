"""The surroundings of a solve: precision, threads, timing and the progress line."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS whose threads are limited below)
from threadpoolctl import ThreadpoolController

from jaxdesign import machine, memory
from jaxdesign.errors import OutOfMemoryError, RecoveryError
from jaxdesign.pytree import register_waiting

_PROGRESS_DELAY = 1.0
# This series' older emitters compile our loops in half the time, and they run no slower.
QUICK_COMPILATION = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}
)

# Below this many nominal seconds, an order's matrices are too small to share among threads.
_LARGE = 5.0
# LAPACK gains little from more on matrices of a few thousand rows.
_MOST_THREADS = 8
# A large solve is allowed this much more work there. It is an allowance, and no measurement.
_ON_ACCELERATOR = 2.0

register_waiting()


@dataclass
class _Scope:
    threads: int  # that the caller had allowed BLAS
    strength: float = 1.0


_scope: ContextVar[_Scope | None] = ContextVar("numerics", default=None)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _one_thread() -> Iterator[None]:
    outer, pools = _scope.get(), _thread_pools()
    allowed = min((pool.num_threads for pool in pools.lib_controllers), default=1)
    token = _scope.set(_Scope(outer.threads if outer else allowed))
    try:
        with pools.limit(limits=1):
            yield
    finally:
        _scope.reset(token)


def scale_up(nominal_seconds: float) -> None:
    """If that work is large, the rest of the enclosing `numerics` may use more of the machine.

    BLAS gets half the cores, since its threads would fight with XLA's over the others.
    """
    if (scope := _scope.get()) and nominal_seconds >= _LARGE:
        threads = max(min(machine.cores() // 2, scope.threads, _MOST_THREADS), 1)
        _thread_pools().limit(limits=threads)
        scope.strength = threads**0.5 * (_ON_ACCELERATOR if is_accelerator(default_device()) else 1)


def strength() -> float:
    """How many times one core's work the solve may do: 1, until it has been scaled up."""
    return scope.strength if (scope := _scope.get()) else 1.0


def default_device() -> Any:
    """Where a compiled program runs: the device of `jax.default_device`, or else the first."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def is_accelerator(device: Any) -> bool:
    return bool(device.platform != "cpu")


def device_memory() -> float:
    """That of the default device, in bytes. A CPU device has no limit but the machine's."""
    return (default_device().memory_stats() or {}).get("bytes_limit") or math.inf


@contextmanager
def numerics(memory_limit: float | None = None) -> Iterator[None]:
    """float64, one BLAS thread and a limit on memory, for the duration.

    An overflow leaves a number that no check passes, so NumPy need not warn of it. A factorisation
    or an allocation that fails becomes a refusal.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        _one_thread(),
        np.errstate(all="ignore"),
        memory.limited(memory_limit, device_memory),
    ):
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise RecoveryError(
                "The problem is too ill-conditioned for floating-point arithmetic. Code the "
                "variables to about [-1, 1], use a lower degree, or loosen any required means."
            ) from error
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, OutOfMemoryError) or not is_out_of_memory(error):
                raise
            raise OutOfMemoryError(
                "Out of memory. Use a lower degree or fewer variables, or a lower memory_limit, "
                "which keeps the solve to smaller orders."
            ) from error


def is_out_of_memory(error: BaseException) -> bool:
    """XLA has one class for all its errors, so only the text tells."""
    text = str(error).lower() if isinstance(error, jax.errors.JaxRuntimeError) else ""
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text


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
