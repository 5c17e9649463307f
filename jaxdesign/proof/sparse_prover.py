"""Certificates in the sparse form: from an iterate's duals, or from a dual of M alone."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.proof.certificate import Bound, least_bound
from jaxdesign.proof.coefficients import Cofactor, SparseProof, Square
from jaxdesign.proof.identity import Identity
from jaxdesign.proof.prover import Prover, log_estimate
from jaxdesign.relaxation.sparse import SparseRelaxation
from jaxdesign.relaxation.symmetry import parities
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.operator import Point


@dataclass
class SparseProver(Prover):
    """An identity's `grams` hold the solver's own duals, and the polynomial that they add up to."""

    relaxation: SparseRelaxation

    def read(self, solution: Solution) -> Identity:
        relaxation, count = self.relaxation, len(self.relaxation.row_scales)
        duals = Point(solution.grams, solution.slope, solution.multipliers)
        total, turn = relaxation.program.operator.adjoint(duals), relaxation.whitening
        level = solution.w @ total / relaxation.mass(solution.w)
        multipliers = solution.multipliers[:count] * relaxation.row_scales
        return Identity(
            level, turn @ relaxation.whole(solution.slope) @ turn.T, multipliers, (duals, total)
        )

    def provable(self, identity: Identity) -> float:
        pieces = self.relaxation.pieces
        if not all(piece.quotient.piece.enclosure.proved for piece in pieces):
            return np.inf
        level = max(
            own[0] + np.abs(own[1:]) @ piece.quotient.sizes(piece.elements[1:])
            for piece, own in zip(pieces, self.relaxation.by_part(identity.grams[1]), strict=True)
        )
        return log_estimate(self.relaxation.instance, level, identity.dual)

    def prove(self, identity: Identity) -> Bound:
        relaxation, duals = self.relaxation, identity.grams[0]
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
        rest, proofs = duals.rows[len(relaxation.row_scales) :], []
        for piece, own_squares in zip(relaxation.pieces, squares, strict=True):
            cofactors = []
            for equality, elements in piece.cofactors:
                cofactors.append(Cofactor(equality, elements, rest[: len(elements)]))
                rest = rest[len(elements) :]
            proofs.append(SparseProof(piece.plan.basis, tuple(own_squares), tuple(cofactors)))
        return least_bound(relaxation.instance, identity.dual, identity.multipliers, proofs)


def cheap_bound(instance: Instance, dual: np.ndarray, multipliers: np.ndarray) -> Bound:
    """The bound that the coefficients of the dual polynomial give, with no sum of squares."""
    bare = SparseProof(np.zeros((0, len(instance.domain.frame.half)), int))
    return least_bound(instance, dual, multipliers, [bare] * len(instance.regions))
