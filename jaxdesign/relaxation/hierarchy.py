"""The relaxations of one instance, order by order, and the clouds that precondition them."""

from collections.abc import Mapping
from math import comb

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import TooLargeError
from jaxdesign.geometry.cloud import sample, spread
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.nodes import Relaxation
from jaxdesign.solver.anderson import MEMORY
from jaxdesign.solver.run import block_seconds
from jaxdesign.spec.statement import Statement

MAX_BYTES = 8 * 2**30
_FEWEST_POINTS = 160


def cloud_size(nodes: int) -> int:
    """Spare points make for better nodes, but the kernel on them takes their square in memory."""
    return max(_FEWEST_POINTS, min(4 * nodes, 3 * nodes // 2 + 2000))


class Hierarchy:
    """Builds the relaxation of any order. All orders share one `instance`."""

    def __init__(
        self,
        statement: Statement,
        choice: Choice,
        parameters: Mapping[str, float],
        rng: np.random.Generator,
    ) -> None:
        self.rng = rng
        self._domain = domain = Domain.build(statement.space, parameters)
        self._degree = degree = max(statement.model.degree, 1)
        self.check_size(degree)
        self.clouds = [
            sample(domain, piece, cloud_size(nodes), rng)
            for piece, nodes in zip(domain.pieces, self._counts(2 * degree), strict=True)
        ]
        z = np.concatenate(self.clouds)
        basis = Basis.orthonormal(z, degree)
        uniform, self.integration_error = None, None
        if choice.name == "I":
            from jaxdesign.geometry.integration.uniform import uniform_moments

            uniform, self.integration_error = uniform_moments(domain, basis)
        self.instance = Instance.build(statement, choice, parameters, domain, basis, z, uniform)

    def look_closer(self) -> None:
        """Draw the clouds again from a paving, which finds small and distant components too."""
        self.clouds = [
            sample(self._domain, piece, len(cloud), self.rng, thorough=True)
            for piece, cloud in zip(self._domain.pieces, self.clouds, strict=True)
        ]

    def layouts(self, order: int) -> tuple[Layout, ...]:
        self.check_size(order)
        layouts = []
        for part, nodes in enumerate(self._counts(2 * order)):
            region, size = self._domain.regions[part], cloud_size(nodes)
            if len(self.clouds[part]) < size:
                self.clouds[part] = spread(region, self.clouds[part], size, self.rng)
            cloud = self.clouds[part][:size]
            layouts.append(
                Layout.build(region, cloud, order, order - self._degree, nodes, self.rng)
            )
        return tuple(layouts)

    def relaxation(self, order: int) -> Relaxation:
        return Relaxation.build(self.instance, order, self.layouts(order))

    def fits(self, order: int) -> bool:
        return self._bytes(order) <= MAX_BYTES

    def check_size(self, order: int) -> None:
        """Refuse an order that would not fit in memory, before any of it is taken."""
        if not self.fits(order):
            raise TooLargeError(
                f"The relaxation of order {order} in {len(self._domain.frame.half)} variables "
                f"would take at least {self._bytes(order) / 2**30:.3g} GB, and the limit is "
                f"{MAX_BYTES // 2**30} GB. Use a lower degree or delta, or fewer variables."
            )

    def nominal_seconds(self, order: int, iterations: int) -> float:
        """A rough cost of setting up an order, iterating on it and checking its certificate."""
        nodes = sum(self._counts(2 * order))
        each = sum(m * block_seconds(u, size) for m, u, size in self._shapes(order))
        return 4e-10 * nodes**3 + iterations * (each + nodes**2 / 2e9)

    def _counts(self, degree: int) -> list[int]:
        return [piece.dimension(degree, cap=30_000) for piece in self._domain.pieces]

    def _shapes(self, order: int) -> list[tuple[int, int, int]]:
        """About how many blocks there are of each shape."""
        shapes = []
        sizes = zip(*(self._counts(k) for k in (2 * order, order, order - 1)), strict=True)
        for piece, (nodes, full, lower) in zip(self._domain.pieces, sizes, strict=True):
            m = len(piece.inequalities)
            shapes += [(1, nodes, full), (max(m, min(comb(m, 2), 2 * m)), nodes, lower)]
        return shapes

    def _bytes(self, order: int) -> int:
        counts = self._counts(2 * order)
        kernel = cloud_size(max(counts)) * (cloud_size(max(counts)) + 3 * max(counts))
        blocks = sum(m * size * (4 * u + 4 * MEMORY * size) for m, u, size in self._shapes(order))
        return 8 * (max(kernel, 6 * sum(counts) ** 2) + blocks)
