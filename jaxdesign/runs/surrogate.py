"""A criterion in JAX for the search, and the loop over its starts.

It is finite and smooth everywhere: M has a small ridge, and E is a φ_q. It only steers the
search, whose results are ranked by the true criterion.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power

_RIDGE = 1e-8
_SHARPEST_Q = -24.0


class Local(NamedTuple):
    """log φ up to a constant, and its gradient (frame·pull)(frame·pull)ᵀ."""

    value: Array
    frame: Array  # (p, p), with frameᵀ M frame = I
    pull: Array  # (p, r), of norm 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Surrogate:
    """A function of the new runs' rows, to whose information `offset` is added."""

    offset: Any  # (p, p)
    factor: Any  # (p, r)
    power: Any  # |q|
    kind: str = field(metadata={"static": True})  # "determinant", "linear", "inverse" or "direct"

    @classmethod
    def of(cls, criterion: Criterion, fixed_rows: np.ndarray) -> "Surrogate":
        identity = np.eye(fixed_rows.shape[1])
        offset = fixed_rows.T @ fixed_rows + _RIDGE * identity
        if not isinstance(criterion, Power | LeastEigenvalue):
            return cls(offset, identity, np.float64(0), "determinant")
        q = max(criterion.q, _SHARPEST_Q) if isinstance(criterion, Power) else _SHARPEST_Q
        kind = "linear" if q == -1 else "direct" if q > 0 else "inverse"
        return cls(offset, criterion.factor, np.float64(abs(q)), kind)

    def __call__(self, information: Array) -> Local:
        p = len(information)
        root = jnp.linalg.cholesky(self.offset + information)
        frame = solve_triangular(root, jnp.eye(p), lower=True).T
        if self.kind == "determinant":
            return Local(2 * jnp.log(root.diagonal()).mean(), frame, jnp.eye(p) / p**0.5)
        white = (root if self.kind == "direct" else frame).T @ self.factor
        if self.kind == "linear":
            total = (white**2).sum()
            return Local(-jnp.log(total), frame, white / jnp.sqrt(total))
        axes, sizes, _ = jnp.linalg.svd(white, full_matrices=False)
        logs = 2 * jnp.log(jnp.maximum(sizes / sizes[0], jnp.finfo(sizes.dtype).tiny))
        power = jnp.maximum(self.power, jnp.finfo(sizes.dtype).eps)
        value = 2 * jnp.log(sizes[0]) + jnp.log1p(jnp.expm1(power * logs).mean()) / power
        pull = axes * jnp.sqrt(jax.nn.softmax(power * logs))
        return Local(value if self.kind == "direct" else -value, frame, pull)


def over_starts(function: Callable[[Any], Any], starts: Any) -> Any:
    """Map over the leading axis. The CPU takes one start at a time, so each stops when it is done.

    Batched LAPACK calls can also deadlock there.
    """
    one_by_one = partial(jax.lax.map, function)
    return jax.lax.platform_dependent(starts, cpu=one_by_one, default=jax.vmap(function))
