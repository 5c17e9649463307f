"""The function that the polish maximises over points and weights, and its quadratic model.

It is log φ(M) - Σw, plus an augmented Lagrangian for the required means. Because φ is
homogeneous, the weights of a maximum sum to 1 by themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdesign import memory
from jaxdesign.criteria.base import Expansion
from jaxdesign.model.christoffel import Jet
from jaxdesign.model.instance import Instance
from jaxdesign.pytree import pytree
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.tangent import Tangents, tangents

# A step with this many unknowns takes seconds, and so many matrices of that side.
_MOST_UNKNOWNS, _MATRICES = 4000, 6
_NEGLIGIBLE = 1e-13
_LEAST_HEIGHT = 1e-3


def can_move(unknowns: int) -> bool:
    """Whether Newton's method moves the points too. If not, L-BFGS has done so before it."""
    return unknowns <= _MOST_UNKNOWNS and memory.fits(8 * _MATRICES * unknowns**2)


class Value(NamedTuple):
    """The merit of one support."""

    merit: float
    expansion: Expansion
    multipliers: np.ndarray  # the next estimate of those of the means
    basis: np.ndarray  # the values of the regressors' basis at the points


class Quadratic(NamedTuple):
    """The unknowns are the ℓ weights, then one length for each free direction of a point."""

    gradient: np.ndarray
    coupling: np.ndarray  # the part of minus the Hessian that comes through M: semidefinite
    slopes: np.ndarray  # of the sensitivity, along each direction
    hessians: np.ndarray  # (ℓ, n, n): of the sensitivity at each point, times its weight
    metric: np.ndarray  # the natural scale of each unknown, squared
    free: np.ndarray  # (ℓ, n): which directions of each point are unknowns
    directions: np.ndarray  # (unknowns - ℓ, n)
    inward: np.ndarray  # (ℓ, n): a move against it goes through a constraint that was let go
    held: list[np.ndarray]  # the active constraints, for each region that has points

    @property
    def owners(self) -> np.ndarray:
        """The point that each direction belongs to."""
        return np.nonzero(self.free)[0]

    def moves(self, step: np.ndarray) -> np.ndarray:
        """How a step displaces the points, shape (ℓ, n)."""
        moves = np.zeros(self.free.shape)
        np.add.at(moves, self.owners, step[len(moves) :, None] * self.directions)
        return moves

    def hessian(self, *, exact: bool) -> np.ndarray:
        """The Hessian of minus the merit, or a semidefinite stand-in far from a maximum."""
        total, hessians = self.coupling.copy(), self.hessians
        owners, axes = np.nonzero(self.free)
        moves = len(self.free) + np.arange(len(owners))
        if exact:
            total[owners, moves] -= self.slopes
            total[moves, owners] -= self.slopes
        else:
            values, vectors = np.linalg.eigh(hessians)
            hessians = (vectors * np.minimum(values, 0.0)[:, None]) @ vectors.mT
        one, other = np.nonzero(owners[:, None] == owners)
        total[moves[one], moves[other]] -= hessians[owners[one], axes[one], axes[other]]
        return total


