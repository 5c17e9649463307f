"""Certificates in the sparse form: from an iterate's duals, or from a dual of M alone."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.proof.certificate import Bound, least_bound
from jaxdesign.proof.coefficients import Cofactor, SparseProof, Square
from jaxdesign.proof.identity import Identity, with_cost
from jaxdesign.proof.prover import Prover, log_estimate, solve_interior
from jaxdesign.relaxation.sparse import EQUALITY_WEIGHT, SparseRelaxation
from jaxdesign.relaxation.symmetry import parities
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.operator import Point
from jaxdesign.solver.run import Budget

# Measured: a repair raises the log of the bound by about a tenth of this times the shortfall.
_WORTH_REPAIR = 100.0


@dataclass
class SparseProver(Prover):
    """An identity's `grams` are the solver's own duals.

    What they miss the identity by is bounded on the box. A thin region is far smaller than its
    box, so there the duals take up the misfit instead, and an interior identity repairs them.
    """

    relaxation: SparseRelaxation
    budget: Budget

    def read(self, solution: Solution) -> Identity:
        duals = Point(solution.grams, solution.slope, solution.multipliers)
        total = self.relaxation.program.operator.adjoint(duals)
        return self._identity(solution.w @ total / self.relaxation.mass(solution.w), duals)

    def provable(self, identity: Identity) -> float:
        return self._best(identity)[0]

    def prove(self, identity: Identity) -> Bound:
        identity = self._best(identity)[1]
        relaxation, duals = self.relaxation, identity.grams
        squares: list[list[Square]] = [[] for _ in relaxation.pieces]
        for stack, places, grams in zip(
            relaxation.program.operator.blocks, relaxation.places, duals.blocks, strict=True
        ):
            if (turn := stack.whitening) is not None:  # type: ignore[attr-defined]
                grams = turn @ grams @ turn.mT
            for (part, index), gram in zip(places, relaxation.weight * grams, strict=True):
                plan = relaxation.pieces[part].plan
                rows, images = plan.blocks[index].rows, plan.orbits[plan.blocks[index].orbit].images
                # The mean over the mirror images is even, as the relaxation took the block to be.
                signs = (
                    1 - 2 * parities(plan.basis[rows], images.values()).T
                    if len(images) > 1
                    else [1]
                )
                for image, own in zip(images, signs, strict=True):
                    squares[part].append(
                        Square(image, rows, gram * np.outer(own, own) / len(images))
                    )
        rest, proofs = EQUALITY_WEIGHT * duals.rows[len(relaxation.row_scales) :], []
        for piece, own_squares in zip(relaxation.pieces, squares, strict=True):
            cofactors = []
            for equality, elements in piece.cofactors:
                cofactors.append(Cofactor(equality, elements, rest[: len(elements)]))
                rest = rest[len(elements) :]
            proofs.append(SparseProof(piece.plan.basis, tuple(own_squares), tuple(cofactors)))
        return least_bound(relaxation.instance, identity.dual, identity.multipliers, proofs)

    def _identity(self, level: float, duals: Point) -> Identity:
        relaxation, turn = self.relaxation, self.relaxation.whitening
        multipliers = duals.rows[: len(relaxation.row_scales)] * relaxation.row_scales
        return Identity(level, turn @ relaxation.whole(duals.model) @ turn.T, multipliers, duals)

    def _best(self, identity: Identity) -> tuple[float, Identity]:
        """The identity as it is or repaired, whichever gives the lower bound; and that bound."""
        direct = self._on_box(identity)
        if not self.relaxation.whitened:
            return direct, identity
        exact = self._exact(identity)
        shortfall = max(-self._room(exact), 0.0)
        # A repair raises the bound by some multiple of the shortfall, and takes a second solve.
        excess = direct - log_estimate(self.relaxation.instance, *identity[:2])
        if not excess > _WORTH_REPAIR * shortfall or (interior := self._interior) is None:
            return direct, identity
        repaired = exact.plus(shortfall / self._room(interior), interior)
        return min((direct, identity), (self._on_box(repaired), repaired), key=lambda pair: pair[0])

    def _on_box(self, identity: Identity) -> float:
        relaxation = self.relaxation
        if not all(piece.enclosure.proved for piece in relaxation.instance.domain.pieces):
            return np.inf
        totals = relaxation.by_part(relaxation.program.operator.adjoint(identity.grams))
        level = max(
            total[0] + np.abs(total[1:]) @ piece.quotient.sizes(piece.elements[1:])
            for piece, total in zip(relaxation.pieces, totals, strict=True)
        )
        return log_estimate(relaxation.instance, level, identity.dual)

    def _exact(self, identity: Identity) -> Identity:
        """The nearest duals Z with AᵀZ = level·mass. They may be slightly indefinite."""
        operator = self.relaxation.program.operator
        misfit = identity.level * operator.mass - operator.adjoint(identity.grams)
        change = operator.apply(operator.normal.solve(operator, misfit, None))
        return self._identity(identity.level, jax.tree.map(np.add, identity.grams, change))

    def _room(self, identity: Identity) -> float:
        """The least eigenvalue of any dual that must not be negative."""
        blocks, model, rows = identity.grams
        least = [np.linalg.eigvalsh(stack).min() for stack in jax.tree.leaves((blocks, model))]
        return min(*least, rows[~self.relaxation.program.is_equality].min(initial=np.inf))

    @cached_property
    def _interior(self) -> Identity | None:
        """A reward for the trace of every block leaves that much room in each of their duals."""
        relaxation, program = self.relaxation, self.relaxation.program
        image = program.operator.apply(relaxation.reference)
        units = jax.tree.map(lambda x: 0 * x + np.eye(x.shape[-1]), image._replace(rows=()))
        units, p = units._replace(rows=1.0 * ~program.is_equality), len(relaxation.whitening)
        trace = program.operator.adjoint(units)
        reward = p / abs(trace @ relaxation.reference)

        def read(solution: Solution) -> tuple[Identity, float]:
            own = self.read(solution).grams
            duals = jax.tree.map(lambda dual, unit: dual + reward * unit, own, units)
            level = solution.w @ program.operator.adjoint(duals)
            found = self._exact(self._identity(level, duals))
            return found, self._room(found) / reward

        rewarded = with_cost(program, -reward * trace, p)
        return solve_interior(rewarded, relaxation.reference, self.budget, read)


def cheap_bound(instance: Instance, dual: np.ndarray, multipliers: np.ndarray) -> Bound:
    """The bound that the coefficients of the dual polynomial give, with no sum of squares."""
    bare = SparseProof(np.zeros((0, len(instance.domain.frame.half)), int))
    return least_bound(instance, dual, multipliers, [bare] * len(instance.regions))
