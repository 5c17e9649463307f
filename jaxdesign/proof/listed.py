"""The proof on a finite space, which needs no numbers: the polynomial is tried at every point."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.geometry.piece import Piece
from jaxdesign.proof.inequality import Inequality, LevelProof
from jaxdesign.spec.limits import MAX_ROWS


@dataclass(frozen=True)
class ListProof(LevelProof):
    def least_level(self, inequality: Inequality, piece: Piece) -> float:
        if piece.table:
            points = piece.table.points
        elif piece.is_finite and (listed := piece.listing(MAX_ROWS)) is not None:
            points = inequality.instance.domain.frame.inward(listed)
        else:
            return np.inf
        if not len(points):
            return -np.inf
        return float(
            np.nan_to_num(np.add(*inequality.heights(points)).max(), nan=np.inf, posinf=np.inf)
        )