@pytree
@dataclass(frozen=True)
class Merit:
    instance: Instance
    smoothing: float
    centre: np.ndarray  # the last estimate of the gradient of log φ
    multipliers: np.ndarray
    penalty: float

    def __call__(self, support: Support) -> Value | None:
        """None where the criterion is 0."""
        instance, (points, _, weights) = self.instance, support
        basis = instance.regressors.basis(points)
        rows = (basis * np.sqrt(weights)[:, None]) @ instance.regressors.span
        return self.of_rows(
            rows, weights.sum(), weights @ instance.means.polynomials.values(points), basis
        )

    def of_rows(
        self, rows: np.ndarray, mass: float, means: np.ndarray, basis: np.ndarray
    ) -> Value | None:
        """log φ − mass − (‖y′‖² − ‖y‖²) / 2c, with the penalty c and y′ = y − c·means, cut at 0."""
        expansion = self.instance.criterion.expand(rows, self.smoothing, self.centre)
        if expansion is None or not np.isfinite(expansion.value):
            return None
        moved = self.multipliers - self.penalty * means
        moved = np.where(self.instance.means.is_equality, moved, np.maximum(moved, 0.0))
        price = (moved - self.multipliers) @ (moved + self.multipliers) / (2 * self.penalty)
        return Value(float(expansion.value - mass - price), expansion, moved, basis)

    def in_weights(self, support: Support, value: Value) -> tuple[np.ndarray, np.ndarray]:
        """With the points held: the gradient, and minus the Hessian in relative changes dw / w."""
        instance, expansion, w = self.instance, value.expansion, support.weights
        f = value.basis @ (instance.regressors.span @ expansion.frame)
        a = instance.means.polynomials.values(support.points)
        gradient = f**2 @ expansion.shares + a @ value.multipliers - 1
        f *= np.sqrt(w)[:, None]
        coupled = ((f @ expansion.coupling) * f).sum(axis=1)
        a = w[:, None] * a[:, instance.means.is_equality | (value.multipliers > 0)]
        total = np.c_[-expansion.sign * coupled, self.penalty * a] @ np.c_[coupled, a].T
        for size, vector in _ranks(expansion.curvature):
            term = (f * (vector * abs(size) ** 0.5)) @ f.T
            term *= term
            (np.add if size > 0 else np.subtract)(total, term, out=total)
        return gradient, total

    def quadratic(
        self, support: Support, value: Value, stuck: np.ndarray, frozen: np.ndarray
    ) -> Quadratic:
        """The model at a support. `stuck` points leave no constraint, and `frozen` ones stay."""
        instance, (points, _, w), shares = self.instance, support, value.expansion.shares
        frame, means = value.expansion.frame, instance.means.polynomials
        f, df, rise, bend = Jet.of(instance, points, value.basis, frame, shares, value.multipliers)
        # The height is the sensitivity: the merit's derivative in a weight, plus 1.
        height, a = f**2 @ shares, means.values(points)
        directions, free, bending, inward, held = self._tangents(support, rise, stuck)
        free &= ~frozen[:, None]
        owners, t = np.nonzero(free)[0], directions[free]
        u, along = (t[:, None] @ df[owners])[:, 0], np.einsum("vk,vk->v", t, rise[owners])
        left = np.vstack([f / 2, w[owners, None] * u])
        coupling = _criterion_hessian(value.expansion, left, f, owners)
        if len(instance.means):
            active = instance.means.is_equality | (value.multipliers > 0)
            rises = (means.gradients(points[owners]) @ t[..., None])[..., 0]
            jacobian = np.vstack([a, w[owners, None] * rises])
            coupling += self.penalty * jacobian[:, active] @ jacobian[:, active].T
        hessians = directions @ (bend + bending) @ directions.mT
        hessians *= w[:, None, None] * (free[:, None] & free[..., None])
        floored = np.maximum(height, _LEAST_HEIGHT)
        speed = (u**2).sum(axis=1) * w[owners] * floored[owners] + u**2 @ shares
        metric = np.r_[floored * np.maximum((f**2).sum(1), 1), w[owners] * (speed + _LEAST_HEIGHT)]
        gradient = np.r_[height + a @ value.multipliers - 1, w[owners] * along]
        return Quadratic(gradient, coupling, along, hessians, metric, free, t, inward, held)

    def _tangents(self, support: Support, rise: np.ndarray, stuck: np.ndarray) -> Tangents:
        """Those of all the regions together. `held` is a list, with an entry for each."""
        count, n = support.points.shape
        directions, bending = np.zeros((2, count, n, n))
        free, inward, held = np.zeros((count, n), bool), np.zeros((count, n)), []
        for region, rows in support.by_region(self.instance):
            found = tangents(region, support.points[rows], rise[rows], stuck[rows])
            directions[rows], free[rows], bending[rows], inward[rows] = found[:4]
            held.append(found.held)
        free &= support.weights[:, None] > 0
        free &= can_move(count + free.sum())
        return Tangents(directions, free, bending, inward, held)


def _criterion_hessian(
    expansion: Expansion, left: np.ndarray, f: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Minus the second derivative of log φ, for changes Δ = left·rightᵀ + right·leftᵀ of M.

    The curvature has low rank, and each of its rank-one terms needs only inner products.
    """
    right = np.vstack([f, f[owners]])
    coupled = 2 * np.einsum("va,va->v", left @ expansion.coupling, right)
    total = np.outer(-expansion.sign * coupled, coupled)
    for size, vector in _ranks(expansion.curvature):
        scaled = left * (2 * size * vector)
        term = scaled @ left.T
        term *= (right * vector) @ right.T
        total += term
        term = scaled @ right.T
        total += term * (right @ (left * vector).T)
    return total


def _ranks(curvature: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The eigenvalues that count, with their vectors."""
    values, vectors = np.linalg.eigh(curvature)
    kept = np.abs(values) > _NEGLIGIBLE * np.abs(values).max()
    return list(zip(values[kept], vectors.T[kept], strict=True))
