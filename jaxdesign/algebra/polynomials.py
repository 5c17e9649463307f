"""Stacks of polynomials in floating point, with their first two derivatives."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.exact import largest, shifted
from jaxdesign.algebra.groups import axes_of
from jaxdesign.spec.polynomial import Terms

Exponent = tuple[int, ...]


class Frame(NamedTuple):
    """The change of coordinates x = centre + half * z, which maps [-1, 1]ⁿ onto a box."""

    centre: np.ndarray
    half: np.ndarray

    @classmethod
    def around(cls, low: np.ndarray, high: np.ndarray) -> "Frame":
        """A frame whose box holds [low, high]. A flat axis gets a width of its own size."""
        centre = low / 2 + high / 2
        half = np.maximum(high - centre, centre - low)
        flat = half <= 4 * np.spacing(np.abs(centre))
        return cls(centre, np.where(flat, np.maximum(np.abs(centre), 1.0), half))

    def inward(self, x: Any) -> Any:
        return (x - self.centre) / self.half

    def outward(self, z: Any) -> Any:
        return self.centre + self.half * z

    def on_axes(self, axes: Sequence[int] | np.ndarray) -> "Frame":
        return Frame(self.centre[list(axes)], self.half[list(axes)])

    def shift(self, terms: Terms) -> Terms:
        """The same polynomial in z. Exact, so a small region far from 0 loses no digits."""
        lines = {a: (self.centre[a], self.half[a]) for a in sorted(axes_of(terms))}
        return shifted(
            terms, {a: _exact_line(*line) for a, line in lines.items() if line != (0, 1)}
        )


@lru_cache(maxsize=1024)
def _exact_line(centre: float | Fraction, half: float) -> tuple[Fraction, Fraction]:
    return Fraction(centre), Fraction(half)


class Polynomials(NamedTuple):
    """m polynomials in n variables on T shared monomials. A pytree: JAX may trace it.

    A monomial is a row of `factors`, which index (z₁, …, zₙ, 1).
    """

    factors: np.ndarray  # (T, degree)
    coefficients: np.ndarray  # (T, m)
    slopes: np.ndarray  # (n, T, T): coefficients of a polynomial -> those of its derivative

    @classmethod
    def stack(cls, polynomials: Sequence[Terms], n: int, *, unit: bool) -> "Polynomials":
        """With `unit`, each polynomial is divided by its largest coefficient."""
        position, factors, slopes = _monomials(frozenset().union(*polynomials), n)
        coefficients = np.zeros((len(position), len(polynomials)))
        for column, terms in enumerate(polynomials):
            size = largest(terms) if unit else 1
            top, bottom = size.as_integer_ratio()
            for exponent, coefficient in terms.items():
                # Integers divide to the nearest float, with no fraction to reduce first.
                over, under = coefficient.as_integer_ratio()
                coefficients[position[exponent], column] = over * bottom / (under * top)
        return cls(factors, coefficients, slopes)

    @property
    def degrees(self) -> np.ndarray:
        degree = (self.factors < len(self.slopes)).sum(1)
        return ((self.coefficients != 0) * degree[:, None]).max(0, initial=0)

    @property
    def orders(self) -> np.ndarray:
        """The exponents (terms, n) of the monomials that any of them has."""
        factors = self.factors[self.coefficients.any(axis=1)]
        return (factors[:, :, None] == np.arange(len(self.slopes))).sum(axis=1)

    @property
    def uses(self) -> np.ndarray:
        """Which variables each polynomial has, shape (m, n)."""
        has = np.zeros((len(self.factors), len(self.slopes) + 1))
        has[np.arange(len(has))[:, None], self.factors] = 1.0
        return (self.coefficients != 0).T @ has[:, :-1] > 0

    def without(self, axes: np.ndarray) -> "Polynomials":
        """The polynomials with the variables that are marked set to 0."""
        kept = ~np.append(axes, False)[self.factors].any(axis=1)
        return self._replace(coefficients=self.coefficients * kept[:, None])

    def on_axes(self, axes: np.ndarray) -> "Polynomials":
        """The polynomials in these sorted variables alone, with the others set to 0."""
        renamed = np.full(len(self.slopes) + 1, -1)
        renamed[np.append(axes, -1)] = np.arange(len(axes) + 1)
        factors = renamed[self.factors]
        kept = np.flatnonzero((factors >= 0).all(axis=1))
        slopes = self.slopes[np.ix_(axes, kept, kept)]
        return Polynomials(factors[kept], self.coefficients[kept], slopes)

    def monomials(self, z: Any, xp: Any = np) -> Any:
        """Shape (..., T)."""
        padded = xp.concatenate([z.T, xp.ones((1, *z.T.shape[1:]), z.dtype)])
        return gathered_products(padded.T, self.factors, xp)

    def values(self, z: Any, xp: Any = np) -> Any:
        """Shape (..., m) at points of shape (..., n)."""
        return _apply(self.coefficients.T, self.monomials(z, xp))

    def gradients(self, z: Any, xp: Any = np) -> Any:
        """Shape (..., m, n)."""
        return self.linearised(z, xp)[1]

    def linearised(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """The values and the gradients."""
        monomials, first = self.monomials(z, xp), self.slopes @ self.coefficients
        return _apply(self.coefficients.T, monomials), _apply(first.mT, monomials)

    def hessians(self, z: Any, xp: Any = np) -> Any:
        """Shape (..., m, n, n)."""
        second = self.slopes[:, None] @ (self.slopes @ self.coefficients)
        return _apply(second.mT, self.monomials(z, xp))


def gathered_products(columns: Any, factors: np.ndarray, xp: Any) -> Any:
    """For each row of `factors`, the product of those entries along the last axis.

    In the result, and all that comes from it here, the points lie next to each other in memory.
    NumPy's loops then run along them, which is several times quicker than along a few variables.
    """
    rows = np.ascontiguousarray(columns.T) if xp is np else columns.T
    product = rows[factors[:, 0]]
    for place in range(1, factors.shape[1]):
        product *= rows[factors[:, place]]
    return product.T


def _apply(table: Any, monomials: Any) -> Any:
    """The last axes of both are summed over, and the table's others follow in reverse."""
    count, flipped = table.shape[-1], monomials.T
    flat = table.reshape(table.size // count, count) @ flipped.reshape(count, flipped.size // count)
    return flat.reshape(table.shape[:-1] + flipped.shape[1:]).T


@lru_cache(maxsize=256)
def _monomials(
    used: frozenset[Exponent], n: int
) -> tuple[dict[Exponent, int], np.ndarray, np.ndarray]:
    """Positions, factors and slopes for the monomials that divide one of `used`."""
    closed, todo = {(0,) * n}, list(used)
    while todo:
        exponent = todo.pop()
        if exponent not in closed:
            closed.add(exponent)
            todo += [lowered(exponent, axis) for axis in range(n) if exponent[axis]]
    position = {e: row for row, e in enumerate(sorted(closed, key=graded))}
    factors = np.full((len(position), max(1, *map(sum, closed))), n)
    slopes = np.zeros((n, len(position), len(position)))
    for exponent, row in position.items():
        factors[row, : sum(exponent)] = np.repeat(np.arange(n), exponent)
        for axis in np.flatnonzero(exponent).tolist():
            slopes[axis, position[lowered(exponent, axis)], row] = exponent[axis]
    return position, factors, slopes


def lowered(exponent: Exponent, axis: int) -> Exponent:
    """The monomial divided by one variable."""
    return (*exponent[:axis], exponent[axis] - 1, *exponent[axis + 1 :])


def graded(exponent: Exponent) -> tuple[int, ...]:
    """The sort key of the model's order: by degree, then x² before xy before y²."""
    return (sum(exponent), *(-power for power in exponent))
