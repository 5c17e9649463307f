"""Weights on given points that match the moments of a relaxation, or of a design."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.solver.operator import invert

_INDEPENDENT = 1e-11
# Lawson and Hanson's method moves one weight at a time, and is left behind past this many.
_MOST_EXACT = 600
_PRICINGS = 12
_PROGRESS = 0.8
_RIDGE = 1e-8


def fit(relaxation: Relaxation, w: np.ndarray, candidates: Support) -> tuple[Support, float]:
    """Non-negative least squares on M, the mass and the means; also the relative misfit.

    Up to some hundreds of points, the answer has independent columns, so it is as small as
    Carathéodory's theorem allows. The candidates' own weights are a start for larger ones.
    """
    if not candidates.size:
        return candidates, 1.0
    instance = relaxation.instance
    f = instance.regressors(candidates.points) @ relaxation.whitening
    a = instance.means.polynomials.values(candidates.points) * relaxation.row_scales
    problem = _Matching(
        f,
        np.c_[a, np.ones(len(a))],
        relaxation.information(w),
        np.r_[relaxation.means(w), 1.0],
    )
    weights, rows = np.zeros(len(f)), np.arange(len(f))
    if len(rows) > _MOST_EXACT:
        weights = problem.by_blocks(candidates.weights)
        rows = np.flatnonzero(weights)
    if len(rows) <= _MOST_EXACT:
        weights[rows] = problem.exactly(rows)
    misfit = np.linalg.norm(problem.residuals(weights)[0]) / np.linalg.norm(problem.matrix)
    return candidates._replace(weights=weights).normalised(), float(misfit)


def fewest(instance: Instance, design: Support) -> Support:
    """About the same M and means, on no more of the design's points than they have entries."""
    rows, weights = instance.rows(design.points, design.weights), design.weights
    f = np.linalg.qr(rows)[0] / np.sqrt(weights)[:, None]  # which makes M the identity
    a = np.c_[instance.means.polynomials.values(design.points), np.ones(design.size)]
    problem = _Matching(f, a, np.eye(f.shape[1]), weights @ a)
    return design._replace(weights=problem.exactly(np.arange(design.size))).normalised()


class _Matching(NamedTuple):
    """Minimise ‖Σ w f fᵀ - matrix‖² + ‖Σ w a - means‖² over w >= 0.

    The moments have far more entries than rank, so the problem is posed through their kernel.
    """

    f: np.ndarray
    a: np.ndarray
    matrix: np.ndarray
    means: np.ndarray

    def residuals(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.matrix - (self.f.T * weights) @ self.f, self.means - weights @ self.a

    def overlaps(self, matrix: np.ndarray, means: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", self.f @ matrix, self.f) + self.a @ means

    def kernel(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At unit diagonal, and the scale that was taken out."""
        f, a = self.f[rows], self.a[rows]
        scale = np.sqrt((f**2).sum(axis=1) ** 2 + (a**2).sum(axis=1))
        f, a = f / np.sqrt(scale)[:, None], a / scale[:, None]
        kernel = f @ f.T
        kernel *= kernel
        kernel += a @ a.T
        return kernel, scale

    def exactly(self, rows: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls  # slow to import, and flat moments come with their weights

        kernel, scale = self.kernel(rows)
        target = self.overlaps(self.matrix, self.means)[rows] / scale
        factor, pivots, rank, _ = sl.lapack.dpstrf(kernel.T, _INDEPENDENT, lower=1, overwrite_a=1)
        factor, pivots = np.tril(factor[:, :rank]), pivots - 1
        right = sl.solve_triangular(
            factor[:rank], target[pivots[:rank]], lower=True, check_finite=False
        )
        weights = np.zeros(len(rows))
        weights[pivots] = nnls(factor.T, right, maxiter=30 * len(factor))[0]
        return weights / scale

    def by_blocks(self, weights: np.ndarray) -> np.ndarray:
        """Lawson and Hanson's method, adding the most promising points in bulk."""
        weights, before = weights.copy(), np.inf
        for _ in range(_PRICINGS):
            matrix, means = self.residuals(weights)
            error, scores = (matrix**2).sum() + means @ means, self.overlaps(matrix, means)
            wanted = np.flatnonzero((weights == 0) & (scores > 0))
            if not (len(wanted) and _INDEPENDENT < error < _PROGRESS * before):
                break
            count = max(3 * len(matrix), np.count_nonzero(weights) // 4)
            rows = np.r_[np.flatnonzero(weights), wanted[np.argsort(-scores[wanted])[:count]]]
            kernel, scale = self.kernel(rows)
            weights[rows] = _descend(kernel, weights[rows] * scale, scores[rows] / scale) / scale
            before = error
        return weights


def _descend(kernel: np.ndarray, w: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Walk toward the unconstrained minimum, holding each weight that reaches 0 on the way.

    Holding one changes the inverse kernel by a rank-one term, so it is factorised only once.
    """
    kernel.flat[:: len(w) + 1] += _RIDGE
    inverse = invert(kernel)
    goal, updates, free = w + inverse @ slope, np.empty_like(inverse), np.ones(len(w), bool)
    for held in range(len(w)):
        negative = np.flatnonzero(free & (goal < 0))
        if not len(negative):
            break
        reach = (w[negative] + _RIDGE**2) / (w[negative] - goal[negative])
        j = negative[reach.argmin()]
        w = np.maximum(w + min(reach.min(), 1.0) * (goal - w), 0.0)
        column = inverse[j] - updates[:held, j] @ updates[:held]
        updates[held], free[j] = column / np.sqrt(column[j]), False
        goal -= column * (goal[j] / column[j])
    return np.maximum(goal, 0.0) * free
