"""The proof on a finite space, which needs no numbers: the polynomial is tried at every point."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.geometry.piece import Piece
from jaxdesign.model.witnesses import chunks
from jaxdesign.proof.inequality import CAUTION, EPSILON, UNDERFLOW, Inequality
from jaxdesign.spec.limits import MAX_ROWS


@dataclass(frozen=True)
class ListProof:
    grams: tuple[np.ndarray, ...] = ()

    def holds(self, inequality: Inequality, piece: Piece) -> bool:
        return self.least_level(inequality, piece) <= inequality.level

    def least_level(self, inequality: Inequality, piece: Piece) -> float:
        """The largest value on the piece, with an allowance for rounding; inf if it is no list."""
        instance, root, multipliers = inequality.instance, inequality.root, inequality.multipliers
        if piece.table:
            points = piece.table.points
        elif piece.is_finite and (listed := piece.listing(MAX_ROWS)) is not None:
            points = instance.domain.frame.inward(listed)
        else:
            return np.inf
        size, level = len(instance.regressors.span), -np.inf
        # A product of N terms errs by up to N roundings, and a shift of z by one by degree².
        share = CAUTION * EPSILON * (size + instance.regressors.basis.degree**2)
        for z in chunks(points, size):
            b, means = instance.regressors(z), instance.means.polynomials.values(z) * multipliers
            lengths = np.linalg.norm(b @ root, axis=1)
            lengths += share * np.linalg.norm(b, axis=1) * np.linalg.norm(root)
            heights = lengths**2 + means.sum(axis=1) + share * np.abs(multipliers).sum()
            level = max(level, np.nan_to_num(heights, nan=np.inf, posinf=np.inf).max())
        return float(level + UNDERFLOW)
