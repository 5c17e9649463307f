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

    def slope(self, instance: Instance) -> Callable[[np.ndarray], np.ndarray]:
        """The gradients, as a function of the points."""
        gradient, means = instance.regressors.gradient(self.root), instance.means.polynomials
        if not len(instance.means):
            return gradient
        return lambda z: gradient(z) + self.multipliers @ means.gradients(z)
