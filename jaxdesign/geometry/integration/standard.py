"""The sets whose moments are known exactly: points, an interval, simplices, a ball, a sphere."""

from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, gamma, pi

import numpy as np
from scipy.special import eval_jacobi, roots_jacobi

from jaxdesign.geometry.integration.estimate import sampled
from jaxdesign.geometry.integration.law import Law
from jaxdesign.geometry.integration.measure import Integrand, Measure, Moments
from jaxdesign.geometry.integration.plan import Plan

# A rule with signed weights loses as many digits as their sizes add up to. This leaves twelve.
_MOST_CANCELLATION = 1e4
# Where nothing else is exact, a rule may lose half of the digits, and the loss is stated.
_LAST_CANCELLATION = 1e8


class Points(Measure):
    """A unit mass on each point."""

    def __init__(self, points: np.ndarray) -> None:
        self._points = points
        self.mass, self.dimension, self.width = float(len(points)), 0, points.shape[1]

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        if self.mass * integrand.cost > plan.effort.operations:
            return sampled(self, integrand, plan)
        return Moments(integrand.summed(self._points, np.full(len(self._points), 1 / self.mass)))

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        return self._points[plan.rng.integers(len(self._points), size=count)]

    def probes(self, plan: Plan) -> np.ndarray:
        return self._points[plan.balanced(len(self._points))]

    def law(self, plan: Plan) -> Law:
        if len(self._points) > 1:
            return super().law(plan)
        return Law.origin(plan)._replace(probes=self.probes(plan))


class Interval(Measure):
    """An interval of one coordinate, with this length in the user's units."""

    def __init__(self, low: float, high: float, length: float) -> None:
        self._low, self._span = low, high - low
        self.mass, self.dimension, self.width = length, 1, 1

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        nodes, weights = _gauss(integrand.degree + 1)
        return Moments(integrand.summed(self._at((1 + nodes) / 2), weights / 2))

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        return self._at(plan.rng.random(count))

    def probes(self, plan: Plan) -> np.ndarray:
        return self._at(plan.rng.beta(0.5, 0.5, plan.probes))

    def _at(self, shares: np.ndarray) -> np.ndarray:
        return (self._low + self._span * shares)[:, None]


class Round(Measure):
    """The unit ball in k coordinates, or its surface."""

    def __init__(self, k: int, *, surface: bool) -> None:
        self._surface, self.dimension, self.width = surface, k - surface, k
        self.mass = pi ** (k / 2) / gamma(k / 2 + 1) * (k if surface else 1)

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        if comb(self.width + integrand.degree, self.width) > plan.effort.polynomials:
            return sampled(self, integrand, plan)
        law = self.law(plan.for_laws(self.width, integrand.degree))
        return Moments(law.moments(integrand.values))

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        points = plan.rng.normal(size=(count, self.width))
        radii = 1.0 if self._surface else plan.rng.random((count, 1)) ** (1 / self.width)
        return radii * points / np.linalg.norm(points, axis=1, keepdims=True)

    def probes(self, plan: Plan) -> np.ndarray:
        return self.law(plan._replace(degree=0)).probes

    def law(self, plan: Plan) -> Law:
        law = Law.origin(plan)
        if self._surface:
            signs = plan.rng.choice([-1.0, 1.0], (plan.probes, 1))
            law = Law(signs, np.hstack([law.values, signs]), np.arange(2))
        for j in range(self.dimension):
            law = _stack(plan, law, (j - self._surface) / 2, (j - self._surface) / 2, curved=True)
        return law


