"""A solve in a process of its own, which makes its memory, compilation and time-out its own."""

import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax

from benchmarks.cases import Case
from benchmarks.machine import peak_gigabytes
from benchmarks.timing import best_of, solve, timed
from jaxdesign import Design

ROOT = Path(__file__).resolve().parents[1]
Result = TypeVar("Result")


class Solve(NamedTuple):
    """What the tables need of one solve."""

    seconds: float
    stages: dict[str, float]
    iterations: int
    delta: int
    proved: float  # the efficiency bound, rounded down to the digits that the tables show
    points: list[list[float]]
    weights: list[float]

    @classmethod
    def of(cls, seconds: float, design: Design) -> "Solve":
        report = design.report
        counts = (report.iterations, report.delta, math.floor(design.efficiency_bound * 1e8) / 1e8)
        support = (design.points.tolist(), design.weights.tolist())
        return cls(seconds, report.seconds, *counts, *support)


class Measured(NamedTuple):
    cold: Solve
    warm: Solve | None
    process_seconds: float  # from the start of Python to the first design
    compile_seconds: float
    gigabytes: float


def measure(
    case: Case, timeout: float, *, warm: bool = False, options: dict | None = None
) -> Measured | str:
    """The measurements, or in a few words why there are none."""
    return in_child(_measured, (case, warm, time.time(), options or {}), timeout)


def in_child(function: Callable[..., Result], arguments: tuple, timeout: float) -> Result | str:
    """What a function of a module returns in a fresh process with no compilation cache."""
    command = [sys.executable, "-c", "from benchmarks.isolated import serve; serve()"]
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    order = pickle.dumps((function, arguments))
    try:
        child = subprocess.run(
            command, input=order, capture_output=True, timeout=timeout, cwd=ROOT, env=environment
        )
    except subprocess.TimeoutExpired:
        return f"over {timeout:g} s"
    if child.returncode:
        complaint = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"failed: {complaint or f'exit status {child.returncode}'}"
    return pickle.loads(child.stdout)


def serve() -> None:
    """The child's side of `in_child`."""
    function, arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(function(*arguments), sys.stdout.buffer)


def _measured(case: Case, warm: bool, started: float, options: dict) -> Measured:
    spans: list[tuple[float, float]] = []

    def record(event: str, start: float, end: float, **_: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(record)
    cold = Solve.of(*timed(lambda: solve(case, **options)))
    costs = (time.time() - started, _covered(spans), peak_gigabytes())
    again = Solve.of(*best_of(lambda: solve(case, **options))) if warm else None
    return Measured(cold, again, *costs)


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union, because one trace holds those of the functions that it calls."""
    total, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total
