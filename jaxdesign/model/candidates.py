"""A space of finitely many points, which are all listed."""

from math import comb

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.errors import SingularModelError, TooLargeError
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain, Listing
from jaxdesign.messages import quote
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.columns import monomial_text, possible_monomials
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import Survey, check_model
from jaxdesign.model.witnesses import chunks, determining
from jaxdesign.spec.limits import MAX_ROWS

# Up to this many values and slopes on the list, a basis is made orthonormal on all of it. That
# keeps its digits on levels as uneven as 1, 10, 100, …, where Chebyshev polynomials would not.
_MOST_ADAPTED = 2**22


class Candidates(Survey):
    """The clouds are rows of the list that determine the model on all of it."""

    def __init__(self, source: Source, listing: Listing, rng: np.random.Generator) -> None:
        statement, (z, parts) = source.statement, listing
        n, degree = z.shape[1], max(statement.model.degree, 1)
        products = product_basis(statement, source.parameters, source.domain.frame)
        check_model(len(products.orders), min(len(z), 4 * len(products.orders)))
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
        if basis is products and statement.model.terms is None:
            _check_drops(self.instance, z)

    def heights(self, polynomial: Christoffel) -> np.ndarray:
        """The polynomial at every point of the list."""
        parts = chunks(self.listing.points, len(self.instance.regressors.span))
        return np.concatenate([polynomial(self.instance, z) for z in parts])


def listing_of(domain: Domain) -> Listing:
    if (listing := domain.listing(MAX_ROWS)) is None:
        raise TooLargeError(f"The space is not a list of at most {MAX_ROWS:,} points.")
    return listing


def _check_drops(instance: Instance, z: np.ndarray) -> None:
    """Refuse to drop a term that only looks dependent in Chebyshev polynomials."""
    degree, names = instance.degree, instance.statement.space.variables
    numeric, kept = np.flatnonzero(instance.domain.labels == 0), set(instance.regressors.texts)
    plain = [
        e for e in possible_monomials(instance.statement) if sum(e) == sum(e[i] for i in numeric)
    ]
    lost = [text for e in plain if (text := monomial_text(e, names)) not in kept]
    if not lost:
        return
    points = np.unique(z[:, numeric], axis=0)
    rows = np.linspace(0, len(points) - 1, _MOST_ADAPTED // (len(numeric) * len(plain)) + 1)
    adapted = Basis.orthonormal(points[np.unique(rows.astype(int))], degree)
    if len(adapted.degrees) > len(plain) - len(lost):
        raise SingularModelError(
            f"The settings are too uneven to estimate all of {', '.join(map(quote, lost))}. "
            "Use their logarithms, or a lower degree."
        )
