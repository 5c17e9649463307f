"""The sparse form at every order."""

from collections import Counter
from functools import cached_property
from typing import Self

import numpy as np

from jaxdesign import memory
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.series import Series
from jaxdesign.criteria.base import Criterion
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Source
from jaxdesign.model.quotient import Quotient
from jaxdesign.model.survey import draw
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.relaxation.moments import Moments
from jaxdesign.relaxation.objective import splits
from jaxdesign.relaxation.sparse import SparseRelaxation
from jaxdesign.relaxation.sparsity import Plan, plan
from jaxdesign.relaxation.symmetry import classes
from jaxdesign.solver.anderson import MEMORY
from jaxdesign.solver.costs import eigh_seconds
from jaxdesign.solver.normal import MOST_INVERTED

# Measured: what building and checking one coefficient of the maps takes, and using it once.
_BYTES_EACH, _SECONDS_EACH, _SECONDS_PER_USE = 400, 4e-6, 4e-8
_SECONDS_PER_PIECE = 0.03
_BYTES_PER_ENTRY = 8 * 8 * MEMORY  # of a block: the solver's history, and its copies
# A block is whitened on a cloud of this many points for each of its rows.
_POINTS_PER_ROW = 4


def check_first_order(source: Source) -> None:
    """Refuse, before any cloud is drawn, a model whose M alone would not fit under any symmetry.

    A linear inequality is its own mirror image unless another has the same variables. So none of
    its variables can be reflected.
    """
    orders = product_basis(source.statement, source.parameters, source.domain.frame).orders
    if memory.fits(_BYTES_PER_ENTRY * len(orders) ** 2):
        return
    free = set(np.flatnonzero(source.domain.labels == 0).tolist())
    for piece in source.domain.pieces:
        linear = Counter(frozenset(axes_of(g)) for g in piece.inequalities if max(map(sum, g)) == 1)
        free = free.difference(*(axes for axes, count in linear.items() if count == 1))
    squares = sum(len(own) ** 2 for own in classes(orders, [1 << axis for axis in free]))
    what = f"The relaxation in {orders.shape[1]} variables"
    memory.require(_BYTES_PER_ENTRY * squares, what, "fewer terms or variables")


class SparseHierarchy(Hierarchy):
    def __init__(self, source: Source, rng: np.random.Generator, *, symmetric: bool = True) -> None:
        self._products = product_basis(source.statement, source.parameters, source.domain.frame)
        super().__init__(*draw(source, rng, self._products), rng)
        labels, frame = self._products.labels, source.domain.frame
        self.quotients = [Quotient(piece, frame, labels) for piece in source.domain.pieces]
        self.symmetric, self._plans = symmetric, dict[int, list[Plan] | None]()

    def with_criterion(self, criterion: Criterion) -> Self:
        other = super().with_criterion(criterion)
        other._plans = {}
        return other

    def relaxation(self, order: int) -> SparseRelaxation:
        self.check_size(order, len(self._products.labels), self.instance.least_order)
        plans, instance = self._plan(order) or [], self.instance
        pieces = [
            Moments.of(instance, quotient, own, model, self._classes, self.symmetry)
            for quotient, own, model in zip(self.quotients, plans, self._models, strict=True)
        ]
        sizes = (max(len(block.rows) for block in own.blocks) for own in plans)
        pairs = enumerate(zip(self.clouds, sizes, strict=True))
        clouds = [self.cloud(i, max(len(z), _POINTS_PER_ROW * size)) for i, (z, size) in pairs]
        return SparseRelaxation.build(instance, order, pieces, self._classes, clouds)

    def nominal_seconds(self, order: int, iterations: int) -> float:
        if (plans := self._plan(order)) is None:
            return np.inf
        entries = sum(own.entries for own in plans)
        each = sum(eigh_seconds(size) for size in self._sizes(plans)) + _SECONDS_PER_USE * entries
        inversion = 1e-10 * min(entries, MOST_INVERTED) ** 3
        return (
            _SECONDS_EACH * entries
            + _SECONDS_PER_PIECE * len(plans)
            + inversion
            + iterations * each
        )

    def nominal_bytes(self, order: int) -> float:
        if (plans := self._plan(order)) is None:
            return np.inf
        entries, squares = sum(own.entries for own in plans), sum(k**2 for k in self._sizes(plans))
        # The rows of the equalities are dense.
        rows = sum(len(a) * len(b) // 2 for one in plans for a, b in one.cofactors)
        return _BYTES_EACH * entries + _BYTES_PER_ENTRY * squares + 8 * rows * entries

    def _sizes(self, plans: list[Plan]) -> list[int]:
        return [
            *map(len, self._classes),
            *(len(block.rows) for own in plans for block in own.blocks),
        ]

    def _plan(self, order: int) -> list[Plan] | None:
        if order not in self._plans:
            delta, plans = order - self.instance.least_order, []
            for quotient, model in zip(self.quotients, self._models, strict=True):
                if (own := plan(self.instance, quotient, model, self.symmetry, delta)) is None:
                    return None
                plans.append(own)
            self._plans[order] = plans
        return self._plans[order]

    @cached_property
    def _models(self) -> list[Series]:
        """The model's basis on each piece."""
        whole = Series.of_elements(self._products.orders)
        return [quotient.reduced(whole) for quotient in self.quotients]

    @property
    def _classes(self) -> list[np.ndarray]:
        flips = self.symmetry.flips if splits(self.instance.criterion) else ()
        return classes(self._products.orders, flips)
