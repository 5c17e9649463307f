"""Step one at one order: the running solve, and what can be read from its latest iterate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.proof.certificate import NO_BOUND, Bound
from jaxdesign.proof.identity import Identity
from jaxdesign.proof.prover import NodeProver, Prover, log_estimate
from jaxdesign.proof.sparse_prover import SparseProver
from jaxdesign.recovery.atoms import Atoms, extract
from jaxdesign.recovery.programs import Target
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.relaxation.sparse import SparseRelaxation
from jaxdesign.runtime import Stopwatch
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.objectives import Anchored
from jaxdesign.solver.relay import Look, Relay
from jaxdesign.solver.run import Budget

# Rounding keeps the relative residual above this.
FINEST = 1e-13


class Attempt:
    """`estimate` is log of the relaxation's value, to within about `residual`."""

    solution: Solution
    identity: Identity

    def __init__(
        self,
        relaxation: Relaxation,
        budget: Budget,
        limit: int,
        clock: Stopwatch,
        head_start: float = np.inf,
    ) -> None:
        """`head_start` is that of ADMM in the `Relay`."""
        self.relaxation, self._clock = relaxation, clock
        self.run = Relay(relaxation.program, relaxation.reference, budget, limit, head_start)
        self._prover = prover_for(relaxation, budget, head_start)
        self.estimate = self.residual = np.inf
        self.broken = False
        self.is_proved = False  # whether `prove` has seen the latest iterate
        self.steered_to: Support | None = None
        self.after_stretch: Callable[[Attempt], None] | None = None
        self._provable: float | None = None
        self._atoms: Atoms | None = None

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
        return isinstance(self.relaxation.program.objective, Anchored)

    def advance(self, tolerance: float, most: int | None = None) -> None:
        self._solve(partial(self.run.advance, max(tolerance, FINEST), most))

    def sharpen(self, tolerance: float, most: int) -> None:
        self._solve(partial(self.run.sharpen, max(tolerance, FINEST), most))

    def _solve(self, go_on: Callable[[Look | None], Solution]) -> None:
        with self._clock("relaxation"):
            solution = go_on(self._read if self.after_stretch else None)
            if not (self.usable and solution is self.solution):
                self._read(solution)

    def _read(self, solution: Solution) -> None:
        mass = self.relaxation.mass(solution.w) if np.isfinite(solution.residual) else 0.0
        self.broken = not mass > 0
        if not self.broken:
            self.solution, self.residual = solution, float(solution.residual)
            self.identity, self._provable, self._atoms = self._prover.read(solution), None, None
            self.is_proved = False
            self.estimate = log_estimate(self.relaxation.instance, *self.identity[:2])
            if self.after_stretch:
                self.after_stretch(self)

    def steer(self, support: Support) -> None:
        """Go on from a design's moments. If it is optimal, only the duals are left to converge."""
        if support is not self.steered_to and self.run.is_first_order:
            with self._clock("relaxation"):
                w = self.relaxation.embed(*support)
                self.run.move(w * self.relaxation.mass(self.solution.w) if self.usable else w)
        self.steered_to = support

    def atoms(self) -> Atoms:
        """The rank test on step one's own moments, which only the node form grades by degree."""
        if not isinstance(self.relaxation, NodeRelaxation):
            return Atoms((), False, None)
        if self._atoms is None:
            with self._clock("recovery"):
                least = self.relaxation.instance.degree
                self._atoms = extract(self.relaxation, self.solution.w, self.residual, least)
        return self._atoms

    def target(self) -> Target:
        return Target(self.relaxation, self.solution.w, Christoffel.scaled(*self.identity[:3]))

    def provable(self) -> float:
        """About the log of the bound that `prove` would give, at a fraction of its cost."""
        if self._provable is None:
            with self._clock("certificate"):
                self._provable = self._prover.provable(self.identity) if self.usable else np.inf
        return self._provable

    def prove(self) -> Bound:
        self.is_proved = True
        with self._clock("certificate"):
            return self._prover.prove(self.identity) if self.usable else NO_BOUND


def prover_for(relaxation: Relaxation, budget: Budget, head_start: float = np.inf) -> Prover:
    if isinstance(relaxation, SparseRelaxation):
        return SparseProver(relaxation, budget)
    assert isinstance(relaxation, NodeRelaxation)
    return NodeProver(relaxation, budget, head_start)
