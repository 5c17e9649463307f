"""A measure held as its orthonormal polynomials, and the ways to combine measures.

A quadrature rule for a product has exponentially many nodes. Orthonormal polynomials multiply
instead, and once a basis is written in them, its moment matrix is a sum of squares.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis

SAMPLE_SIZE = 8192
_CHUNK = 16384


class Plan(NamedTuple):
    """What all the laws of one integration share."""

    degree: int
    probes: int  # how many; several for each polynomial
    rng: np.random.Generator


class Law(NamedTuple):
    """The uniform law on a set in k coordinates."""

    mass: float  # its length, area, volume or count
    dimension: int
    probes: np.ndarray  # (m, k): points of the set that determine a polynomial on it
    values: np.ndarray  # (m, N): the orthonormal polynomials at the probes
    degrees: np.ndarray  # (N,)
    sample: np.ndarray  # (SAMPLE_SIZE, k): independent draws
    error: float = 0.0  # relative, of the integral of any square

    @classmethod
    def origin(cls, plan: Plan) -> "Law":
        """The law on no coordinates, from which products start."""
        probes, sample = np.zeros((plan.probes, 0)), np.zeros((SAMPLE_SIZE, 0))
        return cls(1.0, 0, probes, np.ones((plan.probes, 1)), np.zeros(1, int), sample)

    @classmethod
    def from_integrals(
        cls,
        basis: Basis,
        integrals: np.ndarray,
        dimension: int,
        probes: np.ndarray,
        sample: np.ndarray,
    ) -> "Law":
        """From the integral of basis·basisᵀ. A triangular factor keeps the grading."""
        mass = float(integrals[0, 0])
        values = np.linalg.solve(np.linalg.cholesky(integrals / mass), basis(probes).T).T
        return cls(mass, dimension, probes, values, basis.degrees, sample)

    def reader(self) -> np.ndarray:
        """The map from a polynomial's values at the probes to its orthonormal coefficients."""
        scale = 1 / np.linalg.norm(self.values, axis=1)
        return np.linalg.pinv(self.values * scale[:, None]) * scale

    def moments(self, basis: Basis) -> np.ndarray:
        """The mean of basis·basisᵀ."""
        coefficients = self.reader() @ basis(self.probes)
        return coefficients.T @ coefficients

    def mapped(self, affine: Callable[[np.ndarray], np.ndarray], stretch: float = 1.0) -> "Law":
        """The image under an affine map that multiplies the mass by `stretch`."""
        probes, sample = affine(self.probes), affine(self.sample)
        return self._replace(mass=self.mass * stretch, probes=probes, sample=sample)


def product(plan: Plan, first: Law, second: Law) -> Law:
    """The law on the coordinates of both, side by side."""
    i, j = np.nonzero(first.degrees[:, None] + second.degrees <= plan.degree)
    return Law(
        first.mass * second.mass,
        first.dimension + second.dimension,
        np.hstack([first.probes, second.probes]),
        first.values[:, i] * second.values[:, j],
        first.degrees[i] + second.degrees[j],
        np.hstack([first.sample, second.sample]),
        first.error + second.error,
    )


def discrete(plan: Plan, points: np.ndarray) -> Law:
    """Equal mass on each of these points."""
    probes = points[balanced(plan, len(points))]
    basis = Basis.orthonormal(probes, plan.degree)
    integrals = integrate(basis, points, np.ones(len(points)))
    return Law.from_integrals(basis, integrals, 0, probes, plan.rng.choice(points, SAMPLE_SIZE))


def disjoint_union(plan: Plan, laws: Sequence[Law]) -> Law:
    """The law on sets of one dimension that do not overlap."""
    probes = pick([law.probes for law in laws], balanced(plan, len(laws)))
    masses = np.array([law.mass for law in laws])
    sample = pick([law.sample for law in laws], draw(plan, masses))
    basis = Basis.orthonormal(probes, plan.degree)
    integrals = np.sum([law.mass * law.moments(basis) for law in laws], axis=0)
    union = Law.from_integrals(basis, integrals, laws[0].dimension, probes, sample)
    return union._replace(error=max(law.error for law in laws))


def integrate(basis: Basis, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ weight·basis·basisᵀ over the points."""
    total = np.zeros((len(basis.degrees),) * 2)
    for start in range(0, len(points), _CHUNK):
        values = basis(points[start : start + _CHUNK])
        total += (values.T * weights[start : start + _CHUNK]) @ values
    return total


def balanced(plan: Plan, count: int) -> np.ndarray:
    """An index below `count` for each probe, each as often as the others, in random order."""
    return plan.rng.permutation(np.resize(plan.rng.permutation(count), plan.probes))


def draw(plan: Plan, masses: np.ndarray) -> np.ndarray:
    """An index for each point of a sample, in proportion to the masses."""
    return plan.rng.choice(len(masses), SAMPLE_SIZE, p=masses / masses.sum())


def pick(arrays: Sequence[np.ndarray], sources: np.ndarray) -> np.ndarray:
    """Row i of the array `sources[i]`, for each i."""
    rows = np.empty_like(arrays[0])
    for source, array in enumerate(arrays):
        rows[sources == source] = array[sources == source]
    return rows


def relative_size(change: np.ndarray, matrix: np.ndarray) -> float:
    """The largest share by which `change` alters any quadratic form of `matrix`."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    white = vectors[:, kept] / np.sqrt(values[kept])
    return float(np.linalg.norm(white.T @ change @ white, 2))
