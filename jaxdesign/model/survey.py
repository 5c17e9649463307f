"""An instance, with clouds of points all over its space. No result depends on the clouds."""

from collections.abc import Sequence

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.errors import SingularModelError
from jaxdesign.geometry.cloud import sample, spread
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.instance import Instance, Source

# Random points can miss the few settings at which some term differs from the others, such as one
# pair of labels. Before a model is refused, the clouds are drawn this many times larger.
_ENLARGEMENTS = (1, 4, 16)
_MOST_VALUES = 2**25  # of a basis on all the clouds

# A cloud has this many points for each polynomial of the basis, and these to spare.
_POINTS_PER_POLYNOMIAL, _SPARE_POINTS = 4, 160


def cloud_sizes(domain: Domain, degree: int, products: ProductBasis | None) -> list[int]:
    """Enough points of each piece to determine the model's polynomials."""
    spare, most = (
        -(-_SPARE_POINTS // len(domain.pieces)),
        len(products.orders) if products else 10**6,
    )
    sizes = [piece.dimension(degree, most) for piece in domain.pieces]
    if products and products.labels.any():
        sizes = [max(size, most // len(sizes)) for size in sizes]
    return [_POINTS_PER_POLYNOMIAL * min(size, most) + spare for size in sizes]


class Survey:
    """`clouds` has one for each piece of the domain."""

    def __init__(
        self,
        source: Source,
        sizes: Sequence[int] | None,
        rng: np.random.Generator,
        products: ProductBasis | None = None,
    ) -> None:
        """Without `products`, the model is written in a basis that is orthonormal on the clouds."""
        self.rng, domain, degree = rng, source.domain, max(source.statement.model.degree, 1)
        sizes = sizes or cloud_sizes(source.domain, degree, products)
        values = sum(sizes) * len(products.orders) if products else _MOST_VALUES
        factors = [k for k in _ENLARGEMENTS if k == 1 or k * values <= _MOST_VALUES]
        for factor in factors:
            pairs = zip(domain.pieces, sizes, strict=True)
            self.clouds = [sample(domain, piece, factor * size, rng) for piece, size in pairs]
            z = np.concatenate(self.clouds)
            try:
                self.instance = Instance.build(source, products or Basis.orthonormal(z, degree), z)
            except SingularModelError:
                if factor == factors[-1]:
                    raise
            else:
                return

    def cloud(self, part: int, size: int) -> np.ndarray:
        """That many points of a piece. Its cloud grows if it has fewer."""
        if len(self.clouds[part]) < size:
            region = self.instance.regions[part]
            self.clouds[part] = spread(region, self.clouds[part], size, self.rng)
        return self.clouds[part][:size]

    def look_closer(self) -> None:
        """Draw the clouds again from a paving, which finds small and distant components too."""
        domain = self.instance.domain
        self.clouds = [
            sample(domain, piece, len(cloud), self.rng, thorough=True)
            for piece, cloud in zip(domain.pieces, self.clouds, strict=True)
        ]
