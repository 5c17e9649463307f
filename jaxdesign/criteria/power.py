"""Kiefer's φ_q for finite q, of all the coefficients or of some: A, I, c, L and Ds too."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from jaxdesign.criteria.base import SINGULAR, Expansion, inverse_root, psd_root
from jaxdesign.solver.objectives import Bordered, PowerMean

# A combination this close to the span of a singular design, relatively, can be estimated by it.
ESTIMABLE = 1e-8
# Where the optimum may be singular, it is approached through M + ridge·I.
_RIDGES = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14)
# Below this q, φ_q is nearly as sharp as E, and is approached through larger q.
_SHARP = -8.0


@dataclass(frozen=True)
class Power:
    """exp(log_scale) · φ_q of (Fᵀ M⁻ F)⁻¹ if q <= 0, and of Fᵀ M F if q > 0.

    Either way the eigenvalues that decide the value are the large singular values of a product
    with F. Near q = 0 the small ones count too, and F must then be ill-conditioned only through
    the lengths of its columns.
    """

    q: float
    factor: np.ndarray  # F, (p, r)
    log_scale: float

    @property
    def smoothings(self) -> tuple[float, ...]:
        if self.factor.shape[1] < len(self.factor):
            return _RIDGES
        if self.q > 0:
            return _RIDGES[-1:]
        steps = int(np.ceil(np.log(max(self.q / _SHARP, 1.0)) / np.log(3.0)))
        return (*(1 / (-_SHARP * 3.0**k) for k in range(steps)), 0.0)

    def log_value(self, rows: np.ndarray) -> float:
        if self.q > 0:
            return self.log_scale + log_mean(singular_values(rows @ self.factor), self.q)
        _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
        axes = axes[sizes > SINGULAR * sizes[0]]
        inside = axes @ self.factor
        if len(axes) < len(self.factor):
            missed = np.linalg.norm(self.factor - axes.T @ inside, axis=0)
            full = self.factor.shape[1] > len(axes)
            if full or (missed > ESTIMABLE * np.linalg.norm(self.factor, axis=0)).any():
                return -np.inf
        white = inside / sizes[: len(axes), None]
        return self.log_scale - log_mean(singular_values(white), -self.q)

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        p, r = self.factor.shape
        ridged = r < p or self.q > 0
        q = self.q if ridged or not smoothing else -1 / smoothing
        inverse = inverse_root(rows, smoothing if ridged else 0.0)
        if inverse is None:
            return None
        white = np.linalg.solve(inverse, self.factor) if q > 0 else inverse.T @ self.factor
        axes, sizes, _ = np.linalg.svd(white)
        sign = 1.0 if q > 0 else -1.0
        shares, logs = np.zeros(p), np.full(p, np.log(np.finfo(float).tiny))
        logs[:r] = np.log(np.maximum(sizes / sizes[0], np.finfo(float).tiny))
        shares[:r] = np.exp(2 * abs(q) * logs[:r])
        shares /= shares.sum()
        value = self.log_scale + sign * log_mean(sizes, abs(q))
        curvature = _curvature(2 * sign * logs, shares, q)
        return Expansion(
            value, inverse @ axes, shares, curvature, np.diag(shares * abs(q) ** 0.5), -sign
        )

    def log_polar(self, weight: np.ndarray) -> float:
        r, root = self.factor.shape[1], psd_root(weight)
        if self.q <= 0:
            sizes = singular_values(root.T @ self.factor)
            return np.log(r) + log_mean(sizes, self.q / (self.q - 1)) - self.log_scale
        if not root.any(axis=0).all():
            return -np.inf
        sizes = singular_values(np.linalg.solve(root, self.factor))
        conjugate = self.q / (1 - self.q) if self.q < 1 else np.inf
        return np.log(r) - log_mean(sizes, conjugate) - self.log_scale

    def objective(self, whitening: np.ndarray) -> Bordered:
        p, direct = len(whitening), self.q > 0
        factor = np.linalg.solve(whitening, self.factor) if direct else whitening.T @ self.factor
        factor = factor * np.sqrt(p) / np.linalg.norm(factor)
        if self.q == -1:
            return Bordered(factor, np.zeros((p, p)))
        if self.q == 1:
            return Bordered(np.zeros((p, 1)), factor @ factor.T)
        return PowerMean.at(np.eye(p), factor, np.float64(self.q), direct, np)


def singular_values(matrix: np.ndarray) -> np.ndarray:
    """One for each column, by Jacobi's method: accurate however the columns differ in length."""
    count, columns = matrix.shape
    tall = np.vstack([matrix, np.zeros((max(columns - count, 0), columns))])
    sizes, _, _, scales, *_ = sl.lapack.dgejsv(tall, joba=0, jobu=3, jobv=3, jobr=0, jobp=0)
    sizes[count:] = 0.0
    return sizes * (scales[0] / scales[1])


def log_mean(sizes: np.ndarray, power: float) -> float:
    """log of the power mean of sizes², for a power >= 0, without overflow."""
    largest = sizes.max()
    if not largest > 0:
        return -np.inf
    with np.errstate(divide="ignore"):
        logs = 2 * np.log(sizes / largest)
    if power == 0:
        return float(2 * np.log(largest) + logs.mean())
    if power == np.inf:
        return float(2 * np.log(largest))
    return float(2 * np.log(largest) + np.log1p(np.expm1(power * logs).mean()) / power)


def _curvature(logs: np.ndarray, shares: np.ndarray, q: float) -> np.ndarray:
    """Divided differences of λ^(q-1), scaled by λₐλᵦ, from the logarithms of the eigenvalues."""
    gap = np.maximum(np.abs(logs[:, None] - logs), np.finfo(float).eps)
    of_smaller = np.where(logs[:, None] < logs, shares[:, None], shares)
    return of_smaller * np.expm1(-(1 - q) * gap) / np.expm1(-gap)
