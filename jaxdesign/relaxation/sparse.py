"""The sparse form: the unknowns are moments of products, and each map is a sparse matrix.

It suits many variables, sparse models, categories and unions of faces. Blocks split by the
symmetry, and those of one size share a batched eigendecomposition.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxdesign.criteria.determinant import Determinant
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.base import BLOCK_WEIGHT, Relaxation, row_scales, whitening_of
from jaxdesign.relaxation.moments import Entries, Moments
from jaxdesign.relaxation.objective import by_blocks, objective_of, program_of
from jaxdesign.relaxation.symmetry import class_axes
from jaxdesign.solver.normal import is_inverted, normal_of
from jaxdesign.solver.objectives import Floor, Separable
from jaxdesign.solver.operator import Map, Operator, Split
from jaxdesign.solver.program import Program
from jaxdesign.solver.sparse import SparseBlocks

# A polynomial whose mean square on the cloud is below this share of the largest vanishes there.
_VANISHING = 1e-12
# The condition of AᵀA is about the square of a block's, so no smaller ridge would leave it a digit.
_RIDGE = 1e-6
# The scale of the equalities' rows in the solver's metric, beside whitened blocks. It is measured.
EQUALITY_WEIGHT = 10.0


@dataclass(frozen=True)
class SparseRelaxation(Relaxation):
    """The unknowns are the moments of one piece after another."""

    instance: Instance
    order: int
    pieces: tuple[Moments, ...]
    program: Program
    whitening: Any
    row_scales: Any
    reference: Any
    places: list[list[tuple[int, int]]]  # for each stack: the piece and the block of each matrix
    weight: float  # of the blocks in the solver's metric
    columns: Sequence[np.ndarray]

    @classmethod
    def build(
        cls,
        instance: Instance,
        order: int,
        pieces: Sequence[Moments],
        model_classes: Sequence[np.ndarray],
        clouds: Sequence[np.ndarray],
    ) -> "SparseRelaxation":
        """`model_classes` has the rows of each parity in the model's basis."""
        assembly, p = _Assembly(pieces, clouds), len(instance.regressors)
        # log det keeps M positive definite, so where M is the moment matrix those blocks can go.
        same = len(pieces) == 1 and len(pieces[0].plan.basis) == p
        implied = same and isinstance(instance.criterion, Determinant)
        blocks, places = assembly.blocks(skip_moment_matrix=implied)
        stacks, columns, whitening = assembly.model(instance.regressors.span, model_classes)
        objective = objective_of(instance.criterion.turned(whitening), p)
        by_mass = isinstance(objective, Floor)  # E minimises the mass, under a floor on M.
        model: Map = stacks[0].first()
        if len(model_classes) > 1:
            model = Split(tuple(stacks))
            objective = Separable(tuple(by_blocks(objective, own) for own in columns))
        z = np.concatenate(clouds)
        scales = row_scales(instance.means.polynomials.values(z), np.full(len(z), 1 / len(z)))
        means = sp.hstack([piece.means for piece in pieces]).toarray() * scales[:, None]
        equalities = sp.block_diag([piece.equalities for piece in pieces]).toarray()
        rows = np.vstack([means, EQUALITY_WEIGHT * equalities])
        is_equality = np.r_[instance.means.is_equality, np.ones(len(rows) - len(means), bool)]
        normal, mass = normal_of(blocks, stacks, rows, assembly.starts), assembly.mass
        operator = Operator(tuple(blocks), model, rows, mass, normal, 0 * mass)
        program = program_of(operator, objective, is_equality, p, by_mass)
        return cls(
            instance,
            order,
            tuple(pieces),
            program,
            whitening=whitening,
            row_scales=scales,
            reference=assembly.reference,
            places=places,
            weight=assembly.weight,
            columns=columns,
        )

    @property
    def whitened(self) -> bool:
        """Whether the blocks are in bases that are adapted to the region, and not to its box."""
        return is_inverted(np.cumsum([0, *(len(piece.elements) for piece in self.pieces)]))

    def by_part(self, values: np.ndarray) -> list[np.ndarray]:
        """Split one value for each unknown among the pieces."""
        return np.split(values, np.cumsum([len(piece.elements) for piece in self.pieces])[:-1])

    def embed(self, points: np.ndarray, parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        own = (parts == part for part in range(len(self.pieces)))
        pairs = zip(self.pieces, own, strict=True)
        return np.concatenate([one.of_design(points[rows], weights[rows]) for one, rows in pairs])


class _Assembly:
    """Puts the matrices of all the pieces into stacks, which are about I at the reference."""

    def __init__(self, pieces: Sequence[Moments], clouds: Sequence[np.ndarray]) -> None:
        self.pieces, self.weight = pieces, BLOCK_WEIGHT * len(pieces) ** 0.5
        self.starts = np.cumsum([0, *(len(piece.elements) for piece in pieces)])
        self.mass = np.bincount(self.starts[:-1], minlength=self.starts[-1]).astype(float)
        self.has_equalities = any(piece.quotient.equalities for piece in pieces)
        self.whitened, self.reference = is_inverted(self.starts), self.mass / len(pieces)
        if self.whitened:
            pairs = zip(pieces, clouds, strict=True)
            means = [one.of_design(z, np.full(len(z), 1 / len(z))) for one, z in pairs]
            self.reference = np.concatenate(means) / len(pieces)

    def blocks(
        self, skip_moment_matrix: bool
    ) -> tuple[list[SparseBlocks], list[list[tuple[int, int]]]]:
        """A stack for each size, and the piece and the block of each of its matrices."""
        places, stacks = defaultdict(list), []
        for part, piece in enumerate(self.pieces):
            for index, block in enumerate(piece.plan.blocks):
                if block.orbit or not skip_moment_matrix:  # Orbit 0 has the multiplier 1.
                    places[len(block.rows)].append((part, index))
        entries = [piece.blocks for piece in self.pieces]
        for width, own in places.items():
            stack = self._stack(entries, dict(zip(own, range(len(own)), strict=True)), width)
            stack = self._white(stack, len(self.pieces), self.has_equalities)
            stacks.append(replace(stack, values=self.weight * stack.values))
        return stacks, list(places.values())

    def model(
        self, span: np.ndarray, classes: Sequence[np.ndarray]
    ) -> tuple[list[SparseBlocks], list[np.ndarray], np.ndarray]:
        """The stacks of M's blocks, the columns of each block in M, and the whitening of b."""
        stacks, columns, turns, count = [], [], [], 0
        entries = [piece.model for piece in self.pieces]
        for kinds, axes in class_axes(span, classes):
            slots = {
                (part, kind): k for part in range(len(entries)) for k, kind in enumerate(kinds)
            }
            stack, (_, width, rank) = self._stack(entries, slots, axes.shape[1]), axes.shape
            stack = self._white(replace(stack, whitening=axes if rank < width else None), 1)
            for k, kind in enumerate(kinds):
                own = span[classes[kind]].T
                turns.append(own if stack.whitening is None else own @ stack.whitening[k])
            stacks.append(stack)
            columns.append(count + np.arange(len(kinds) * rank).reshape(-1, rank))
            count += columns[-1].size
        return stacks, columns, np.hstack(turns)

    def _white(self, stack: SparseBlocks, mass: float, reduced: bool = False) -> SparseBlocks:
        if not self.whitened:
            return stack
        gram = stack.matrices(mass * self.reference)
        factor = _off_kernel(gram) if reduced else whitening_of(gram, _RIDGE)
        return replace(
            stack, whitening=factor if stack.whitening is None else stack.whitening @ factor
        )

    def _stack(
        self, entries: Sequence[Entries], slots: dict[tuple[int, int], int], width: int
    ) -> SparseBlocks:
        """`slots` takes a piece and one of its matrices to a matrix of the stack. They add up."""
        by_piece: dict[int, dict[int, int]] = defaultdict(dict)
        for (part, index), place in slots.items():
            by_piece[part][index] = place
        places, unknowns, values = [], [], []
        for part, wanted in by_piece.items():
            matrices, rows, columns, coefficients = entries[part]
            slot = np.full(max(matrices.max(initial=0), *wanted) + 1, -1)
            slot[list(wanted)] = list(wanted.values())
            kept = np.flatnonzero(slot[matrices] >= 0)
            found = coefficients[kept].tocoo()
            at = kept[found.row]
            places.append((slot[matrices[at]] * width + rows[at]) * width + columns[at])
            unknowns.append(self.starts[part] + found.col)
            values.append(found.data / (1 + (rows[at] == columns[at])))
        where, which = (np.concatenate(each).astype(np.int32) for each in (places, unknowns))
        shape = max(slots.values()) + 1, width, width
        return SparseBlocks(shape, where, which, np.concatenate(values), None)


def _off_kernel(grams: np.ndarray) -> np.ndarray:
    """A whitening that leaves out the multiples of an equality, where no block has an interior."""
    values, vectors = np.linalg.eigh(grams)
    size = np.maximum(values[:, -1:], _VANISHING)
    return (
        vectors * ((values > _VANISHING * size) / np.sqrt(np.abs(values) + _RIDGE * size))[:, None]
    )
