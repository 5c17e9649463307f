"""Kiefer's φ_q for finite q, of all the coefficients or of some: A, I, c, L and Ds too."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.linalg as sl

from jaxdesign.criteria import spectrum
from jaxdesign.criteria.base import SINGULAR, Criterion, Expansion, psd_root, triangle
from jaxdesign.pytree import STATIC, pytree

# A combination this close to the span of a singular design, relatively, can be estimated by it.
ESTIMABLE = 1e-8
# No search is steered by a q below this: its gradient would follow one eigenvalue at a time.
SHARPEST_Q = -24.0
# Where the optimum may be singular, it is approached through M + ridge·I.
_RIDGES = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14)
# Below this q, φ_q is nearly as sharp as E, and is approached through larger q.
_SHARP = -8.0
# A relative singular value above the first is no rounding, and must not change log φ by the second.
_ROUNDING, _SAME_VALUE = 1e-13, 1e-8
_TINY = float(np.finfo(float).tiny)


@pytree
@dataclass(frozen=True)
class Power(Criterion):
    """exp(log_scale) · φ_q of (Fᵀ M⁻ F)⁻¹ if q <= 0, and of Fᵀ M F if q > 0.

    Either way the eigenvalues that decide the value are the large singular values of a product
    with F. Near q = 0 the small ones count too, and F must then be ill-conditioned only through
    the lengths of its columns.
    """

    q: Any
    factor: Any  # F, (p, r)
    log_scale: Any
    sign: float = field(default=0.0, metadata=STATIC)  # 1 if q > 0, else -1

    def __post_init__(self) -> None:
        object.__setattr__(self, "sign", self.sign or (1.0 if self.q > 0 else -1.0))

    @staticmethod
    def of(q: float, factor: Any, log_scale: Any, xp: Any = np) -> "Power":
        """The criterion in the class that suits q, with a factor of norm 1."""
        kind = {-1.0: Linear, 1.0: Trace}.get(q, Power)
        return kind(np.float64(q), factor, log_scale)._over(xp.linalg.norm(factor), xp)

    @property
    def needs_every_term(self) -> bool:
        return self.sign < 0 and self.factor.shape[1] >= len(self.factor)

    @property
    def smoothings(self) -> tuple[float, ...]:
        if not self.needs_every_term:
            return _RIDGES if self.factor.shape[1] < len(self.factor) else _RIDGES[-1:]
        steps = int(np.ceil(np.log(max(self.q / _SHARP, 1.0)) / np.log(3.0)))
        return (*(1 / (-_SHARP * 3.0**k) for k in range(steps)), 0.0)

    def smoothed(self) -> "Power":
        return replace(self, q=np.maximum(self.q, SHARPEST_Q))

    def local(self, root: Any, xp: Any = np) -> Expansion:
        """The eigenvalues λ are σ^(2·sign), for the singular values σ of R F or R⁻ᵀ F."""
        (p, r), inverse = self.factor.shape, xp.linalg.inv(root)
        axes, sizes, _ = xp.linalg.svd((root if self.sign > 0 else inverse.T) @ self.factor)
        # Directions that F lacks have σ = 0 and no share.
        relative = xp.maximum(xp.concatenate([sizes / sizes[0], xp.zeros(p - r)]), _TINY)
        logs = 2 * self.sign * (xp.log(relative) + xp.log(sizes[0]))
        shares = xp.concatenate([spectrum.shares(logs[:r], self.q, xp), xp.zeros(p - r)])
        return Expansion(
            self.log_scale + spectrum.log_mean(logs[:r], self.q, xp),
            inverse @ axes,
            shares,
            spectrum.curvature(logs, shares, self.q, xp),
            xp.diag(shares * xp.abs(self.q) ** 0.5),
            -self.sign,
        )

    def expand(
        self, rows: np.ndarray, smoothing: float, centre: np.ndarray | None = None
    ) -> Expansion | None:
        """The smoothing is a ridge on M where the optimum may be singular, and else is -1/q."""
        ridged = not self.needs_every_term
        if (root := triangle(rows, smoothing if ridged else 0.0)) is None:
            return None
        return (self if ridged or not smoothing else replace(self, q=-1 / smoothing)).local(root)

    def log_value(self, rows: np.ndarray) -> float:
        """Unlike `local`, it takes a singular M, and keeps the digits of the least eigenvalues."""
        if self.sign > 0:
            return self.log_scale + _log_mean_square(rows @ self.factor, self.q)
        return self._log_information(*self._on_span(rows, SINGULAR))

    def is_fragile(self, rows: np.ndarray) -> bool:
        """What the span misses of a column of F would, in another basis, lie partly on its axes.

        With the coordinates cₖ and a miss m, the variance Σ (cₖ/σₖ)² is then known only up to
        Σ ((|cₖ| + m)/σₖ)². A miss that passes as rounding can be large beside the least σ.
        """
        if self.sign > 0 or self.needs_every_term:
            return False
        inside, sizes, missed = self._on_span(rows, SINGULAR)
        if (value := self._log_information(inside, sizes, missed)) == -np.inf:
            return False
        variance, most = ((((np.abs(inside) + m) / sizes) ** 2).sum(axis=0) for m in (0.0, missed))
        if (most > (1 + _SAME_VALUE) * variance).any():
            return True
        return self._log_information(*self._on_span(rows, _ROUNDING)) < value - _SAME_VALUE

    def _log_information(self, inside: np.ndarray, sizes: np.ndarray, missed: np.ndarray) -> float:
        too_few = len(sizes) < min(self.factor.shape)
        if too_few or (missed > ESTIMABLE * np.linalg.norm(self.factor, axis=0)).any():
            return -np.inf
        return self.log_scale - _log_mean_square(inside / sizes, -self.q)

    def _on_span(
        self, rows: np.ndarray, singular: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F on the k axes of the rows (k, r), their σ (k, 1), and the columns' distances (r,)."""
        _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
        axes = axes[sizes > singular * sizes[0]]
        inside, missed = axes @ self.factor, np.zeros(self.factor.shape[1])
        if len(axes) < len(self.factor):
            missed = np.linalg.norm(self.factor - axes.T @ inside, axis=0)
        return inside, sizes[: len(axes), None], missed

    def log_polar(self, dual: np.ndarray) -> float:
        """r · φ_s of Fᵀ N F or of (Fᵀ N⁻¹ F)⁻¹, for the conjugate exponent s = q / (q − 1)."""
        r, root = self.factor.shape[1], psd_root(dual)
        if self.sign < 0:
            mean = _log_mean_square(root.T @ self.factor, self.q / (self.q - 1))
        elif root.any(axis=0).all():
            power = self.q / (1 - self.q) if self.q < 1 else np.inf
            mean = -_log_mean_square(np.linalg.solve(root, self.factor), power)
        else:
            return -np.inf
        return float(np.log(r) + mean - self.log_scale)

    def turned(self, whitening: Any, xp: Any = np) -> Self:
        """The factor gets the norm √p, which suits an M near I."""
        if self.sign > 0:
            factor = xp.linalg.solve(whitening, self.factor)
        else:
            factor = whitening.T @ self.factor
        size = xp.linalg.norm(factor) / len(factor) ** 0.5
        return replace(self, factor=factor)._over(size, xp)

    def _over(self, size: Any, xp: Any) -> Self:
        """The same criterion, with its factor divided by `size`."""
        log_scale = self.log_scale + 2 * self.sign * xp.log(size)
        return replace(self, factor=self.factor / size, log_scale=log_scale)


