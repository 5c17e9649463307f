"""One point for each orbit, where reflections and swaps of the axes leave a problem as it is.

φ is concave, so some optimal design is symmetric. Its M is the mean over the group of that of one
point from each orbit. In Chebyshev polynomials, that mean only moves and cancels entries.

The group is a guess from numbers. A wrong one would give a poorer design, and never a false claim.
"""

from dataclasses import replace
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import positions
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support

# In more variables the orbits are so long that a symmetric design has more points than another.
_MOST_VARIABLES = 3
# The products may be this much worse conditioned than b, which leaves M eight digits or more.
_MOST_GROWTH = 1e3
_ALIKE = 1e-9
_PROBES = 16


class Group(NamedTuple):
    """Every reflection of some axes, times every permutation of some. A pytree."""

    flips: Any  # (n,) bool
    swaps: Any  # (k, n): the permutations of the axes
    even: Any  # (N, N): whether the reflections keep the product of two polynomials
    moved: Any  # (k, N): the same permutations, of the polynomials

    @classmethod
    def of(cls, instance: Instance) -> "Group | None":
        """None if it is trivial. The instance must be `in_products`."""
        region, basis = instance.regions[0], instance.regressors.basis
        assert isinstance(basis, ProductBasis)
        rng, n = np.random.default_rng(0), basis.orders.shape[1]
        z = np.cos(np.pi * rng.random((max(2 * len(basis.orders), _PROBES), n)))

        def seen(z: np.ndarray) -> np.ndarray:
            distances = np.sort(region.distances(z[:_PROBES])[0], axis=1)
            b = instance.regressors(z)
            root = np.linalg.cholesky(b.T @ b / len(z)).T
            return np.r_[distances.ravel(), instance.criterion.local(root).value]

        def keeps(image: np.ndarray) -> bool:
            return np.allclose(seen(image), own, rtol=_ALIKE, atol=_ALIKE)

        own, axes = seen(z), np.arange(n)
        flips = np.array([keeps(z * np.where(axes == i, -1, 1)) for i in axes])
        pairs = [
            (i, j)
            for i, j in combinations(axes.tolist(), 2)
            if keeps(z[:, np.where(axes == i, j, np.where(axes == j, i, axes))])
        ]
        # Among three axes, two swaps give all.
        alike = sorted({axis for pair in pairs for axis in pair})
        swaps = np.tile(axes, (len(orders := list(permutations(alike))), 1))
        swaps[:, alike] = orders
        if not (flips.any() or alike):
            return None
        parities = basis.orders[:, flips] % 2 @ 2 ** np.arange(flips.sum())
        moved = np.array([positions(basis.orders[:, swap], basis.orders) for swap in swaps])
        return cls(flips, swaps, parities[:, None] == parities, moved)

    @property
    def order(self) -> int:
        return len(self.swaps) * 2 ** int(self.flips.sum())

    def mean(self, gram: Any) -> Any:
        """The mean over the group of a moment matrix in the products."""
        return self.even * sum(gram[rows][:, rows] for rows in self.moved) / len(self.moved)

    def folded(self, support: Support) -> Support:
        """Each point at one place in its orbit: positive, and rising along the swapped axes."""
        z = np.where(self.flips, np.abs(support.points), support.points)
        alike = (self.swaps != self.swaps[0]).any(axis=0)
        z[:, alike] = np.sort(z[:, alike], axis=1)
        return support._replace(points=z)

    def unfolded(self, support: Support) -> Support:
        """Every image of every point. Those of a point on a mirror repeat."""
        signs = product(*([1.0, -1.0] if flip else [1.0] for flip in self.flips))
        images = [support.points[:, swap] * sign for sign in signs for swap in self.swaps]
        weights = np.tile(support.weights / len(images), len(images))
        return Support(np.concatenate(images), np.tile(support.parts, len(images)), weights)


def in_products(instance: Instance) -> Instance | None:
    """The same b in products of Chebyshev polynomials, if the space is a solid that suits them.

    On the (d + 1)ⁿ Chebyshev nodes the products are orthogonal, which gives b's coefficients.
    """
    regressors, regions = instance.regressors, instance.regions
    n, degree = len(instance.domain.frame.half), regressors.basis.degree
    if len(regions) != 1 or n > _MOST_VARIABLES or regions[0].equality.any():
        return None
    tops = [orders for orders in product(range(degree + 1), repeat=n) if sum(orders) == degree]
    basis = ProductBasis.dividing(tops, np.zeros(n, int), instance.domain.frame)
    nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    z = np.array(list(product(nodes, repeat=n)))
    values, b = basis(z), regressors(z)
    if not (b**2).mean(axis=0).max() <= _MOST_GROWTH**2:
        return None
    span = (values / (values**2).sum(axis=0)).T @ b
    rewritten = replace(regressors, basis=basis, span=span, derivatives=basis.derivatives())
    return replace(instance, regressors=rewritten)
