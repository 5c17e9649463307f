"""A certificate from any iterate of the solver.

The duals of an iterate are positive semidefinite, but miss the identity by a polynomial. σ₀ takes
that up, and may turn slightly indefinite. A small multiple of an interior certificate, one whose
σ₀ is positive definite, then repairs it, at the price of a slightly higher level.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.model.instance import Instance
from jaxdesign.proof.certificate import NO_BOUND, Bound, Certificate, PartProof, log_bound
from jaxdesign.relaxation.nodes import Relaxation
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.run import Budget, Run

# Room for the check's rounding, as a share of the level. The first that passes is kept.
_MARGINS = (1e-9, 3e-8, 1e-6, 1e-4, 1e-2)
# More of the interior certificate also lifts the weight's small eigenvalues, which can pay.
_MULTIPLES = (1.0, 3.0, 10.0)
_INTERIOR_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6)
_INTERIOR_ITERATIONS = 1000
# The interior certificate is good enough once σ₀ keeps this share of its push.
_WELL_INSIDE = 0.3
# Stands in for the margin, which will lift the eigenvalues that rounding took to 0.
_RIDGE = 1e-13


class Dual(NamedTuple):
    """An exact identity, in the instance's coordinates. Only the σ₀ may be indefinite."""

    level: float
    weight: np.ndarray
    multipliers: np.ndarray
    grams: list[list[np.ndarray]]  # by part, then by block

    def plus(self, share: float, other: "Dual") -> "Dual":
        pairs = zip(self.grams, other.grams, strict=True)
        return Dual(
            self.level + share * other.level,
            self.weight + share * other.weight,
            self.multipliers + share * other.multipliers,
            [[a + share * b for a, b in zip(*pair, strict=True)] for pair in pairs],
        )


def read_dual(relaxation: Relaxation, solution: Solution, push: float = 0.0) -> Dual:
    """The iterate's duals, with `push`·I added to the weight and to each σ₀'s Gram matrix."""
    program, layouts = relaxation.program, relaxation.layouts
    slope = solution.slope + push * np.eye(len(solution.slope))
    total = program.model_adjoint(slope) + solution.multipliers @ program.rows
    grams = [[np.zeros_like(block.whitening) for block in layout.blocks] for layout in layouts]
    for places, stack in zip(relaxation.places, solution.grams, strict=True):
        for at, gram in zip(places, stack, strict=True):
            whitening = layouts[at.part].blocks[at.block].whitening
            grams[at.part][at.block] = at.weight * whitening @ gram @ whitening.T
    totals = relaxation.by_part(total)
    for layout, own, values in zip(layouts, grams, totals, strict=True):
        own[0] += push * np.eye(len(own[0]))
        for block, gram in zip(layout.blocks, own, strict=True):
            v = layout.vectors[:, : len(gram)]
            values += block.values * np.einsum("ij,ij->i", v @ gram, v)
    level = float(solution.w @ total / solution.w.sum())
    for layout, own, values in zip(layouts, grams, totals, strict=True):
        own[0] += layout.absorb(level - values)
    weight = relaxation.whitening @ slope @ relaxation.whitening.T
    return Dual(level, weight, solution.multipliers * relaxation.row_scales, grams)


def log_estimate(relaxation: Relaxation, dual: Dual) -> float:
    """log of the relaxation's value, about as accurate as the iterate. It bounds nothing."""
    if not dual.level > 0:
        return -np.inf
    weight = dual.weight + _RIDGE * np.trace(dual.weight) * np.eye(len(dual.weight))
    return float(np.log(dual.level)) - relaxation.instance.criterion.log_polar(weight)


@dataclass
class Prover:
    """Turns the duals of one relaxation into certificates."""

    relaxation: Relaxation
    budget: Budget
    _interior: Dual | None = None
    _searched: bool = False

    def repair(self, dual: Dual) -> tuple[float, float]:
        """The best share of the interior certificate, and the log of the bound that it gives."""
        interior = self._find_interior()
        if interior is None:
            return np.inf, np.inf
        lowest = min(
            sl.eigh(own[0], inner[0], eigvals_only=True, check_finite=False)[0]
            for own, inner in zip(dual.grams, interior.grams, strict=True)
        )
        shares = [max(-lowest, 0.0) * multiple for multiple in _MULTIPLES]
        slim = dual._replace(grams=[]), interior._replace(grams=[])
        bounds = [log_estimate(self.relaxation, slim[0].plus(share, slim[1])) for share in shares]
        return shares[int(np.argmin(bounds))], min(bounds)

    def prove(self, dual: Dual, share: float) -> Bound:
        """The certificate at that share, and the bound that the independent check gives for it."""
        interior, instance = self._interior, self.relaxation.instance
        if interior is None or not np.isfinite(share):
            return NO_BOUND
        unit = (abs(dual.level) + share * abs(interior.level)) / abs(interior.level)
        for margin in _MARGINS:
            certificate = self._package(dual.plus(share + margin * unit, interior))
            if (value := log_bound(certificate, instance)) < np.inf:
                return Bound(value, certificate)
        return NO_BOUND

    def _find_interior(self) -> Dual | None:
        """Maximise the trace of the moment matrix, roughly: its dual has room to spare in σ₀."""
        if self._searched:
            return self._interior
        self._searched = True
        relaxation, program = self.relaxation, self.relaxation.program
        trace = np.concatenate([(one.vectors**2).sum(1) for one in relaxation.layouts])
        push = len(relaxation.whitening) / (trace @ relaxation.reference)
        objective = program.objective.fixed_at(np.eye(len(relaxation.whitening)))
        if isinstance(objective, Floor):
            objective = replace(objective, floor=np.zeros_like(objective.floor))
        cost = -push * (trace + (program.model**2).sum(1))
        program = program._replace(objective=objective, cost=cost).normalised()
        # A few iterations must still give a bound after the time is up.
        budget = replace(self.budget, deadline=np.inf, watch=None, iterations=0, work=0.0)
        run = Run(program, relaxation.reference, budget, _INTERIOR_ITERATIONS)
        for tolerance in _INTERIOR_TOLERANCES:
            solution = run.advance(tolerance)
            if np.isnan(solution.residual):
                break
            dual = read_dual(relaxation, solution, push)
            room = min(np.linalg.eigvalsh(own[0])[0] for own in dual.grams) / push
            if room > _MARGINS[-1]:
                self._interior = dual
            if room > _WELL_INSIDE or run.exhausted or self.budget.expired:
                break
        self.budget.iterations += budget.iterations
        self.budget.work += budget.work
        return self._interior

    def _package(self, dual: Dual) -> Certificate:
        proofs = (
            PartProof(one.basis, one.nodes, tuple(b.multiplier for b in one.blocks), tuple(own))
            for one, own in zip(self.relaxation.layouts, dual.grams, strict=True)
        )
        return package(self.relaxation.instance, *dual[:3], tuple(proofs))


def package(
    instance: Instance,
    level: float,
    weight: np.ndarray,
    multipliers: np.ndarray,
    proofs: tuple[PartProof, ...],
) -> Certificate:
    """A certificate that carries its problem with it."""
    span = instance.regressors.span
    return Certificate(
        instance.statement,
        instance.choice,
        instance.parameters,
        {piece.index: piece.enclosure for piece in instance.domain.pieces},
        instance.regressors.basis,
        instance.uniform,
        level,
        span @ weight @ span.T,
        multipliers,
        proofs,
    )
