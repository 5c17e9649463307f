"""A criterion as arrays that JAX can trace: its value, its gradient and the solver's form."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power
from jaxdesign.solver.objectives import Bordered, Floor, LogDet, Objective, PowerMean

_TINY, _EPSILON = float(np.finfo(float).tiny), float(np.finfo(float).eps)

Kind = Literal["determinant", "least", "linear", "inverse", "direct"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Goal:
    """exp(log_scale) · φ_q of (Fᵀ M⁻ F)⁻¹, or of Fᵀ M F if "direct". "linear" is q = -1."""

    kind: Kind = field(metadata={"static": True})
    q: Any
    factor: Any  # F, (p, r); the determinant has no use for it
    log_scale: Any

    @classmethod
    def of(cls, criterion: Criterion, p: int) -> "Goal":
        kind: Kind
        if isinstance(criterion, Determinant):
            kind, q, factor = "determinant", 0.0, np.zeros((p, 0))
        elif isinstance(criterion, LeastEigenvalue):
            kind, q, factor = "least", -np.inf, criterion.factor
        else:
            assert isinstance(criterion, Power)
            q, factor = criterion.q, criterion.factor
            kind = "direct" if q > 0 else "linear" if q == -1 else "inverse"
        return cls(kind, np.float64(q), factor, np.float64(criterion.log_scale))

    def turned(self, whitening: Array) -> "Goal":
        """The same criterion in the basis b @ whitening, which is triangular."""
        p = len(whitening)
        if self.kind == "determinant":
            log_size = jnp.log(jnp.abs(whitening.diagonal())).mean()
            return replace(self, log_scale=self.log_scale - 2 * log_size)
        direct = self.kind == "direct"
        factor = jnp.linalg.solve(whitening, self.factor) if direct else whitening.T @ self.factor
        size = jnp.linalg.norm(factor, 2 if self.kind == "least" else None)
        size /= 1.0 if self.kind == "least" else p**0.5
        shift = (2 if direct else -2) * jnp.log(size)
        return replace(self, factor=factor / size, log_scale=self.log_scale + shift)

    def objective(self, last: Objective | None) -> Objective:
        """The solver's form of a turned goal. A power mean keeps the anchor of the last one."""
        p = len(self.factor)
        if self.kind == "determinant":
            return LogDet()
        if self.kind == "least":
            return Floor(self.factor @ self.factor.T, np.float64(np.inf))
        if self.kind == "linear":
            return Bordered(self.factor, jnp.zeros((p, p)))
        anchor = last.anchor if isinstance(last, PowerMean) else jnp.eye(p)
        return PowerMean.at(anchor, self.factor, self.q, self.kind == "direct")

    def blank_objective(self) -> Objective:
        """One of the right shape, made on the host, for a state that has not been run."""
        (p, r), direct = self.factor.shape, self.kind == "direct"
        if self.kind == "determinant":
            return LogDet()
        if self.kind == "least":
            return Floor(np.eye(p), np.float64(np.inf))
        if self.kind == "linear":
            return Bordered(np.eye(p, r), np.zeros((p, p)))
        return PowerMean.at(np.eye(p), np.eye(p, r), self.q, direct, np)

    def log_value(self, matrix: Array) -> Array:
        """log φ of a positive definite matrix."""
        root = jnp.linalg.cholesky(matrix)
        if self.kind == "determinant":
            return self.log_scale + 2 * jnp.log(root.diagonal()).mean()
        sizes = jnp.linalg.svd(self._white(root), compute_uv=False)
        log_mean = 2 * jnp.log(sizes[0])
        if self.kind != "least":
            logs, power = 2 * jnp.log(sizes / sizes[0]), jnp.maximum(jnp.abs(self.q), _EPSILON)
            log_mean += jnp.log1p(jnp.expm1(power * logs).mean()) / power
        return self.log_scale + (log_mean if self.kind == "direct" else -log_mean)

    def gradient(self, matrix: Array) -> Array:
        """The gradient of log φ, for all kinds but "least". Only its first derivative is right.

        That derivative comes from divided differences, so eigenvalues may repeat.
        """
        fixed, p = jax.lax.stop_gradient(matrix), len(matrix)
        root = jnp.linalg.cholesky(fixed)
        frame = jnp.linalg.inv(root).T
        if self.kind == "determinant":
            inverse = frame @ frame.T
            return (inverse - inverse @ (matrix - fixed) @ inverse) / p
        goal = jax.lax.stop_gradient(self)
        axes, sizes, _ = jnp.linalg.svd(goal._white(root))
        logs = jnp.log(jnp.maximum(jnp.pad(sizes / sizes[0], (0, p - len(sizes))), _TINY))
        shares = jnp.exp(2 * jnp.abs(goal.q) * logs) * (np.arange(p) < len(sizes))
        frame, shares = frame @ axes, shares / shares.sum()
        change = frame.T @ (matrix - fixed) @ frame
        curvature = _curvature((2 if self.kind == "direct" else -2) * logs, shares, goal.q)
        diagonal = shares * (1 - goal.q * (shares @ change.diagonal()))
        return frame @ (jnp.diag(diagonal) - curvature * change) @ frame.T

    def _white(self, root: Array) -> Array:
        if self.kind == "direct":
            return root.T @ self.factor
        return jax.scipy.linalg.solve_triangular(root, self.factor, lower=True)


def _curvature(logs: Array, shares: Array, q: Array) -> Array:
    """Divided differences of λ^(q-1), scaled by λₐλᵦ, from the logarithms of the eigenvalues."""
    gap = jnp.maximum(jnp.abs(logs[:, None] - logs), _EPSILON)
    of_smaller = jnp.where(logs[:, None] < logs, shares[:, None], shares)
    return of_smaller * jnp.expm1(-(1 - q) * gap) / jnp.expm1(-gap)
