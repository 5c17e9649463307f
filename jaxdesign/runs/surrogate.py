"""A criterion as the search sees it.

It is finite and smooth everywhere: M has a small ridge, and E is a φ_q. It only steers the
search, whose results are ranked by the true criterion.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.criteria.base import Criterion

_RIDGE = 1e-8


class Local(NamedTuple):
    """log φ, and its gradient (frame·pull)(frame·pull)ᵀ."""

    value: Array
    frame: Array  # (p, p), with frameᵀ M frame = I
    pull: Array  # (p, p), of norm 1


class Surrogate(NamedTuple):
    """A function of the new runs' information, to which `offset` is added."""

    criterion: Criterion
    offset: Any  # (p, p)

    @classmethod
    def of(cls, criterion: Criterion, fixed_rows: np.ndarray) -> "Surrogate":
        ridge = _RIDGE * np.eye(fixed_rows.shape[1])
        return cls(criterion.smoothed(), fixed_rows.T @ fixed_rows + ridge)

    def __call__(self, information: Array) -> Local:
        local = self.criterion.local(jnp.linalg.cholesky(self.offset + information).T, jnp)
        return Local(local.value, local.frame, jnp.diag(local.shares**0.5))
