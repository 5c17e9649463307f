"""An instance, with clouds of points all over its space. No result depends on the clouds."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from jaxdesign import memory
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria.base import Criterion
from jaxdesign.errors import InputError, SingularModelError
from jaxdesign.geometry.cloud import sample, spread
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.fitting import is_free, product_basis
from jaxdesign.model.instance import MEAN_MISS, Instance, Source
from jaxdesign.model.witnesses import gated, with_witnesses

# Random points can miss the few settings at which some term differs from the others, such as one
# pair of labels. Before a model is refused, the clouds are drawn this many times larger.
_ENLARGEMENTS = (1, 4, 16)
_MOST_VALUES = 2**25  # of a basis on all the clouds

_VANISHING = 1e-11  # of a polynomial's largest coefficient

# A cloud has this many points for each polynomial of the basis, and these to spare.
_POINTS_PER_POLYNOMIAL, _SPARE_POINTS = 4, 160


def _cloud_sizes(domain: Domain, degree: int, products: ProductBasis | None) -> list[int]:
    """Enough points of each piece to determine the model's polynomials."""
    spare, most = (
        -(-_SPARE_POINTS // len(domain.pieces)),
        len(products.orders) if products else 10**6,
    )
    sizes = [piece.dimension(degree, most) for piece in domain.pieces]
    if products and products.labels.any():
        sizes = [max(size, most // len(sizes)) for size in sizes]
    return [_POINTS_PER_POLYNOMIAL * min(size, most) + spare for size in sizes]


def sample_for(source: Source, basis: Basis | ProductBasis, rng: np.random.Generator) -> np.ndarray:
    """Points that determine the basis wherever `draw` could: as many as it would ever take."""
    domain, products = source.domain, basis if isinstance(basis, ProductBasis) else None
    sizes = _cloud_sizes(domain, basis.degree, products)
    factor = 1 if products and is_free(domain, products) else _factors(sizes, products)[-1]
    return np.concatenate(_clouds(source, [factor * size for size in sizes], rng))


def _clouds(source: Source, sizes: Sequence[int], rng: np.random.Generator) -> list[np.ndarray]:
    domain, pairs = source.domain, zip(source.domain.pieces, sizes, strict=True)
    clouds = [sample(domain, piece, size, rng) for piece, size in pairs]
    if not any(map(gated, domain.pieces)):
        return clouds
    products = product_basis(source.statement, source.parameters, domain.frame)
    return with_witnesses(domain, products, clouds, rng)


def _factors(sizes: Sequence[int], products: ProductBasis | None) -> list[int]:
    values = sum(sizes) * len(products.orders) if products else _MOST_VALUES
    return [k for k in _ENLARGEMENTS if k == 1 or k * values <= _MOST_VALUES]


def check_model(size: int, points: int) -> None:
    """Refuse a basis whose values on these points, and its factors, would not fit in memory."""
    what = f"A model that needs {size:,} polynomials"
    memory.require(8 * size * (points + 4 * size), what, "fewer terms or variables")


def draw(
    source: Source,
    rng: np.random.Generator,
    products: ProductBasis | None = None,
    sizes: Sequence[int] | None = None,
) -> tuple[Instance, list[np.ndarray]]:
    """Without `products`, the model is written in a basis that is orthonormal on the clouds."""
    domain, degree = source.domain, max(source.statement.model.degree, 1)
    sizes = sizes or _cloud_sizes(domain, degree, products)
    if products:
        check_model(len(products.orders), sum(sizes))
    factors = _factors(sizes, products)
    while True:
        factor = factors.pop(0)
        clouds = _clouds(source, [factor * size for size in sizes], rng)
        z = np.concatenate(clouds)
        try:
            basis = products or Basis.orthonormal(z, degree, domain.most_polynomials)
            return Instance.build(source, basis, z), clouds
        except SingularModelError:
            if not factors:
                raise


class Survey:
    """`clouds` has one for each piece of the domain."""

    def __init__(self, instance: Instance, clouds: list[np.ndarray], rng: np.random.Generator):
        self.instance, self.clouds, self.rng = instance, clouds, rng
        self.own_criterion = True  # whether it is the one that the problem states

    def with_criterion(self, criterion: Criterion) -> Self:
        """The same space and model, under a criterion that the problem does not state."""
        other = copy(self)
        other.instance, other.own_criterion = replace(self.instance, criterion=criterion), False
        return other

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

    def check_means(self) -> None:
        """Refuse a required mean that would be met to no better than its whole range.

        Equalities, levels and tables can also make a polynomial vanish, but for rounding.
        """
        instance = self.instance
        if not len(instance.means):
            return
        sizes = np.abs(instance.means.polynomials.values(np.concatenate(self.clouds))).max(axis=0)
        tied = all(p.equalities or p.levels or p.table for p in instance.domain.pieces)
        visible = instance.means.polynomials.degrees > 0
        if (visible & (sizes < MEAN_MISS) & ~(tied & (sizes < _VANISHING))).any():
            raise InputError(
                "A required mean varies too little over this space, beside the size of its terms, "
                "to be met in floating point. Use variables along and across the thin region."
            )
