"""What a certificate claims on each part of the space, and what any proof of it must offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxdesign.geometry.piece import Piece
from jaxdesign.model.instance import Instance
from jaxdesign.model.witnesses import chunks

EPSILON = float(np.finfo(float).eps)
# Rounding is charged at this many times its estimate.
CAUTION = 4.0
# A prover charges more, which leaves room for the rounding of another machine's check.
PROVERS_CAUTION = 6.0
# Squares below this underflow, so no smaller rounding error can be estimated.
UNDERFLOW = float(np.finfo(float).tiny) ** 0.5


@dataclass(frozen=True)
class Inequality:
    """‖b·root‖² + multipliers·a <= level, for the polynomials a that have required means."""

    instance: Instance
    level: float
    root: np.ndarray
    multipliers: np.ndarray
    caution: float = CAUTION

    @cached_property
    def form(self) -> np.ndarray:
        """The matrix of ‖b·root‖² in the model's basis."""
        factor = self.instance.regressors.span @ self.root
        return factor @ factor.T

    def heights(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left side at these points, and an allowance for the rounding of each value."""
        regressors, means = self.instance.regressors, self.instance.means.polynomials
        size, found = len(regressors.span), []
        # A product of N terms errs by up to N roundings, and a shift of z by one by degree².
        share = self.caution * EPSILON * (size + regressors.basis.degree**2)
        for chunk in chunks(z, size):
            b = regressors(chunk)
            lengths = np.linalg.norm(b @ self.root, axis=1)
            slack = share * np.linalg.norm(b, axis=1) * np.linalg.norm(self.root)
            errors = slack * (2 * lengths + slack) + share * np.abs(self.multipliers).sum()
            found.append((lengths**2 + means.values(chunk) @ self.multipliers, errors))
        values, errors = map(np.concatenate, zip(*found, strict=True))
        return values, errors + UNDERFLOW


class PartProof(Protocol):
    """The numbers that show an inequality on one piece of the domain."""

    @property
    def grams(self) -> tuple[np.ndarray, ...]:
        """The Gram matrices of its sums of squares."""

    def holds(self, inequality: Inequality, piece: Piece) -> bool:
        """Check it with NumPy, against the piece's own constraints."""


class LevelProof(ABC):
    """A proof whose numbers give a level, whatever they are."""

    @property
    def grams(self) -> tuple[np.ndarray, ...]:
        return ()

    def holds(self, inequality: Inequality, piece: Piece) -> bool:
        return self.least_level(inequality, piece) <= inequality.level

    @abstractmethod
    def least_level(self, inequality: Inequality, piece: Piece) -> float:
        """The level that they prove, with an allowance for rounding; inf if none."""
