"""The Christoffel polynomial: how much a measurement at each point would add to the criterion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdesign.criteria.base import psd_root
from jaxdesign.model.instance import Instance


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
        regressors, means = instance.regressors, instance.means.polynomials
        factor, values = regressors.span @ self.root, regressors.basis(z)
        slopes, pull = regressors.slopes(values), 2 * values @ factor @ factor.T
        rise, rows = (slopes @ pull[..., None])[..., 0], slopes @ factor
        bend = 2 * rows @ rows.mT + slopes @ regressors.differentiated(pull).mT
        if len(instance.means):
            rise += self.multipliers @ means.gradients(z)
            bend += np.einsum("j,ijkl->ikl", self.multipliers, means.hessians(z))
        return rise, (bend + bend.mT) / 2

    def slope(self, instance: Instance) -> Callable[[np.ndarray], np.ndarray]:
        """The gradients, as a function of the points."""
        gradient, means = instance.regressors.gradient(self.root), instance.means.polynomials
        if not len(instance.means):
            return gradient
        return lambda z: gradient(z) + self.multipliers @ means.gradients(z)
