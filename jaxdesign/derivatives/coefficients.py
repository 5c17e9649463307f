"""The user's polynomials at traced parameter values, as coefficients in scaled coordinates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.spec import tree
from jaxdesign.spec.polynomial import Polynomial

_POINTS_PER_MONOMIAL = 3


class Formula(NamedTuple):
    """A polynomial as written, with its constants taken out: its parameters index (θ, numbers)."""

    root: tree.Node
    numbers: Any

    @classmethod
    def of(cls, polynomial: Polynomial, parameters: Iterable[str]) -> "Formula":
        names, numbers = list(parameters), list[float]()

        def hollowed(node: tree.Node) -> tree.Node:
            if not tree.holds(node, tree.Variable, tree.Parameter):
                numbers.append(tree.evaluate(node, None, {}, np))
                return tree.Parameter(str(len(names) + len(numbers) - 1))
            match node:
                case tree.Parameter(name):
                    return tree.Parameter(str(names.index(name)))
                case tree.Power():
                    return replace(node, base=hollowed(node.base))
                case tree.Sum() | tree.Product() | tree.Call():
                    return replace(node, operands=tuple(map(hollowed, node.operands)))
            return node

        return cls(hollowed(polynomial.root), np.array(numbers, float))

    def __call__(self, x: Any, theta: Array) -> Array:
        """The values (…) at points (…, n) in the user's units."""
        values = {str(index): value for index, value in enumerate([*theta, *self.numbers])}
        return tree.evaluate(self.root, jnp.asarray(x), values, jnp) + jnp.zeros(x.shape[:-1])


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


def evaluate(formulas: Sequence[Formula], frame: Frame, z: Any, theta: Array) -> Array:
    """The values at the points z of the frame, shape (ℓ, m)."""
    columns = [one(frame.outward(z), theta) for one in formulas]
    return jnp.stack(columns, axis=1) if columns else jnp.zeros((len(z), 0))


def monomials(z: Any, powers: np.ndarray, xp: Any = jnp) -> Any:
    """The values (ℓ, m) of those with the exponents (m, n)."""
    table = xp.stack([z**k for k in range(powers.max() + 1)], axis=1)
    return table[:, powers, np.arange(z.shape[1])].prod(axis=2)