@pytree
@dataclass(frozen=True)
class Linear(Power):
    """q = -1, as in A, I, c and L: the value is inverse to trace(Fᵀ M⁻ F)."""

    def slope(self, root: Any, inverse: Any, xp: Any = np) -> tuple[Any, Any]:
        """The gradient is M⁻¹ F Fᵀ M⁻¹ over that trace."""
        half = inverse.T @ self.factor
        trace, pulled = (half**2).sum(), inverse @ half
        return self.log_scale - xp.log(trace / half.shape[1]), pulled @ pulled.T / trace


@pytree
@dataclass(frozen=True)
class Trace(Power):
    """q = 1: the value is proportional to trace(Fᵀ M F), the mean of a sum of squares."""


def _log_mean_square(matrix: np.ndarray, power: float) -> float:
    """log of the power mean of the squared singular values, one for each column. power >= 0."""
    sizes = _singular_values(matrix, graded=power < 1)
    if not sizes.max() > 0 or (power == 0 and not sizes.all()):
        return -np.inf
    with np.errstate(divide="ignore"):
        logs = 2 * np.log(sizes)
    return float(logs.max() if power == np.inf else spectrum.log_mean(logs, power))


def _singular_values(matrix: np.ndarray, graded: bool) -> np.ndarray:
    """Where the least ones count, by Jacobi's method: it allows columns of any lengths."""
    count, columns = matrix.shape
    tall = np.vstack([matrix, np.zeros((max(columns - count, 0), columns))])
    if graded:
        sizes, _, _, scales, *_ = sl.lapack.dgejsv(tall, joba=0, jobu=3, jobv=3, jobr=0, jobp=0)
        sizes = sizes * (scales[0] / scales[1])
    else:
        sizes = np.linalg.svd(tall, compute_uv=False)
    sizes[count:] = 0.0
    return sizes
