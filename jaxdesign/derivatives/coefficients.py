"""The user's polynomials at traced parameter values, as coefficients in scaled coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.spec.polynomial import Polynomial

_POINTS_PER_MONOMIAL = 3


class Interpolant(NamedTuple):
    """Fits polynomials on known monomials from their values.

    The text is evaluated as written, which keeps the digits of a small region far from 0.
    """

    shape: Polynomials  # its coefficients are 1 on the monomials that may occur
    grid: np.ndarray
    fit: np.ndarray

    @classmethod
    def build(cls, polynomials: Sequence[Polynomial], n: int) -> "Interpolant":
        supports: list[Any] = [dict.fromkeys(one.support, 1) for one in polynomials]
        shape = Polynomials.stack(supports, n, unit=False)
        angles = np.random.default_rng(0).random((_POINTS_PER_MONOMIAL * len(shape.factors), n))
        grid = np.cos(np.pi * angles)
        return cls(shape, grid, np.linalg.pinv(shape.monomials(grid)))

    def __call__(self, values: Array) -> Polynomials:
        """The polynomials with these values on the grid, each over its largest coefficient."""
        coefficients = self.fit @ values
        sizes = stop_gradient(jnp.abs(coefficients).max(axis=0))
        return self.shape._replace(coefficients=coefficients / jnp.where(sizes > 0, sizes, 1.0))


def evaluate(
    polynomials: Sequence[Polynomial], frame: Frame, z: Any, parameters: Mapping[str, Array]
) -> Array:
    """The values at the points z of the frame, shape (ℓ, m)."""
    x = frame.outward(z)
    columns = [one.evaluate(x, parameters, jnp) for one in polynomials]
    return jnp.stack(columns, axis=1) if columns else jnp.zeros((len(z), 0))
