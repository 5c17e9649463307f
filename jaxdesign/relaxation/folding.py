"""The node form under reflections: a part is folded, so that one node stands for a whole orbit.

Each polynomial of the basis v has a parity, and a symmetric functional pairs only those of one.
For a multiplier g that every reflection keeps, L(g v vᵀ) is then block diagonal with even entries,
and nodes that determine the even polynomials are enough. A reflection about halves both the nodes
and the blocks, and doubles the number of blocks, so it leaves a quarter of the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxdesign.geometry.multipliers import choose
from jaxdesign.geometry.piece import Piece
from jaxdesign.relaxation.symmetry import Symmetry, parities
from jaxdesign.spec.polynomial import exponents

# A parity is an integer, with one bit for each reflection that changes the sign.
_BITS = 62
# A node near a mirror tells little of the odd polynomials. Other points, this many for each node of
# the proof, can stand in for those.
_SPARE = 0.2


@dataclass(frozen=True)
class Fold:
    """The parities of a folded part, and where its proof can find nodes."""

    variables: np.ndarray  # (n,)
    parities: np.ndarray  # (N,), of the basis
    cloud: np.ndarray  # enough for polynomials of every parity
    size: int  # the number of nodes that those call for

    def candidates(self, nodes: np.ndarray) -> Iterator[np.ndarray]:
        """Ever more points for a proof. Images of the nodes are few and already well spread."""
        reflections = int(self.variables.max()).bit_length()
        if len(nodes) << reflections < len(self.cloud):
            for bit in range(reflections):
                nodes = np.concatenate([nodes, nodes * (1 - 2 * (self.variables >> bit & 1))])
            yield np.concatenate([nodes, self.cloud[: int(_SPARE * self.size)]])
        yield np.concatenate([nodes, self.cloud])


def variable_parities(piece: Piece, symmetry: Symmetry, order: int) -> np.ndarray | None:
    """Those under the reflections that keep every multiplier; None if the piece does not fold.

    On a variety the even polynomials could not be counted.
    """
    n = len(piece.enclosure.low)
    if piece.equalities or piece.levels or piece.enclosure.pins or piece.dimension(1) <= n:
        return None
    multipliers = choose(piece.region, order)

    def keeps(flip: int) -> bool:
        orbits = symmetry._replace(flips=(flip,)).orbits(piece, multipliers)
        return all(len(orbit.images) == 1 for orbit in orbits)

    flips = [*filter(keeps, symmetry.flips)][:_BITS]
    return parities(np.eye(n, dtype=int), flips) @ (1 << np.arange(len(flips))) if flips else None


def class_sizes(variables: np.ndarray, degree: int) -> list[int]:
    """How many monomials up to the degree have each parity. The even ones come first."""
    odd = np.array(exponents(len(variables), degree), int).reshape(-1, len(variables)) % 2
    return np.unique(np.bitwise_xor.reduce(odd * variables, axis=1), return_counts=True)[1].tolist()
