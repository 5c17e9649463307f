"""The moments of one piece in the sparse form, and its matrices as sparse functions of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxdesign.algebra.series import Series, unique_rows, upper_pairs
from jaxdesign.model.instance import Instance
from jaxdesign.model.quotient import Quotient
from jaxdesign.model.witnesses import chunks
from jaxdesign.relaxation.sparsity import Plan
from jaxdesign.relaxation.symmetry import Symmetry, parities


class Entries(NamedTuple):
    """Entries in the upper triangles of some matrices, each a sparse row in the moments."""

    matrices: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    coefficients: Any


@dataclass(frozen=True)
class Moments:
    """The unknowns of a piece are the means of its `elements`, of which the first is 1."""

    quotient: Quotient
    plan: Plan
    elements: np.ndarray  # (u, n), all even
    blocks: Entries  # of the plan's blocks
    model: Entries  # of the products of the model's basis, with a matrix for each parity
    means: Any  # sparse (r, u)
    equalities: Any  # sparse: the rows L(h·cofactor) = 0
    cofactors: list[tuple[int, np.ndarray]]  # for those rows in turn: each h, with its elements

    @classmethod
    def of(
        cls,
        instance: Instance,
        quotient: Quotient,
        plan: Plan,
        model: Series,
        model_classes: Sequence[np.ndarray],
        symmetry: Symmetry,
    ) -> "Moments":
        ring, basis = quotient.ring, Series.of_elements(plan.basis)
        owner, a, b = upper_pairs([len(block.rows) for block in plan.blocks])
        rows = np.concatenate([block.rows for block in plan.blocks])
        starts = np.cumsum([0, *(len(block.rows) for block in plan.blocks)])[owner]
        orbits = np.array([block.orbit for block in plan.blocks])[owner]
        blocks = quotient.localised(
            plan.multipliers, orbits, basis, rows[starts + a], rows[starts + b]
        )
        # On a face most of the model vanishes.
        present = [np.flatnonzero(np.diff(model.coefficients.indptr)[own]) for own in model_classes]
        kind, c, d = upper_pairs(list(map(len, present)))
        starts = np.cumsum([0, *map(len, present)])[kind]
        local = np.concatenate(present)
        whole = np.concatenate(
            [own[kept] for own, kept in zip(model_classes, present, strict=True)]
        )
        products = ring.times(model, whole[starts + c], model, whole[starts + d])
        cofactors, equalities = [], []
        for index, (left, right) in enumerate(plan.cofactors):
            i, j = np.repeat(left, len(right)), np.tile(right, len(left))
            elements = ring.times(basis, i, basis, j).elements
            others = np.arange(len(elements))
            stack = ring.times(
                plan.equalities, 0 * others + index, Series.of_elements(elements), others
            )
            odd = parities(stack.elements, symmetry.flips).any(axis=1)
            kept = np.flatnonzero(abs(stack.coefficients) @ ~odd > 0)
            cofactors.append((index, elements[kept]))
            equalities.append(stack.take(kept))
        means = quotient.means(instance)
        stacks = blocks, products, means, *equalities
        used = (stack.elements[np.unique(stack.coefficients.indices)] for stack in stacks)
        elements = unique_rows(np.concatenate(list(used)))[0]
        elements = elements[~parities(elements, symmetry.flips).any(axis=1)]
        return cls(
            quotient,
            plan,
            elements,
            Entries(owner, a, b, blocks.on(elements)),
            Entries(kind, local[starts + c], local[starts + d], products.on(elements)),
            means.on(elements),
            sp.vstack(
                [sp.csr_array((0, len(elements))), *(one.on(elements) for one in equalities)]
            ),
            cofactors,
        )

    def of_design(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The moments of weighted points of the piece, once they are averaged over the symmetry."""
        total = np.zeros(len(self.elements))
        for rows in chunks(np.arange(len(points)), len(self.elements)):
            total += weights[rows] @ self.quotient.values(self.elements, points[rows])
        return total
