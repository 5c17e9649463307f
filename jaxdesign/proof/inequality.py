"""What a certificate claims on each part of the space, and what any proof of it must offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxdesign.geometry.piece import Piece
from jaxdesign.model.instance import Instance

EPSILON = float(np.finfo(float).eps)
# Rounding is charged at this many times its estimate.
CAUTION = 4.0
# Squares below this underflow, so no smaller rounding error can be estimated.
UNDERFLOW = float(np.finfo(float).tiny) ** 0.5


@dataclass(frozen=True)
class Inequality:
    """‖b·root‖² + multipliers·a <= level, for the polynomials a that have required means."""

    instance: Instance
    level: float
    root: np.ndarray
    multipliers: np.ndarray

    @cached_property
    def form(self) -> np.ndarray:
        """The matrix of ‖b·root‖² in the model's basis."""
        factor = self.instance.regressors.span @ self.root
        return factor @ factor.T


class PartProof(Protocol):
    """The numbers that show an inequality on one piece of the domain."""

    @property
    def grams(self) -> tuple[np.ndarray, ...]:
        """The Gram matrices of its sums of squares."""

    def holds(self, inequality: Inequality, piece: Piece) -> bool:
        """Check it with NumPy, against the piece's own constraints."""
