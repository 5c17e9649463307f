"""A solve as the host sees it: the device loop, taken in stretches of about a second.

Python sees Ctrl-C and the clock only between stretches. Their length comes from a count of
operations and not from the clock, so that a solve repeats exactly.

Compiling takes longer than most small solves do. So a run begins in NumPy, and moves to the device
once it has cost as much as a compilation. That too goes by the count, and not by what happens to be
compiled already, since the two round differently.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxdesign.runtime import QUICK_COMPILATION
from jaxdesign.solver import admm
from jaxdesign.solver.admm import ROUND, Solution, State, Step
from jaxdesign.solver.anderson import History
from jaxdesign.solver.operator import Inverse
from jaxdesign.solver.precision import gains_from_single
from jaxdesign.solver.program import Program

_STRETCH = 1.0
# Nominal seconds of a compilation, and what NumPy adds to an iteration.
_COMPILATION, _INTERPRETING = 1.0, 2e-4
_STACKS = 3  # With more stacks of blocks, the compilation takes longer in proportion.
# A program that could not take this many iterations on the host begins on the device.
_FEWEST_ON_HOST = 100
_STALLED, _LOPSIDED, _SHIFT = 0.6, 10.0, 10.0
# Weights alone, on points that an ascent has placed, come about this near to an optimum.
_COARSE = 5e-5


@partial(
    jax.jit, static_argnames="mixed", donate_argnames="history", compiler_options=QUICK_COMPILATION
)
def _solve(
    program: Program, state: State, history: History, tolerance: Any, limit: Any, mixed: bool
) -> tuple[Solution, State]:
    """The history comes apart from the state, so that it can be overwritten and not copied."""
    with jax.default_matmul_precision("highest"):  # Accelerators would round float32 further.
        return admm.solve(program, state._replace(history=history), tolerance, limit, mixed=mixed)


@dataclass
class Budget:
    """What a whole solve may spend, and what it has spent."""

    deadline: float = math.inf  # on the clock of time.monotonic
    max_iterations: int | None = None  # for each run
    watch: Callable[[int, float], None] | None = None  # told the iterations and the residual
    tolerance: float = 0.0  # no stage need be much more accurate than this, relatively
    most_work: float = math.inf
    iterations: int = 0
    work: float = 0.0  # in nominal seconds
    room: int = 0  # for points, in the polish's compiled program

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def extended(self, seconds: float) -> "Budget":
        """A budget with nothing spent, which lasts that much longer than this."""
        most_work = max(self.most_work - self.work, 0.0) + seconds
        return Budget(self.deadline + seconds, self.max_iterations, None, self.tolerance, most_work)

    @contextmanager
    def lent(self, seconds: float = math.inf) -> Iterator["Budget"]:
        """A copy for one stage, of so many nominal seconds at most. What it spends counts here."""
        own = replace(self, most_work=min(self.most_work, self.work + seconds))
        yield own
        self.iterations, self.work, self.room = own.iterations, own.work, own.room

    @property
    def is_coarse(self) -> bool:
        """Whether a design is good enough without Newton's method, if that would be slow."""
        return self.tolerance >= _COARSE

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0 or self.work > self.most_work


def iteration_seconds(program: Program) -> float:
    """The nominal cost of an iteration on the host."""
    return program.operator.seconds + _INTERPRETING


class Run:
    """One program, solved to ever finer tolerances."""

    def __init__(
        self, program: Program, w: np.ndarray, budget: Budget, limit: int, relief: int = 0
    ) -> None:
        """If another method will take over after `relief` iterations, those need no compilation."""
        self._state = State.start(program, w)
        self._host, self._budget = program, budget
        self._cost = program.operator.seconds
        stacks = len(jax.tree.leaves(program.operator.apply(w)[:2]))
        compilation = _COMPILATION * max(stacks / _STACKS, 1)
        direct = isinstance(program.operator.normal, Inverse)
        affordable = direct * ROUND * int(compilation / iteration_seconds(program) / ROUND)
        self._on_host = affordable if affordable >= min(relief or np.inf, _FEWEST_ON_HOST) else 0
        self._limit = budget.max_iterations or limit
        self.iterations = 0

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self._limit or self._budget.expired

    def move(self, w: np.ndarray) -> None:
        """Go on from these unknowns, keeping the duals."""
        self._state = self._state.moved(self._host, w)

    def advance(
        self,
        tolerance: float,
        most: int | None = None,
        look: Callable[[Solution], None] | None = None,
    ) -> Solution:
        """Go on to the tolerance, for at least one iteration and at most `most`.

        `look` is shown the iterate after each stretch.
        """
        stretch = ROUND * math.ceil(_STRETCH / self._cost / ROUND)
        end = min(self._limit, self.iterations + (most or self._limit))
        before = self._state.last
        while True:
            count = np.int64(max(1, min(stretch, end - self.iterations)))
            solution = self._stretch(np.float64(tolerance), count)
            self.iterations += int(solution.iterations)
            self._budget.iterations += int(solution.iterations)
            self._budget.work += self._cost * int(solution.iterations)
            if self._budget.watch:
                self._budget.watch(int(solution.iterations), float(solution.residual))
            if look:
                look(solution)
            if not solution.residual > tolerance or self.iterations >= end or self._budget.expired:
                break
        if most and solution.residual > tolerance and not self.exhausted:
            self._rebalance(before)
        return solution

    @cached_property
    def _on_device(self) -> Program:
        placed: Program = jax.device_put(self._host)
        return placed

    @cached_property
    def _mixed(self) -> bool:
        return gains_from_single(self._host.operator)

    def _stretch(self, tolerance: np.float64, count: np.int64) -> Solution:
        if self.iterations >= self._on_host:
            state, history = self._state._replace(history=None), self._state.history  # type: ignore[arg-type]
            solution, self._state = _solve(
                self._on_device, state, history, tolerance, count, self._mixed
            )
            on_host: Solution = jax.tree.map(np.asarray, solution)
            return on_host
        count = np.minimum(count, self._on_host - self.iterations)
        with np.errstate(all="ignore"):
            solution, self._state = admm.solve(self._host, self._state, tolerance, count, np)
        return solution

    def _rebalance(self, before: Step) -> None:
        """Shift the penalty if only the primal or only the dual iterate has been moving.

        That is a drift along a nearly flat face, at a speed that the penalty sets.
        """
        old, new = jax.tree.map(np.asarray, (before, self._state.last))
        if 0 < _STALLED * np.linalg.norm(old.error) < np.linalg.norm(new.error):
            primal = np.linalg.norm(new.x - old.x)
            dual = np.linalg.norm((new.x - new.s) - (old.x - old.s))
            factor = _SHIFT ** (int(dual > _LOPSIDED * primal) - int(primal > _LOPSIDED * dual))
            self._state = self._state._replace(balance=np.asarray(self._state.balance) * factor)
