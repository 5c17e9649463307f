"""What a criterion needs to know of the user's regressors f = T·b, to be written in the basis b."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.spec.polynomial import Polynomial

# Asymmetry and negative eigenvalues up to this relative size are rounding.
_ROUNDING = 1e-10


class Units(ABC):
    """The formulas are here, in the arrays of `xp`. A solve overrides them with exact ones."""

    xp: Any = np

    @property
    @abstractmethod
    def texts(self) -> tuple[str, ...]:
        """f, as text."""

    @property
    @abstractmethod
    def to_user(self) -> Any:
        """T."""

    @property
    @abstractmethod
    def from_user(self) -> Any:
        """T⁻¹."""

    @property
    @abstractmethod
    def log_determinant(self) -> Any:
        """log |det T|, which is finite also where det T is out of range."""

    @abstractmethod
    def uniform_root(self) -> Any:
        """A root of the mean of b bᵀ under the uniform law."""

    @abstractmethod
    def positions(self, terms: Sequence[Polynomial]) -> list[int]:
        """Where these terms of the model stand in f."""

    def kiefer_factor(self, q: float) -> Any:
        """Tᵀ if q > 0 and T⁻¹ if not, up to a rotation from the right."""
        return self.to_user.T if q > 0 else self.from_user

    def combinations(self, columns: np.ndarray) -> Any:
        """T⁻¹·columns."""
        return self.from_user @ columns

    def congruent_root(self, matrix: np.ndarray) -> Any:
        """A root of T⁻¹·matrix·T⁻ᵀ."""
        return self.combinations(square_root(matrix))

    def subspace(self, positions: list[int]) -> tuple[Any, Any]:
        """Orthonormal axes for these columns of T⁻¹, and the log of the volume that they span."""
        axes, triangle = self.xp.linalg.qr(self.from_user[:, np.array(positions)])
        return axes, self.xp.log(self.xp.abs(triangle.diagonal())).sum()


def square_root(matrix: np.ndarray) -> np.ndarray:
    """F with F Fᵀ = matrix and independent columns. Refuses what is not semidefinite."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The matrix of the L criterion must be square, not {matrix.shape}.")
    # The rank is judged at unit diagonal, so that the user's units do not decide it.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    unit = matrix / scale / scale[:, None]
    values, vectors = np.linalg.eigh(unit)
    if np.abs(unit - unit.T).max() > _ROUNDING or values[0] < -_ROUNDING * values[-1]:
        raise InputError(
            "The matrix of the L criterion must be symmetric and positive semidefinite, "
            "such as c cᵀ or a sum of such terms."
        )
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
