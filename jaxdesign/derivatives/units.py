"""The user's regressors f = T·b at traced parameter values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.rational import binomials
from jaxdesign.criteria.units import Units
from jaxdesign.model.instance import Instance
from jaxdesign.model.units import ExactUnits
from jaxdesign.spec.polynomial import Polynomial

# Past this condition number, rounding leaves the regressors' span with fewer than six digits.
_WORST_CONDITION = 1e10
# Random points meet every combination of labels in a term if there are this many for each product.
_POINTS_PER_PRODUCT = 20


@dataclass(frozen=True)
class TracedUnits(Units):
    """T is held fixed under differentiation, so a change of f shows in `span` alone."""

    origin: ExactUnits  # at the instance's own parameter values
    basis: Basis | ProductBasis
    span: Any
    to_user: Any = None
    from_user: Any = None
    log_determinant: Any = None
    accurate: Any = True

    xp = jnp

    @classmethod
    def of(
        cls, instance: Instance, frame: Frame, z: Array, parameters: Mapping[str, Array]
    ) -> "TracedUnits":
        """The instance's model in another frame, given points z that meet the new equalities."""
        regressors = instance.regressors
        origin, basis = regressors.units, regressors.basis
        if isinstance(basis, ProductBasis):
            # Products are independent on the box, whatever equalities hold on the space.
            z, basis = _grid(basis, frame), basis._replace(frame=frame)
        if origin.monomials is None:
            values = origin.columns.values(frame.outward(z), parameters, jnp)
            return cls._fitted(origin, basis, z, values)
        powers = np.array(origin.monomials)
        if any(region.equality.any() for region in instance.regions):
            table = jnp.stack([z**k for k in range(powers.max() + 1)], axis=1)
            values = table[:, powers, np.arange(z.shape[1])].prod(axis=2)
            inner = cls._fitted(origin, basis, z, values)
        else:
            scaled = origin.scaled
            inverse, log_determinant = np.linalg.inv(scaled.T).T, np.linalg.slogdet(scaled.T)[1]
            inner = cls(origin, basis, regressors.span, scaled, inverse, log_determinant)
        centre, half = frame
        return replace(
            inner,
            to_user=binomials(powers, centre, half, jnp) @ inner.to_user,
            from_user=inner.from_user @ binomials(powers, -centre / half, 1 / half, jnp),
            log_determinant=inner.log_determinant + powers.sum(axis=0) @ jnp.log(half),
        )

    @classmethod
    def _fitted(
        cls, origin: ExactUnits, basis: Basis | ProductBasis, z: Array, values: Array
    ) -> "TracedUnits":
        """The units of polynomials with these values, shape (ℓ, p), at the points z."""
        vectors = basis(z, jnp)
        coefficients = jnp.linalg.solve(vectors.T @ vectors, vectors.T @ values)
        triangle = jnp.linalg.qr(stop_gradient(coefficients), mode="r")
        # A positive diagonal makes b continuous in the parameters, which warm starts rely on.
        triangle *= jnp.sign(triangle.diagonal())[:, None]
        inverse, log_determinant = jnp.linalg.inv(triangle), jnp.log(triangle.diagonal()).sum()
        accurate = (
            jnp.linalg.norm(jnp.linalg.norm(triangle, axis=0)[:, None] * inverse)
            <= _WORST_CONDITION
        )
        span = coefficients @ inverse
        return cls(origin, basis, span, triangle.T, inverse.T, log_determinant, accurate)

    @property
    def texts(self) -> tuple[str, ...]:
        return self.origin.texts

    def uniform_root(self) -> Array:
        """Only for a space and a model that no parameter moves."""
        return self.combinations(self.origin.to_user @ self.origin.uniform_root())

    def positions(self, terms: Sequence[Polynomial]) -> list[int]:
        return self.origin.positions(terms)


def _grid(basis: ProductBasis, frame: Frame) -> Array:
    """Points of the box with every label, in the coordinates of the frame."""
    shape = _POINTS_PER_PRODUCT * len(basis.orders), len(basis.labels)
    draws = np.random.default_rng(0).random(shape)
    return jnp.where(
        basis.labels, frame.inward(np.floor(draws * basis.labels)), np.cos(np.pi * draws)
    )