class Simplices(Measure):
    """Simplices that do not overlap, given by their corners of shape (s, k + 1, k)."""

    def __init__(self, corners: np.ndarray) -> None:
        self._apexes, self._edges = corners[:, 0], corners[:, 1:] - corners[:, :1]
        self.dimension = self.width = corners.shape[2]
        self._volumes = np.abs(np.linalg.det(self._edges)) / float(factorial(self.width))
        self.mass = float(self._volumes.sum())

    def moments(self, integrand: Integrand, plan: Plan) -> Moments:
        k, degree, shares = self.width, integrand.degree, self._volumes / self.mass
        if comb(k + degree + 1, degree) * len(shares) * integrand.cost > plan.effort.operations:
            return sampled(self, integrand, plan)
        layers = _layer_weights(k, degree)
        loss = sum(abs(weight) * comb(k + j, j) for j, weight in enumerate(layers))
        if loss > _MOST_CANCELLATION and comb(k + degree, k) <= plan.effort.polynomials:
            unit, total = _unit_simplex(plan.for_laws(k, degree), k), 0.0
            reader = unit.reader()
            for apex, edges, share in zip(self._apexes, self._edges, shares, strict=True):
                coefficients = reader @ integrand.values(apex + unit.probes @ edges)
                total = total + share * coefficients.T @ coefficients
            return Moments(np.asarray(total))
        if loss > _LAST_CANCELLATION:
            return sampled(self, integrand, plan)
        nodes = [_layer_nodes(k, j) for j in range(degree + 1)]
        weights = np.outer(shares, np.repeat(layers, list(map(len, nodes)))).ravel()
        points = self._apexes[:, None] + np.concatenate(nodes) @ self._edges
        error = loss * np.finfo(float).eps if loss > _MOST_CANCELLATION else 0.0
        return Moments(integrand.summed(points.reshape(-1, k), weights), float(error))

    def draw(self, count: int, plan: Plan) -> np.ndarray:
        unit = plan.rng.dirichlet(np.ones(self.width + 1), count)[:, 1:]
        return self._scatter(unit, plan.choose(self._volumes, count))

    def probes(self, plan: Plan) -> np.ndarray:
        unit = _unit_simplex(plan._replace(degree=0), self.width).probes
        return self._scatter(unit, plan.balanced(len(self._volumes)))

    def law(self, plan: Plan) -> Law:
        if len(self._volumes) > 1:
            return super().law(plan)
        law = _unit_simplex(plan, self.width)
        return law._replace(probes=self._apexes[0] + law.probes @ self._edges[0])

    def _scatter(self, unit: np.ndarray, cells: np.ndarray) -> np.ndarray:
        if len(self._volumes) == 1:
            return self._apexes[0] + unit @ self._edges[0]
        return self._apexes[cells] + np.einsum("ij,ijk->ik", unit, self._edges[cells])


_gauss: Callable[[int], tuple[np.ndarray, np.ndarray]] = cache(np.polynomial.legendre.leggauss)


def _layer_weights(k: int, s: int) -> list[float]:
    """The weights of Grundmann and Möller's rule, whose mean is exact up to the degree 2s + 1.

    Layer j = 0, …, s has the nodes (2β + 1) / (2j + k + 1), in barycentric coordinates, for each
    β with |β| = j. Each has the weight

        (−1)ˢ⁻ʲ · k! · (2j + k + 1)²ˢ⁺¹ / (4ˢ · (s − j)! · (s + j + k + 1)!).
    """
    return [
        (-1) ** (s - j)
        * factorial(k)
        * (2 * j + k + 1) ** (2 * s + 1)
        / (4**s * factorial(s - j) * factorial(s + j + k + 1))
        for j in range(s + 1)
    ]


def _layer_nodes(k: int, j: int) -> np.ndarray:
    choices = np.array(list(combinations_with_replacement(range(k + 1), j)), int)
    counts = (choices[:, :, None] == np.arange(1, k + 1)).sum(axis=1)
    return (2 * counts + 1) / (2 * j + k + 1)


def _unit_simplex(plan: Plan, k: int) -> Law:
    """y >= 0 with Σy <= 1, in k coordinates."""
    law = Law.origin(plan)
    for j in range(k):
        law = _stack(plan, law, j, 0.0, curved=False)
    return law


def _stack(plan: Plan, base: Law, a: float, b: float, *, curved: bool) -> Law:
    """Copies of `base` at the heights t in [-1, 1], which have the density (1-t)ᵃ (1+t)ᵇ.

    A simplex, a ball and a sphere are stacks of shrunken copies of the same shape in one dimension
    less. With w(t) the width of a copy, each polynomial q of degree m on the base gives the
    orthogonal polynomials q(y / w)·wᵐ·P(t), where P is a Jacobi polynomial for the density times
    w²ᵐ (Koornwinder's construction).
    """

    def width(t: np.ndarray) -> np.ndarray:
        return np.sqrt(1 - t**2) if curved else (1 - t) / 2

    j, rise = np.nonzero(base.degrees[:, None] + np.arange(plan.degree + 1) <= plan.degree)
    m = base.degrees[j]
    kinds, kind = np.unique(np.stack([m, rise]), axis=1, return_inverse=True)

    def factors(t: np.ndarray) -> np.ndarray:
        powers = (a + kinds[0], b + kinds[0]) if curved else (a + 2 * kinds[0], b)
        return eval_jacobi(kinds[1], *powers, t[:, None]) * width(t)[:, None] ** kinds[0]

    nodes, weights = roots_jacobi(plan.degree + 1, a, b)
    norms = np.sqrt(weights @ factors(nodes) ** 2 / weights.sum())
    t = 2 * plan.rng.beta(max(b + 1, 1) / 2, max(a + 1, 1) / 2, plan.probes) - 1
    probes = np.column_stack([t if curved else (1 + t) / 2, width(t)[:, None] * base.probes])
    return Law(probes, base.values[:, j] * (factors(t) / norms)[:, kind.ravel()], m + rise)
