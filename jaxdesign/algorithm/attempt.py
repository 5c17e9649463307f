"""Step one at one order: the running solve, and what can be read from its latest iterate."""

from itertools import count

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.proof.certificate import NO_BOUND, Bound
from jaxdesign.proof.prover import Dual, Prover, log_estimate, read_dual
from jaxdesign.recovery.atoms import Atoms, extract
from jaxdesign.recovery.programs import Target
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.nodes import Relaxation
from jaxdesign.runtime import Stopwatch
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.objectives import PowerMean
from jaxdesign.solver.run import Budget, Run

FINEST = 1e-13


class Attempt:
    """`estimate` is log of the relaxation's value, to within about `residual`."""

    solution: Solution
    dual: Dual

    def __init__(self, relaxation: Relaxation, budget: Budget, limit: int, clock: Stopwatch):
        self.relaxation, self._clock = relaxation, clock
        self.run = Run(relaxation.program, relaxation.reference, budget, limit)
        self._prover = Prover(relaxation, budget)
        self.estimate = self.residual = np.inf
        self.broken = False

    @property
    def finished(self) -> bool:
        """Whether more iterations are out of the question."""
        return self.broken or self.run.exhausted or self.residual <= FINEST

    @property
    def usable(self) -> bool:
        """Whether there is an iterate to read."""
        return self.residual < np.inf

    @property
    def approximates(self) -> bool:
        """Whether the objective is a local model, which does best when it is fixed at a design."""
        return isinstance(self.relaxation.program.objective, PowerMean)

    def advance(self, tolerance: float, most: int | None = None) -> None:
        with self._clock("relaxation"):
            solution = self.run.advance(max(tolerance, FINEST), most)
            self.broken = not (np.isfinite(solution.residual) and solution.w.sum() > 0)
            if not self.broken:
                self.solution, self.residual = solution, float(solution.residual)
                self.dual = read_dual(self.relaxation, solution)
                self.estimate = log_estimate(self.relaxation, self.dual)

    def steer(self, support: Support) -> None:
        """Go on from a design's moments. If it is optimal, only the duals are left to converge."""
        with self._clock("relaxation"):
            own = (support.take(support.parts == part) for part in count())
            pairs = zip(self.relaxation.layouts, own, strict=False)
            w = np.concatenate([layout.interpolate(s.points, s.weights) for layout, s in pairs])
            self.run.move(w * self.solution.w.sum() if self.usable else w)

    def atoms(self) -> Atoms:
        """The rank test on step one's own moments."""
        least = self.relaxation.instance.regressors.basis.degree
        with self._clock("recovery"):
            return extract(self.relaxation, self.solution.w, self.residual, least)

    def target(self) -> Target:
        return Target(self.relaxation, self.solution.w, Christoffel.scaled(*self.dual[:3]))

    def provable(self) -> float:
        """About the log of the bound that `prove` would give, at a fraction of its cost."""
        with self._clock("certificate"):
            return self._prover.repair(self.dual)[1] if self.usable else np.inf

    def prove(self) -> Bound:
        if not self.usable:
            return NO_BOUND
        with self._clock("certificate"):
            return self._prover.prove(self.dual, self._prover.repair(self.dual)[0])
