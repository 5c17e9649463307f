"""One member of a family of problems, as a pytree. Members of one shape share a compilation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.derivatives.goal import Goal
from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance


class Setting(NamedTuple):
    """What `Instance` holds, in coordinates z in which the space about fills [-1, 1]ⁿ."""

    regions: tuple[Region, ...]
    nodes: tuple[Any, ...]  # for each part: points that meet its equalities
    basis: Basis
    span: Any  # the model is b(z) = basis(z) @ span
    goal: Goal
    means: Polynomials
    is_equality: Any  # of each required mean

    @classmethod
    def of(cls, instance: Instance, nodes: tuple[Any, ...]) -> "Setting":
        regressors, means = instance.regressors, instance.means
        return cls(
            tuple(instance.domain.regions),
            nodes,
            regressors.basis,
            regressors.span,
            Goal.of(instance.criterion, len(regressors)),
            means.polynomials,
            means.is_equality,
        )

    def model(self, z: Array) -> Array:
        """The values of b, shape (ℓ, p)."""
        return self.basis(z, jnp) @ self.span

    def sensitivity(self, z: Array, weight: Array, multipliers: Array) -> Array:
        """bᵀ·weight·b + multipliers·a, for the polynomials a that have required means."""
        b = self.model(z)
        return ((b @ weight) * b).sum(axis=1) + self.means.values(z, jnp) @ multipliers
