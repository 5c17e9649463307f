"""Making a proof by subdivision: the cells with the highest levels are halved first.

It can stop at any time with a bound. Where the polynomial is really above the goal, the highest
cells close in on the points that show it.
"""

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.slices import free_axes
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.survey import Survey
from jaxdesign.proof.cells import Expansion, layout
from jaxdesign.proof.certificate import Bound, least_bound, lifted_root
from jaxdesign.proof.inequality import PROVERS_CAUTION, Inequality
from jaxdesign.proof.prover import log_estimate
from jaxdesign.proof.tightening import Terms
from jaxdesign.proof.tree import ROUND_SECONDS, Tree
from jaxdesign.solver.run import Budget

# A saved design with more cells is over 10 MB.
_MOST_CELLS = 600_000
_VALUE_SECONDS = 3e-8  # nominal, of one polynomial of the basis at one point


class Subdivision:
    """The proof that a polynomial stays below a goal, on all the pieces of a space."""

    def __init__(
        self,
        survey: Survey,
        axes: list[tuple[int, ...]],
        polynomial: Christoffel,
        goal: float,
        budget: Budget,
        earlier: "Subdivision | None" = None,
    ) -> None:
        """`axes` are those of `suitable_axes`. The goal may be raised at any time.

        It starts from the `earlier` cells, which saves most work if their polynomial was near.
        """
        instance, (root, multipliers) = survey.instance, polynomial
        signed = np.where(instance.means.is_equality, multipliers, np.maximum(multipliers, 0.0))
        self._survey, self._dual, self._multipliers = survey, root @ root.T, signed
        self.polynomial, self.goal, self._trees = polynomial, goal, list[Tree]()
        self.work: float = earlier.work if earlier else 0.0  # nominal seconds, to make its cells
        inequality = Inequality(instance, goal, lifted_root(self._dual), signed, PROVERS_CAUTION)
        for part, (piece, own) in enumerate(zip(instance.domain.pieces, axes, strict=True)):
            expansion = Expansion.of(inequality, piece, own)
            assert expansion is not None
            self._trees.append(
                Tree(
                    Terms(expansion, piece), goal, budget, earlier._trees[part] if earlier else None
                )
            )
            values = expansion.heights.coefficients.size * len(instance.regressors.span)
            budget.work += ROUND_SECONDS + _VALUE_SECONDS * values

    @property
    def level(self) -> float:
        """What is proved so far."""
        return max(tree.level for tree in self._trees)

    @property
    def log_bound(self) -> float:
        """About that of `prove`."""
        return log_estimate(self._survey.instance, self.level, self._dual)

    @property
    def rounding(self) -> float:
        """The allowance that every level includes, however small its cell."""
        return max(float(tree.expansion.heights.errors.max()) for tree in self._trees)

    @property
    def cells(self) -> int:
        return sum(tree.count for tree in self._trees)

    def refine(self, budget: Budget) -> bool:
        """Halve the highest cells. False if there is nothing more to do."""
        for tree in self._trees:
            tree.close(self.goal)
        tree = max(self._trees, key=lambda one: one.urgency)
        if not tree.is_stale and (
            not tree.open.cells.size or self.cells > _MOST_CELLS or self.level == np.inf
        ):
            return False
        before, fresh = budget.work, not tree.is_stale
        tree.refine(self.goal, budget)
        self.work += fresh * (budget.work - before)
        return True

    def suspects(self, most: int, *, spread: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """A point in each of the highest cells, which may be just outside; and their pieces.

        Those crowd around a few maxima. With `spread`, half of them are from all the open cells.
        """
        points, parts = [], []
        for part, tree in enumerate(self._trees):
            order = np.argsort(-tree.open.levels, kind="stable")
            if spread and len(order) > most:
                order = np.r_[order[: most // 2], order[most // 2 :: 2 * len(order) // most]]
            top = tree.open.take(order[:most])
            local = tree.expansion.slices.points(top.cells.slices, top.peaks)
            points.append(self._survey.instance.regions[part].frame.outward(local))
            parts.append(np.full(len(local), part))
        return np.concatenate(points), np.concatenate(parts)

    def prove(self) -> Bound:
        """A certificate, and the bound that the independent check gives for it."""
        proofs = [tree.proof(self._nodes(part)) for part, tree in enumerate(self._trees)]
        return least_bound(self._survey.instance, self._dual, self._multipliers, proofs)

    def _nodes(self, part: int) -> np.ndarray:
        """Points of the cloud that determine the polynomials of an adapted basis's degree."""
        instance, cloud = self._survey.instance, self._survey.clouds[part]
        if not isinstance(basis := instance.regressors.basis, Basis):
            return cloud[:0]
        local = instance.regions[part].frame.inward(cloud)
        values = Basis.orthonormal(local, basis.degree)(local)
        return cloud[sl.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]]]


def suitable_axes(survey: Survey) -> list[tuple[int, ...]] | None:
    """The axes to divide on each piece; None if some piece has too many, or no proved box."""
    found = [_axes(survey, piece) for piece in survey.instance.domain.pieces]
    return None if None in found else [axes for axes in found if axes is not None]


def _axes(survey: Survey, piece: Piece) -> tuple[int, ...] | None:
    """Few levels cost less as slices than as an axis, with its 2d + 1 coefficients."""
    instance, free = survey.instance, free_axes(piece)
    counts = {axis: len(own) for axis, own in piece.levels.items()}
    for few in (2 * instance.degree + 1, np.inf):
        axes = tuple(
            a for a in free if not instance.domain.labels[a] and counts.get(a, np.inf) >= few
        )
        if layout(instance, piece, axes):
            return axes
    return None
