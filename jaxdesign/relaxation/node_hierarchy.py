"""The node form at every order."""

import numpy as np

from jaxdesign.geometry.multipliers import choose
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import draw
from jaxdesign.relaxation.folding import class_sizes, variable_parities
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.relaxation.layout import Layout, cloud_size
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.relaxation.objective import splits
from jaxdesign.solver.anderson import MEMORY
from jaxdesign.solver.costs import stream_seconds
from jaxdesign.solver.operator import block_seconds

# In a smaller moment matrix, symmetry saves less than its further blocks cost in calls.
_FOLDED_ROWS = 60
# More nodes than this fit in no machine's memory, so counting may stop there.
_COUNTED = 30_000


class NodeHierarchy(Hierarchy):
    """Each piece of the source's domain must hold one label of every category."""

    def __init__(
        self, source: Source, rng: np.random.Generator, *, symmetric: bool = False
    ) -> None:
        statement, self._domain = source.statement, source.domain
        products, degree = None, statement.model.degree
        if statement.space._labels:
            products = product_basis(statement, source.parameters, source.domain.frame)
            degree = products.numeric_degree
        self._degree, self._counted = max(degree, 1), dict[int, list[int]]()
        self._blocks = [len(choose(region, self._degree)) for region in source.domain.regions]
        self.symmetric = False  # Reflections are proved on the instance.
        self.check_size(self._degree, len(statement.space.variables), self._degree)
        sizes = [cloud_size(nodes) for nodes in self._counts(2 * self._degree)]
        super().__init__(*draw(source, rng, products, sizes), rng)
        self.symmetric = symmetric

    def layouts(self, order: int) -> tuple[Layout, ...]:
        """They are never folded, so they also serve programs and parameters with no symmetry."""
        self.check_size(order, len(self._domain.frame.half), self.instance.least_order)
        delta, pairs = (
            order - self._degree,
            zip(self._domain.pieces, self._counts(2 * order), strict=True),
        )
        return tuple(
            Layout.build(piece, self.cloud(part, cloud_size(nodes)), order, delta, nodes, self.rng)
            for part, (piece, nodes) in enumerate(pairs)
        )

    def relaxation(self, order: int) -> NodeRelaxation:
        folded = self._folded(order)
        return NodeRelaxation.build(self.instance, (folded,) if folded else self.layouts(order))

    def nominal_seconds(self, order: int, iterations: int) -> float:
        nodes, shapes = self._shapes(order)
        each = sum(m * sum(block_seconds(u, size)) for m, u, size in shapes)
        checked = sum(self._counts(2 * order))
        return 2e-10 * (nodes**3 + checked**3) + iterations * (each + stream_seconds(nodes**2))

    def nominal_bytes(self, order: int) -> int:
        counts = self._counts(2 * order)
        kernel = cloud_size(max(counts)) * (cloud_size(max(counts)) + 3 * max(counts))
        blocks = sum(
            m * size * (4 * u + 4 * MEMORY * size) for m, u, size in self._shapes(order)[1]
        )
        return 8 * (max(kernel, 6 * sum(counts) ** 2) + blocks)

    def _folded(self, order: int) -> Layout | None:
        if (variables := self._parities(order)) is None:
            return None
        self.check_size(order, len(variables), self.instance.least_order)
        # A cloud begins with its seeds, which in many variables all lie on the boundary.
        cloud = self.rng.permutation(self.cloud(0, cloud_size(self._counts(2 * order)[0])))
        return Layout.folded(self._domain.pieces[0], cloud, order, order - self._degree, variables)

    def _parities(self, order: int) -> np.ndarray | None:
        """Those of the variables, if this order is folded."""
        piece, *others = self._domain.pieces
        if others or not self.symmetric or self._counts(order)[0] < _FOLDED_ROWS:
            return None
        instance, countable = self.instance, self._counts(2 * order)[0] <= _COUNTED
        if not countable or len(instance.means) or not splits(instance.criterion):
            return None
        return variable_parities(piece, self.symmetry, order)

    def _counts(self, degree: int) -> list[int]:
        if degree not in self._counted:
            self._counted[degree] = [p.dimension(degree, _COUNTED) for p in self._domain.pieces]
        return self._counted[degree]

    def _shapes(self, order: int) -> tuple[int, list[tuple[int, int, int]]]:
        """The number of nodes, and about how many blocks there are of each shape."""
        sizes = [[[size] for size in self._counts(k)] for k in (2 * order, order, order - 1)]
        if (variables := self._parities(order)) is not None:
            sizes = [[class_sizes(variables, k)] for k in (2 * order, order, order - 1)]
        shapes = []
        for count, (nodes, *_), full, lower in zip(self._blocks, *sizes, strict=True):
            shapes += [(1, nodes, size) for size in full] + [(count, nodes, size) for size in lower]
        return sum(own[0] for own in sizes[0]), shapes
