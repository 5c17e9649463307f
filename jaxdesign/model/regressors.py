"""The model as the numerical stages see it: values and slopes of a well-conditioned basis b."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.model.units import ExactUnits
from jaxdesign.pytree import HOST, pytree


@pytree
@dataclass(frozen=True)
class Regressors:
    """`b(z) = basis(z) @ span` has p columns, and spans what the user's regressors do."""

    basis: Basis | ProductBasis
    span: Any  # (N, p), orthonormal columns
    units: ExactUnits = field(metadata=HOST)
    # Dense or sparse, (N, n·N): the values of the basis times it are its slopes, axis after axis.
    derivatives: Any = field(metadata=HOST)

    def __len__(self) -> int:
        return self.span.shape[1]

    def __call__(self, z: Any, xp: Any = np) -> Any:
        """The values of b, shape (ℓ, p)."""
        return self.basis(z, xp) @ self.span

    @property
    def texts(self) -> tuple[str, ...]:
        """The user's regressors."""
        return self.units.texts

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The gradients of `basis`, shape (ℓ, n, N), from its values (ℓ, N)."""
        return (values @ self.derivatives).reshape(len(values), len(self._by_axis), len(self.span))

    def differentiated(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients (ℓ, n, N) of the partial derivatives of ℓ polynomials in `basis`."""
        return np.stack([coefficients @ one.T for one in self._by_axis], axis=1)

    def gradient(self, root: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The gradient of ‖b·root‖², as a function from points (ℓ, n) to vectors (ℓ, n)."""
        factor = self.span @ root
        form = 2 * factor @ factor.T

        def gradient(z: np.ndarray) -> np.ndarray:
            values = self.basis(z)
            return self.pullback(values, values @ form)

        return gradient

    def pullback(self, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The gradients (ℓ, n) of ℓ polynomials in `basis`, each at its point, from its values."""
        if sp.issparse(self.derivatives):
            rows, columns, axes = self._entries
            return (values[:, rows] * coefficients[:, columns]) @ axes
        lower, table = self._lowered
        return (values[:, None, :lower] @ (coefficients @ table).reshape(len(values), lower, -1))[
            :, 0
        ]

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each entry of the sparse derivatives: its two polynomials, and its value on its axis."""
        (rows, columns, entries), size = sp.find(self.derivatives), len(self.span)
        axes = np.zeros((len(rows), self.derivatives.shape[1] // size))
        axes[np.arange(len(rows)), columns // size] = entries
        return rows, columns % size, axes

    @cached_property
    def _lowered(self) -> tuple[int, np.ndarray]:
        """An adapted basis is graded, and a derivative has no terms of the top degree."""
        lower = int((self.basis.degrees < self.basis.degree).sum())
        return lower, self.derivatives[:lower].reshape(-1, len(self.span)).T

    @cached_property
    def _by_axis(self) -> list[Any]:
        size = len(self.span)
        return [
            self.derivatives[:, i : i + size] for i in range(0, self.derivatives.shape[1], size)
        ]
