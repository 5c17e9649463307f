"""The merit of many points and its gradient, at a cost of 4ℓp² and with no Hessian.

With the rows rᵢ = sᵢ·b(zᵢ) and the weights wᵢ = sᵢ², M is Σ rᵢrᵢᵀ. For the merit's gradient N in M,
and the height h = bᵀNb + multipliers·a,

    ∂ merit / ∂sᵢ = 2 sᵢ (h(zᵢ) − 1),        ∂ merit / ∂zᵢ = wᵢ ∇h(zᵢ).
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import scipy.linalg as sl

from jaxdesign.criteria.base import psd_root
from jaxdesign.model.regressors import Regressors
from jaxdesign.pytree import STATIC, pytree
from jaxdesign.recovery.orbits import Group
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.support import Support

# A compiled program takes its points in so many blocks, and skips those that are only padding. So
# one program serves a support while it shrinks to an eighth.
BLOCKS = 8


@pytree
@dataclass(frozen=True)
class Landscape:
    """A merit as a function of the points, and of the roots s of their weights."""

    merit: Merit
    group: Group | None  # with one, each point stands for its orbit
    is_direct: bool = field(metadata=STATIC)  # the criterion's own slope is all that it needs
    is_turned: bool = field(metadata=STATIC)  # the criterion takes M in `basis`, and not in b

    @classmethod
    def of(cls, merit: Merit, group: Group | None = None) -> "Landscape":
        return cls(merit, group, not (merit.smoothing or len(merit.instance.means)), False)

    def turned(self) -> "Landscape":
        """Where b spans all of `basis`, turning the criterion once spares each step 8p³."""
        instance, span = self.merit.instance, self.regressors.span
        if not self.is_direct or span.shape[0] != span.shape[1]:
            return self
        instance = replace(instance, criterion=instance.criterion.turned(np.linalg.inv(span)))
        return replace(self, merit=replace(self.merit, instance=instance), is_turned=True)

    @property
    def regressors(self) -> Regressors:
        return self.merit.instance.regressors

    @property
    def can_be_traced(self) -> bool:
        return self.is_direct and not jax.tree_util.all_leaves([self.merit.instance.criterion])

    def in_basis(self, vectors: Any) -> Any:
        """Columns of the criterion's coordinates, as coefficients of `basis`."""
        return vectors if self.is_turned else self.regressors.span @ vectors

    def value(self, support: Support) -> Value | None:
        """It comes from M, which is quicker than from the rows but has half the digits."""
        (z, _, weights), means = support, self.merit.instance.means.polynomials
        values = self.regressors.basis(z)
        rows = values * np.sqrt(weights)[:, None]
        if not np.isfinite(information := self._information(rows.T @ rows)).all():
            return None
        root, failed = sl.lapack.dpotrf(information)
        if failed and self.is_direct:
            return None
        rows = psd_root(information).T if failed else root
        return self.merit.of_rows(rows, weights.sum(), weights @ means.values(z), values)

    def __call__(self, s: Any, z: Any, blocks: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """The merit, and the heights with their gradients. It is not finite where M is singular.

        JAX looks only at so many `blocks` of the points.
        """
        if xp is not np:
            return self._traced(s.reshape(BLOCKS, -1, 1), z.reshape(BLOCKS, -1, z.shape[1]), blocks)
        if not self.is_direct:
            return self._smoothed(s, z)
        values = self.regressors.basis(z)
        rows = values * s[:, None]
        value, form = self._slope(rows.T @ rows, np)
        return value - s @ s, *self._heights(values, form)

    def _heights(self, values: np.ndarray, form: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pull = values @ form
        return np.einsum("ij,ij->i", pull, values), 2 * self.regressors.pullback(values, pull)

    def _traced(self, s: Any, z: Any, blocks: Any) -> tuple[Any, Any, Any]:
        xp, regressors, size = jax.numpy, self.regressors, len(self.regressors.span)

        def add(block: Any, gram: Any) -> Any:
            # XLA's product is twice as quick when it sums along the rows of both factors.
            rows = jax.lax.optimization_barrier((regressors.basis(z[block], xp) * s[block]).T)
            return gram + rows @ rows.T

        def fill(block: Any, found: tuple[Any, Any]) -> tuple[Any, Any]:
            own = traced_heights(regressors, form, z[block])
            return found[0].at[block].set(own[0]), found[1].at[block].set(own[1])

        value, form = self._slope(jax.lax.fori_loop(0, blocks, add, xp.zeros((size, size))), xp)
        heights, rises = jax.lax.fori_loop(0, blocks, fill, (0 * s[..., 0], 0 * z))
        return value - (s**2).sum(), heights.ravel(), rises.reshape(-1, z.shape[2])

    def _information(self, gram: Any) -> Any:
        """M as the criterion takes it, from the points' own in `basis`."""
        span, gram = self.regressors.span, self.group.mean(gram) if self.group else gram
        return gram if self.is_turned else span.T @ gram @ span

    def _slope(self, gram: Any, xp: Any) -> tuple[Any, Any]:
        """log φ, and its gradient as a form in `basis`."""
        if xp is np:
            root, failed = sl.lapack.dpotrf(self._information(gram))
            if failed:
                return -np.inf, 0 * gram
            inverse = sl.lapack.dtrtri(root)[0]
        else:
            root = xp.linalg.cholesky(self._information(gram)).T
            inverse = jax.scipy.linalg.solve_triangular(root, xp.eye(len(root)))
        value, form = self.merit.instance.criterion.slope(root, inverse, xp)
        return value, self.in_basis(self.in_basis(form).T).T

    def _smoothed(self, s: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if (value := self.value(Support.on_part(0, z, s**2))) is None:
            return -np.inf, 0 * s, 0 * z
        means, y = self.merit.instance.means.polynomials, value.multipliers
        factor = self.in_basis(value.expansion.root)
        heights, rises = self._heights(value.basis, factor @ factor.T)
        return value.merit, heights + means.values(z) @ y, rises + y @ means.gradients(z)


def traced_heights(regressors: Regressors, form: Any, z: Any) -> tuple[Any, Any]:
    """A quadratic form in `basis`, and its gradients."""
    values, pullback = jax.vjp(lambda z: regressors.basis(z, jax.numpy), z)
    pull = values @ form
    return (pull * values).sum(axis=1), 2 * pullback(pull)[0]
