"""The Christoffel polynomial: how much a measurement at each point would add to the criterion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdesign.criteria.base import psd_root
from jaxdesign.model.instance import Instance


class Jet(NamedTuple):
    """h = Σ sharesₐ fₐ² + multipliers·a to second order at ℓ points, for f = b·frame.

    ∇h = 2 Σ sharesₐ fₐ ∇fₐ + multipliers·∇a
    ∇²h = 2 Σ sharesₐ (∇fₐ ∇fₐᵀ + fₐ ∇²fₐ) + multipliers·∇²a
    """

    f: np.ndarray  # (ℓ, p)
    df: np.ndarray  # (ℓ, n, p)
    rise: np.ndarray  # (ℓ, n): ∇h
    bend: np.ndarray  # (ℓ, n, n): ∇²h

    @classmethod
    def of(
        cls,
        instance: Instance,
        z: np.ndarray,
        values: np.ndarray,
        frame: np.ndarray,
        shares: np.ndarray | float,
        multipliers: np.ndarray,
    ) -> "Jet":
        """`values` are those of the regressors' basis at z."""
        regressors, means = instance.regressors, instance.means.polynomials
        factor, slopes = regressors.span @ frame, regressors.slopes(values)
        f, df = values @ factor, slopes @ factor
        pull = 2 * f * shares
        rise = (df @ pull[..., None])[..., 0]
        bend = 2 * (df * shares) @ df.mT + slopes @ regressors.differentiated(pull @ factor.T).mT
        if len(instance.means):
            rise += multipliers @ means.gradients(z)
            bend += np.einsum("j,ijkl->ikl", multipliers, means.hessians(z))
        return cls(f, df, rise, (bend + bend.mT) / 2)


class Christoffel(NamedTuple):
    """The polynomial ‖b·root‖² + multipliers·a, scaled to be 1 on an optimal support."""

    root: np.ndarray  # (p, p)
    multipliers: np.ndarray  # for the polynomials a that have required means

    @classmethod
    def scaled(cls, level: float, dual: np.ndarray, multipliers: np.ndarray) -> "Christoffel":
        """The polynomial of a dual solution, over its level."""
        level = abs(level) or 1.0
        return cls(psd_root(dual / level), multipliers / level)

    def __call__(self, instance: Instance, z: np.ndarray) -> np.ndarray:
        means = instance.means.polynomials.values(z) @ self.multipliers
        return ((instance.regressors(z) @ self.root) ** 2).sum(axis=1) + means

    def derivatives(self, instance: Instance, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients (ℓ, n) and the Hessians (ℓ, n, n)."""
        jet = Jet.of(instance, z, instance.regressors.basis(z), self.root, 1.0, self.multipliers)
        return jet.rise, jet.bend

    def slope(self, instance: Instance) -> Callable[[np.ndarray], np.ndarray]:
        """The gradients, as a function of the points."""
        gradient, means = instance.regressors.gradient(self.root), instance.means.polynomials
        if not len(instance.means):
            return gradient
        return lambda z: gradient(z) + self.multipliers @ means.gradients(z)
