"""What the relaxation's function returns."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array

_FIELDS = ("value", "information_matrix", "moments", "converged", "iterations")


@jax.tree_util.register_pytree_with_keys_class
class Relaxed:
    """The solution of a relaxation, as a pytree.

    The matrix and the moments join the derivative only when they are read. Outside `jit` nothing
    prunes unused derivatives, and theirs cost far more than the value's.
    """

    def __init__(
        self,
        value: Array,
        information_matrix: Callable[[], Array],
        moments: Callable[[], Array],
        converged: Array,
        iterations: Array,
    ) -> None:
        self.value, self.converged, self.iterations = value, converged, iterations
        self._information_matrix, self._moments = information_matrix, moments

    @property
    def information_matrix(self) -> Array:
        """M, in the user's regressors and units."""
        return self._information_matrix()

    @property
    def moments(self) -> Array:
        """The means of the monomials up to twice the model's degree, in the model's order."""
        return self._moments()

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in _FIELDS], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Array]) -> "Relaxed":
        value, matrix, moments, converged, iterations = leaves
        return cls(value, lambda: matrix, lambda: moments, converged, iterations)

    def __repr__(self) -> str:
        return f"<Relaxed: value {self.value}, converged {self.converged}>"
