"""What every form of the relaxation offers: a program, and the meaning of its unknowns w."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as sl

from jaxdesign.model.instance import Instance
from jaxdesign.solver.program import Program

# The scales of the blocks in the solver's metric, beside the objective's. They are measured:
# twice or half as much costs about a fifth more iterations.
BLOCK_WEIGHT = 0.3
ROW_WEIGHT = 3.0
# On a variety a multiplier may vanish wherever some polynomial does not.
_RIDGE = 1e-8
# A required mean whose polynomial is smaller than this all over the cloud is scaled as if not.
_LEAST_SQUARE = 1e-12


class Relaxation(ABC):
    """The moment relaxation of an instance at one order. Its rows start with the required means."""

    instance: Instance
    order: int
    program: Program
    whitening: Any  # (p, p): the program's M is that of the basis b @ whitening
    row_scales: Any  # the rows of the means are their polynomials times these
    reference: Any  # the unknowns of a probability measure inside the space
    columns: Sequence[np.ndarray]  # if M is split: for each stack, its blocks' columns in M

    @abstractmethod
    def embed(self, points: np.ndarray, parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The unknowns of a design."""

    def whole(self, model: Any) -> Any:
        """The (p, p) matrix that a value of the program's model stands for."""
        if not isinstance(model, tuple):
            return model
        matrix = np.zeros(self.whitening.shape)
        for columns, stack in zip(self.columns, model, strict=True):
            matrix[columns[:, :, None], columns[:, None]] = stack
        return matrix

    def mass(self, w: Any) -> Any:
        return self.program.operator.mass @ w

    def information(self, w: np.ndarray) -> np.ndarray:
        """M at unit mass, in the basis b @ whitening."""
        return self.whole(self.program.operator.model.matrices(w)) / self.mass(w)

    def means(self, w: np.ndarray) -> np.ndarray:
        """The scaled required means at unit mass."""
        return self.program.operator.rows[: len(self.row_scales)] @ w / self.mass(w)


def whiten(values: Any, weights: Any, xp: Any = np) -> Any:
    """W with Wᵀ (Σ weights v vᵀ) W = I."""
    return whitening_of((values.T * weights) @ values, _RIDGE, xp)


def whitening_of(gram: Any, ridge: float, xp: Any = np) -> Any:
    """W with Wᵀ gram W = I, also for a stack. It is upper triangular, and so keeps the grading."""
    size = xp.linalg.diagonal(gram).max(axis=-1)[..., None, None]
    # A multiplier that vanishes on the whole cloud has no scale of its own.
    size = xp.where(size > _LEAST_SQUARE**2, size, 1.0)
    root = xp.linalg.cholesky(gram + ridge * size * np.eye(gram.shape[-1]))
    return sl.lapack.dtrtri(root.T)[0] if xp is np and gram.ndim == 2 else xp.linalg.inv(root.mT)


def row_scales(values: Any, weights: Any, xp: Any = np) -> Any:
    """The scales that give polynomials with these values (ℓ, r) their weight in the metric."""
    return ROW_WEIGHT / xp.sqrt(xp.maximum(weights @ values**2, _LEAST_SQUARE))
