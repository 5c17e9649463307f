"""A space of finitely many points, which are all listed."""

from collections.abc import Iterator
from math import comb

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.errors import TooLargeError
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain, Listing
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.echelon import DEPENDENT
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import Survey
from jaxdesign.spec.limits import MAX_ROWS

# Up to this many values and slopes on the list, a basis is made orthonormal on all of it. That
# keeps its digits on levels as uneven as 1, 10, 100, …, where Chebyshev polynomials would not.
_MOST_ADAPTED = 2**22
# About this many values of a basis are held at once.
_CHUNK = 2**21
_POINTS_PER_POLYNOMIAL, _SPARE_POINTS = 4, 100


class Candidates(Survey):
    """The clouds are rows of the list that determine the model on all of it."""

    def __init__(self, source: Source, listing: Listing, rng: np.random.Generator) -> None:
        statement, (z, parts) = source.statement, listing
        n, degree = z.shape[1], max(statement.model.degree, 1)
        products = product_basis(statement, source.parameters, source.domain.frame)
        self.listing, self.start = listing, determining(products, z, rng)
        basis: Basis | ProductBasis = products
        fitted = z[self.start]
        if not statement.space._labels and z.size * comb(n + degree, n) <= _MOST_ADAPTED:
            basis, fitted = Basis.orthonormal(z, degree), z
        # Each piece of a union has a cloud, even if earlier ones list all its points.
        own = (z[self.start[parts[self.start] == k]] for k in range(len(source.domain.pieces)))
        pairs = zip(source.domain.pieces, own, strict=True)
        clouds = [one if len(one) else sample(source.domain, piece, 1, rng) for piece, one in pairs]
        super().__init__(Instance.build(source, basis, fitted), clouds, rng)

    def heights(self, polynomial: Christoffel) -> np.ndarray:
        """The polynomial at every point of the list."""
        parts = chunks(self.listing.points, len(self.instance.regressors.span))
        return np.concatenate([polynomial(self.instance, z) for z in parts])


def listing_of(domain: Domain) -> Listing:
    if (listing := domain.listing(MAX_ROWS)) is None:
        raise TooLargeError(f"The space is not a list of at most {MAX_ROWS:,} points.")
    return listing


def determining(basis: ProductBasis, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of z such that a combination of the basis that vanishes there does on all of them.

    They are random but for the rare ones, which alone see some combination.
    """
    size = len(basis.orders)
    rows = rng.permutation(len(z))[: _POINTS_PER_POLYNOMIAL * size + _SPARE_POINTS]
    while len(rows) < len(z):
        _, lengths, axes = np.linalg.svd(np.linalg.qr(basis(z[rows]), mode="r"))
        blind = axes[(lengths > DEPENDENT * np.sqrt(len(rows))).sum() :].T
        if not blind.size:
            break
        seen = np.concatenate(
            [np.linalg.norm(basis(one) @ blind, axis=1) for one in chunks(z, size)]
        )
        seen[rows] = 0.0
        rare = np.flatnonzero(seen > _POINTS_PER_POLYNOMIAL * DEPENDENT * np.sqrt(size * len(rows)))
        if not len(rare):
            break
        rows = np.r_[rows, rng.permutation(rare)[:size]]
    return rows


def chunks(z: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """The points in pieces, on each of which a basis of this size takes little memory."""
    step = max(_CHUNK // width, 1)
    return (z[start : start + step] for start in range(0, len(z), step))
