"""ADMM for as long as it is the cheaper bet, and then the interior method.

ADMM reaches a rough answer soonest, and a fine one too if the optimum is well posed. Otherwise it
takes thousands of iterations, while the interior method's cost is known beforehand.
"""

from collections.abc import Callable

import numpy as np

from jaxdesign.solver.admm import ROUND, Solution
from jaxdesign.solver.interior.cones import Conic
from jaxdesign.solver.interior.run import TYPICAL_STEPS, InteriorRun
from jaxdesign.solver.program import Program
from jaxdesign.solver.run import Budget, Run, iteration_seconds

# Where the interior method fails above this residual, no point is strictly feasible. ADMM goes on.
_FAILED = 1e-3

Look = Callable[[Solution], None]


class Relay:
    """One program, solved to ever finer tolerances.

    ADMM's `head_start` is a share of the interior method's whole cost. With inf it runs alone.
    """

    def __init__(
        self, program: Program, w: np.ndarray, budget: Budget, limit: int, head_start: float
    ) -> None:
        self._interior, self._switch = None, 0
        if head_start < np.inf and (conic := Conic.of(program)):
            self._interior = InteriorRun(program, conic, w, budget)
            seconds = head_start * TYPICAL_STEPS * self._interior.seconds
            self._switch = ROUND * round(seconds / iteration_seconds(program) / ROUND)
        self._admm = Run(program, w, budget, limit, self._switch)
        self._latest: Solution | None = None

    @property
    def iterations(self) -> int:
        return self._admm.iterations + (self._interior.iterations if self._interior else 0)

    @property
    def exhausted(self) -> bool:
        return self._runner.exhausted

    @property
    def is_first_order(self) -> bool:
        """Whether it is ADMM's turn."""
        return self._runner is self._admm

    def move(self, w: np.ndarray) -> None:
        """Tell ADMM of unknowns that may be optimal. The interior method has no use for them."""
        self._admm.move(w)

    def advance(self, tolerance: float, most: int | None, look: Look | None = None) -> Solution:
        """Go on to the tolerance, unless ADMM takes more than `most` iterations in its turn.

        `look` is shown the iterate about once a second, or more often.
        """
        while True:
            if isinstance(runner := self._runner, InteriorRun):
                self._offer(runner.advance(tolerance, look and (lambda s: self._offer(s, look))))
            else:
                left = self._switch - runner.iterations  # of its head start, if it has any
                count = min(most or left, left) if left > 0 else most
                self._latest = runner.advance(tolerance, count, look)
            assert self._latest is not None
            if self._runner is runner or self._latest.residual <= tolerance or self.exhausted:
                return self._latest

    def sharpen(self, tolerance: float, most: int, look: Look | None = None) -> Solution:
        """A few more iterations of ADMM, unless the interior method has taken over."""
        if self._latest is None or self.iterations == self._admm.iterations:
            self._latest = self._admm.advance(tolerance, most, look)
        return self._latest

    @property
    def _runner(self) -> Run | InteriorRun:
        interior = self._interior
        if interior is None or self._admm.iterations < self._switch:
            return self._admm
        return self._admm if interior.has_failed and interior.residual > _FAILED else interior

    def _offer(self, solution: Solution, look: Look | None = None) -> None:
        """The interior method starts afresh, so ADMM's iterate stands until it is overtaken."""
        if self._latest is None or not self._latest.residual <= solution.residual:
            self._latest = solution
            if look:
                look(solution)
