"""A certificate from any iterate of the solver, converged or not."""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from jaxdesign.criteria.determinant import Determinant
from jaxdesign.model.instance import Instance
from jaxdesign.proof import identity as identities
from jaxdesign.proof.certificate import NO_BOUND, Bound, checked_bound, lifted
from jaxdesign.proof.identity import WELL_INSIDE, Identity
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.admm import ROUND, Solution
from jaxdesign.solver.program import Program
from jaxdesign.solver.relay import Relay
from jaxdesign.solver.run import Budget

# A bound is proved this far inside the tolerance, which leaves room for thinning and rounding.
AIM = 0.95
# Room for the check's rounding, as a share of the level. The first that passes is kept.
_MARGINS = (1e-9, 3e-8, 1e-6, 1e-4, 1e-2)
# Each try costs a whole check, so they begin with the largest below this share of the tolerance.
_FREE_MARGIN = 2e-3
# More of the interior identity also lifts the dual's small eigenvalues, which can pay. Even
# the least leaves some room, which after a rough solve is all that the check needs.
_MULTIPLES = (1.05, 3.0, 10.0)
_ROOM = 1e-13  # of the level. With less in σ₀, the check is sure to refuse an identity.
_INTERIOR_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6)
_INTERIOR_ITERATIONS = 1000
# Seconds for finishing a certificate once the budget is spent.
GRACE = 2.0

T = TypeVar("T")


class Prover(ABC):
    """Turns the duals of one relaxation into certificates."""

    @abstractmethod
    def read(self, solution: Solution) -> Identity:
        """The duals in the instance's coordinates. They prove nothing as they stand."""

    @abstractmethod
    def provable(self, identity: Identity) -> float:
        """About the log of the bound that `prove` would give, at a fraction of its cost."""

    @abstractmethod
    def prove(self, identity: Identity) -> Bound:
        """A certificate, and the bound that the independent check gives for it."""


def log_estimate(instance: Instance, level: float, dual: np.ndarray) -> float:
    """log of the bound that would follow if bᵀ·dual·b + multipliers·a <= level on the space."""
    if not level > 0:
        return -np.inf
    return float(np.log(level)) - instance.criterion.log_polar(lifted(dual))


class _Repair(NamedTuple):
    log_bound: float
    share: float
    interior: Identity | None


@dataclass
class NodeProver(Prover):
    relaxation: NodeRelaxation
    budget: Budget
    head_start: float = np.inf  # of ADMM, on an interior identity

    def read(self, solution: Solution) -> Identity:
        return identities.read_identity(self.relaxation, solution)

    def provable(self, identity: Identity) -> float:
        if _is_interior(identity):
            return log_estimate(self.relaxation.instance, *identity[:2])
        return self._repair(identity).log_bound + self._margins[0]

    def prove(self, identity: Identity) -> Bound:
        if _is_interior(identity) and (bound := self._checked(identity)).log_value < np.inf:
            return bound
        _, share, interior = self._repair(identity)
        if interior is None:
            return NO_BOUND
        # A level of 0, which shows that required means leave no design, has rounding all the same.
        size = max(abs(identity.level), _MARGINS[0] * np.trace(identity.dual))
        unit = share + size / (abs(interior.level) or len(interior.dual))
        for margin in self._margins:
            bound = self._checked(identity.plus(share + margin * unit, interior))
            if bound.log_value < np.inf:
                return bound
        return NO_BOUND

    @property
    def _margins(self) -> tuple[float, ...]:
        return _MARGINS[max(bisect(_MARGINS, _FREE_MARGIN * self.budget.tolerance) - 1, 0) :]

    def _checked(self, identity: Identity) -> Bound:
        proofs = identities.node_proofs(identity, self.relaxation.layouts)
        return checked_bound(self.relaxation.instance, *identity[:3], proofs)

    def _repair(self, identity: Identity) -> _Repair:
        """The best share of the first interior identity that gives a bound."""
        instance, slim = self.relaxation.instance, identity._replace(grams=())
        for interior in filter(None, self._interiors()):
            least, other = (
                identities.shortfall(identity, identities.frames(interior)),
                interior._replace(grams=()),
            )
            bound, share = min(
                (log_estimate(instance, *slim.plus(least * k, other)[:2]), least * k)
                for k in _MULTIPLES
            )
            if bound < np.inf:
                return _Repair(bound, share, interior)
        return _Repair(np.inf, np.inf, None)

    def _interiors(self) -> Iterator[Identity | None]:
        """The dual of log det is about I, so it has room to spare. Others may have some."""
        instance = self.relaxation.instance
        # Required means may leave no design, and only a level that can fall to 0 would show it.
        if isinstance(instance.criterion, Determinant) and not len(instance.means):
            yield self._plain
        yield self._solved
        if instance.criterion.smoothings == (0.0,):
            yield self._plain

    @cached_property
    def _plain(self) -> Identity | None:
        return identities.plain_interior(self.relaxation)

    @cached_property
    def _solved(self) -> Identity | None:
        program, reward = identities.interior_program(self.relaxation)

        def read(solution: Solution) -> tuple[Identity, float]:
            found = identities.read_identity(self.relaxation, solution, reward)
            return found, identities.room(found) / reward

        return solve_interior(
            program, self.relaxation.reference, self.budget, read, self.head_start
        )


def _is_interior(identity: Identity) -> bool:
    """Whether it needs no repair, as is usual after the interior method."""
    return bool(identities.room(identity) > _ROOM * abs(identity.level))


def solve_interior(
    program: Program,
    start: np.ndarray,
    budget: Budget,
    read: Callable[[Solution], tuple[T, float]],
    head_start: float = np.inf,
) -> T | None:
    """Solve just until `read` finds room: it gives an identity, and the share of the reward."""
    own = budget.extended(GRACE)
    run, interior = Relay(program, start, own, _INTERIOR_ITERATIONS, head_start), None
    # One round of ADMM often leaves room already, and at a lower level than the optimum's.
    finer = (run.advance(tolerance, None) for tolerance in _INTERIOR_TOLERANCES)
    for solution in chain([run.sharpen(0.0, ROUND)], finer):
        if np.isnan(solution.residual):
            break
        found, room = read(solution)
        interior = found if room > _MARGINS[-1] else interior
        if room > WELL_INSIDE or run.exhausted:
            break
    budget.iterations += own.iterations
    budget.work += own.work
    return interior
