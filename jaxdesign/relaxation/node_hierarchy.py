"""The node form at every order."""

import numpy as np

from jaxdesign.geometry.multipliers import choose
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import draw
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.anderson import MEMORY
from jaxdesign.solver.costs import stream_seconds
from jaxdesign.solver.operator import block_seconds

# Fewer points could miss a whole side of a part.
_FEWEST_POINTS = 160
# More nodes than this fit in no machine's memory, so counting may stop there.
_COUNTED = 30_000


class NodeHierarchy(Hierarchy):
    """Each piece of the source's domain must hold one label of every category."""

    def __init__(self, source: Source, rng: np.random.Generator) -> None:
        statement, self._domain = source.statement, source.domain
        products, degree = None, statement.model.degree
        if statement.space._labels:
            products = product_basis(statement, source.parameters, source.domain.frame)
            degree = products.numeric_degree
        self._degree, self._counted = max(degree, 1), dict[int, list[int]]()
        self._blocks = [len(choose(region, self._degree)) for region in source.domain.regions]
        self.check_size(self._degree, len(statement.space.variables), self._degree)
        sizes = [_cloud_size(nodes) for nodes in self._counts(2 * self._degree)]
        super().__init__(*draw(source, rng, products, sizes), rng)

    def layouts(self, order: int) -> tuple[Layout, ...]:
        self.check_size(order, len(self._domain.frame.half), self.instance.least_order)
        delta, pairs = (
            order - self._degree,
            zip(self._domain.pieces, self._counts(2 * order), strict=True),
        )
        return tuple(
            Layout.build(piece, self.cloud(part, _cloud_size(nodes)), order, delta, nodes, self.rng)
            for part, (piece, nodes) in enumerate(pairs)
        )

    def relaxation(self, order: int) -> NodeRelaxation:
        return NodeRelaxation.build(self.instance, self.layouts(order))

    def nominal_seconds(self, order: int, iterations: int) -> float:
        nodes = sum(self._counts(2 * order))
        each = sum(m * sum(block_seconds(u, size)) for m, u, size in self._shapes(order))
        return 4e-10 * nodes**3 + iterations * (each + stream_seconds(nodes**2))

    def nominal_bytes(self, order: int) -> int:
        counts = self._counts(2 * order)
        kernel = _cloud_size(max(counts)) * (_cloud_size(max(counts)) + 3 * max(counts))
        blocks = sum(m * size * (4 * u + 4 * MEMORY * size) for m, u, size in self._shapes(order))
        return 8 * (max(kernel, 6 * sum(counts) ** 2) + blocks)

    def _counts(self, degree: int) -> list[int]:
        if degree not in self._counted:
            self._counted[degree] = [p.dimension(degree, _COUNTED) for p in self._domain.pieces]
        return self._counted[degree]

    def _shapes(self, order: int) -> list[tuple[int, int, int]]:
        """About how many blocks there are of each shape."""
        shapes = []
        sizes = zip(*(self._counts(k) for k in (2 * order, order, order - 1)), strict=True)
        for count, (nodes, full, lower) in zip(self._blocks, sizes, strict=True):
            shapes += [(1, nodes, full), (count, nodes, lower)]
        return shapes


def _cloud_size(nodes: int) -> int:
    """Spare points make for better nodes, but the kernel on them takes their square in memory."""
    return max(_FEWEST_POINTS, min(4 * nodes, 3 * nodes // 2 + 2000))
