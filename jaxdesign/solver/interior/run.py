"""The interior method as the host sees it. It stands in for a `Run` of ADMM.

It takes 10 to 30 iterations at any accuracy, however degenerate the optimum. Each costs several of
ADMM's, and more as the nodes outnumber the rows of a block.
"""

from collections.abc import Callable
from functools import cached_property, partial

import jax
import numpy as np

from jaxdesign.solver.admm import Solution
from jaxdesign.solver.costs import eigh_seconds, stream_seconds
from jaxdesign.solver.interior.cones import Conic, solution_of
from jaxdesign.solver.interior.step import State, step
from jaxdesign.solver.placement import compiled, is_large
from jaxdesign.solver.program import Program
from jaxdesign.solver.run import Budget

TYPICAL_STEPS = 16
_MOST_STEPS = 60
# It is over once so many steps have not halved a residual that is below this.
_IDLE_STEPS, _ENDGAME = 4, 1e-3
# Shares of its diagonal that are added to the normal matrix, until it can be factorised.
_RIDGES = (1e-15, 1e-14, 1e-13, 1e-11)
_INTERPRETING = 3e-4  # nominal seconds, for each cone


def _step_seconds(conic: Conic) -> float:
    """The nominal cost of an iteration."""
    nodes = len(conic.cost)
    total = nodes**3 / 1e11 + stream_seconds(10 * nodes**2)
    for m, u, size in (cone.blocks.vectors.shape for cone in conic.cones):
        products = u * size * (u + 16 * size) / 4e10
        total += _INTERPRETING + m * (products + stream_seconds(u**2) + 2.5 * eigh_seconds(size))
    return total


class InteriorRun:
    """One program, solved to ever finer tolerances. The best iterate stands if later ones fail."""

    def __init__(self, program: Program, conic: Conic, w: np.ndarray, budget: Budget) -> None:
        self._program, self._conic, self._budget = program, conic, budget
        self._start, self._ridges = w, list(_RIDGES)
        self._residuals = [np.inf]  # the best so far, after each step
        self.seconds = _step_seconds(conic)
        self.iterations = 0

    @cached_property
    def _state(self) -> State:
        return State.first(self._conic, self._start)

    @cached_property
    def _stepper(self) -> Callable[[State, np.float64], State]:
        rows = max(cone.blocks.vectors.shape[-1] for cone in self._conic.cones)
        if is_large(len(self._start), rows):
            return partial(compiled(step), jax.device_put(self._conic))
        return partial(step, self._conic, xp=np)

    @cached_property
    def _best(self) -> Solution:
        return self._read()

    @property
    def residual(self) -> float:
        return self._residuals[-1]

    @property
    def has_failed(self) -> bool:
        """Whether more steps are of no use."""
        earlier, now = min(self._residuals[:-_IDLE_STEPS], default=np.inf), self.residual
        idle = earlier / 2 < now < _ENDGAME
        return idle or not self._ridges or self.iterations >= _MOST_STEPS

    @property
    def exhausted(self) -> bool:
        return self.has_failed or self._budget.expired

    def advance(self, tolerance: float, look: Callable[[Solution], None] | None = None) -> Solution:
        """Go on to the tolerance, for at least one step. `look` is shown each better iterate."""
        while not self.has_failed:
            self._step()
            if (solution := self._read()).residual < self._best.residual:
                self._best = solution
                if look:
                    look(solution)
            self._residuals.append(float(self._best.residual))
            if self._budget.watch:
                self._budget.watch(1, self.residual)
            if self._best.residual <= tolerance or self._budget.expired:
                break
        return self._best

    def _step(self) -> None:
        self.iterations += 1
        self._budget.iterations += 1
        while self._ridges:
            self._budget.work += self.seconds
            try:
                with np.errstate(all="ignore"):
                    state = self._stepper(self._state, np.float64(self._ridges[0]))
                if np.isfinite(state.distance):
                    self._state = state
                    return
            except np.linalg.LinAlgError:  # The equalities depend on each other.
                pass
            del self._ridges[0]

    def _read(self) -> Solution:
        """Relative to ⟨slope, M⟩ or the cost, the distance bounds the error of log φ.

        ADMM's error is at most about half its residual, so this one's is scaled to match.
        """
        state = jax.tree.map(np.asarray, self._state._replace(scalings=[]))
        model = self._program.operator.model
        solution = solution_of(self._program, state.w, state.duals, state.y)
        pairs = zip(*map(jax.tree.leaves, (solution.slope, model.matrices(state.w))), strict=True)
        level = sum(float((slope * matrix).sum()) for slope, matrix in pairs)
        level = max(level, abs(self._program.cost @ state.w))
        return solution._replace(residual=2 * state.distance / level if level > 0 else np.inf)
