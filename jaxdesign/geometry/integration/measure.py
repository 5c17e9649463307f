"""The uniform measure on a set, and its images, products and signed sums."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.geometry.integration.law import Law
from jaxdesign.geometry.integration.plan import Plan

# Values are computed for this many entries at a time, which stay in the processor's cache; but for
# no fewer points than make the product worth its result.
_CHUNK, _FEWEST_POINTS = 2**15, 512
# Evaluating one function at one point takes about as long as this many multiplications.
_EVALUATION = 100


class Integrand:
    """N polynomials f, for which the mean of f·fᵀ is wanted. `values` is f, as a function."""

    def __init__(self, values: Any, size: int, degree: int) -> None:
        self.values, self.size, self.degree = values, size, degree
        self._factors: dict[tuple[int, ...], tuple[Integrand, np.ndarray]] = {}

    @classmethod
    def of(cls, basis: Basis | ProductBasis) -> "Integrand":
        return cls(basis, len(basis.degrees), basis.degree)

    @property
    def cost(self) -> int:
        """The multiplications that one point of a sum takes."""
        return self.size * (self.size + _EVALUATION)

    def factor(self, axes: tuple[int, ...]) -> tuple["Integrand", np.ndarray]:
        """A product basis's distinct factors on these axes, 1 first; and which each product has."""
        if axes not in self._factors:
            basis, on = self.values, list(axes)
            assert isinstance(basis, ProductBasis)
            orders = np.ascontiguousarray(np.vstack([np.zeros(len(on), int), basis.orders[:, on]]))
            keys = orders.view(f"V{orders[0].nbytes}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            own = ProductBasis.of(orders[first], basis.labels[on], basis.frame.on_axes(on))
            self._factors[axes] = Integrand.of(own), which[1:]
        return self._factors[axes]

    def summed(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weight·f·fᵀ over the points."""
        total, chunk = np.zeros((self.size, self.size)), max(_CHUNK // self.size, _FEWEST_POINTS)
        for start in range(0, len(points), chunk):
            values = self.values(points[start : start + chunk])
            total += (values.T * weights[start : start + chunk]) @ values
        return total


class Moments(NamedTuple):
    matrix: np.ndarray  # the mean of f·fᵀ
    error: float = 0.0  # relative; 0 where the integration is exact


class Measure(ABC):
    """Length, area, volume or count on a set in `width` coordinates."""

    mass: float
    dimension: int
    width: int
    doubt: float = 0.0  # the relative error of the mass

    @abstractmethod
    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        """The mean of f·fᵀ."""

    @abstractmethod
    def draw(self, count: int, plan: Plan) -> np.ndarray:
        """Random points, of shape (count, width)."""

    @abstractmethod
    def probes(self, plan: Plan) -> np.ndarray:
        """Points in all of the set, crowded toward its boundary so that interpolation is stable."""

    def law(self, plan: Plan) -> Law:
        """All the orthonormal polynomials up to the plan's degree."""
        probes = self.probes(plan)
        basis = Basis.orthonormal(probes, plan.degree)
        return Law.of(probes, basis, *self.moments(Integrand.of(basis), plan))


class Image(Measure):
    """The image under y ↦ origin + y·matrix, which multiplies the mass by `stretch`."""

    def __init__(
        self, base: Measure, origin: np.ndarray, matrix: np.ndarray, stretch: float
    ) -> None:
        self._base, self._origin, self._matrix = base, origin, matrix
        self.mass, self.doubt = base.mass * stretch, base.doubt
        self.dimension, self.width = base.dimension, len(origin)

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        pulled = Integrand(
            lambda y: integrand.values(self._map(y)), integrand.size, integrand.degree
        )
        return self._base.moments(pulled, plan)

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        return self._map(self._base.draw(count, plan))

    def probes(self, plan: Plan) -> np.ndarray:
        return self._map(self._base.probes(plan))

    def law(self, plan: Plan) -> Law:
        law = self._base.law(plan)
        return law._replace(probes=self._map(law.probes))

    def _map(self, y: np.ndarray) -> np.ndarray:
        return self._origin + y @ self._matrix


class Product(Measure):
    """Independent measures, each on its own columns."""

    def __init__(self, factors: dict[tuple[int, ...], Measure]) -> None:
        self._factors, self._order = factors, np.argsort(np.concatenate(list(factors)))
        self.mass = prod(factor.mass for factor in factors.values())
        self.doubt = sum(factor.doubt for factor in factors.values())
        self.dimension = sum(factor.dimension for factor in factors.values())
        self.width = len(self._order)

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        """For products f = Π f_G over the groups G, the mean of fᵢ·fⱼ is Π mean(f_Gi·f_Gj)."""
        if not isinstance(integrand.values, ProductBasis):
            varied = sum(f.width for f in self._factors.values() if not _is_point(f))
            law = self.law(plan.for_laws(varied, integrand.degree))
            return Moments(law.moments(integrand.values), law.error)
        matrix, error = np.ones((integrand.size, integrand.size)), 0.0
        for axes, factor in self._factors.items():
            own, which = integrand.factor(axes)
            if _is_point(factor):
                values = own.values(factor.draw(1, plan))[0, which]
                matrix *= values[:, None] * values
            elif own.size > 1:
                # Where both products have the factor 1, there is nothing to multiply by.
                moments, rows = factor.moments(own, plan), np.flatnonzero(which)
                block = moments.matrix[which[rows]][:, which]
                matrix[rows] *= block
                matrix[:, rows] *= np.where(which[:, None], 1.0, block.T)
                error += moments.error
        return Moments(matrix, error)

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        return np.hstack([f.draw(count, plan) for f in self._factors.values()])[:, self._order]

    def probes(self, plan: Plan) -> np.ndarray:
        return np.hstack([f.probes(plan) for f in self._factors.values()])[:, self._order]

    def law(self, plan: Plan) -> Law:
        laws = (factor.law(plan) for factor in self._factors.values())
        law = reduce(lambda first, second: first.beside(second, plan.degree), laws)
        return law._replace(probes=law.probes[:, self._order])


class Union(Measure):
    """Sets of one dimension. Where they overlap, inclusion and exclusion count each point once.

    `overlaps` are the further terms, with their signs, and `repeats(i, points)` says which points
    of part i an earlier part has too.
    """

    def __init__(
        self,
        parts: Sequence[Measure],
        overlaps: Sequence[tuple[int, Measure]] = (),
        repeats: Callable[[int, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._parts, self._repeats = parts, repeats
        self._terms = [*((1, part) for part in parts), *overlaps]
        self.mass = sum(sign * term.mass for sign, term in self._terms)
        self.doubt = sum(term.mass * term.doubt for _, term in self._terms) / self.mass
        self.dimension, self.width = parts[0].dimension, parts[0].width

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        total, doubt = np.zeros((2, integrand.size, integrand.size))
        for sign, term in self._terms:
            matrix, error = term.moments(integrand, plan)
            total += sign * term.mass / self.mass * matrix
            if error or term.doubt:
                doubt += (error + term.doubt) * term.mass / self.mass * matrix
        if not doubt.any():
            return Moments(total)
        # The mass that divides the integrals is as uncertain as they are.
        return Moments(total, float(relative_sizes([doubt], total, plan)[0]) + self.doubt)

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        masses, found = np.array([part.mass for part in self._parts]), np.zeros((0, self.width))
        while len(found) < count:
            shares = plan.rng.multinomial(count, masses / masses.sum())
            fresh = [self._fresh(i, shares[i], plan) for i in np.flatnonzero(shares).tolist()]
            found = np.concatenate([found, *fresh])
        return plan.rng.permutation(found)[:count]

    def probes(self, plan: Plan) -> np.ndarray:
        sources, probes = plan.balanced(len(self._parts)), np.empty((plan.probes, self.width))
        for source in np.unique(sources).tolist():
            rows = np.flatnonzero(sources == source)
            probes[rows] = self._parts[source].probes(plan._replace(probes=len(rows)))
        return probes

    def _fresh(self, part: int, count: int, plan: Plan) -> np.ndarray:
        points = self._parts[part].draw(count, plan)
        return points if self._repeats is None else points[~self._repeats(part, points)]


def highest(measures: Sequence[Measure | None]) -> list[Measure]:
    """The measures of the highest dimension, beside which the others have no mass."""
    found = [measure for measure in measures if measure is not None]
    top = max((measure.dimension for measure in found), default=0)
    return [measure for measure in found if measure.dimension == top]


def disjoint(measures: Sequence[Measure | None]) -> Measure | None:
    """The measure on sets that overlap in no mass; None if none of them has any."""
    parts = highest(measures)
    return Union(parts) if len(parts) > 1 else next(iter(parts), None)


def relative_sizes(changes: Sequence[np.ndarray], matrix: np.ndarray, plan: Plan) -> np.ndarray:
    """The share by which each change Δ of the moments M alters the mean of a sum of squares.

    For the worst square that is the norm of M^(-1/2)·Δ·M^(-1/2). For the sum fᵀM⁻¹f, which is the
    variance of a prediction from uniform runs, it is the mean of that matrix's eigenvalues.
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    white = vectors[:, kept] / np.sqrt(values[kept])
    if plan.effort.any_square:
        return np.array([np.abs(np.linalg.eigvalsh(white.T @ c @ white)).max() for c in changes])
    inverse = white @ white.T
    return np.array([abs(np.vdot(inverse, change)) / kept.sum() for change in changes])


def _is_point(measure: Measure) -> bool:
    return measure.dimension == 0 and measure.mass == 1
