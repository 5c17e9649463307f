"""Inequalities whose terms cancel: how much that matters, and their values in exact arithmetic.

A g that nearly repeats an equality h is far smaller on the variety than its terms are, and its σ is
as much larger. The rounding of its coefficients, and a node's last bit across the variety, then
move the identity by more than any evaluation along the variety can show. On the variety itself,

    g(z − ∇h⁺·h(z)) = g(z) − ∇g·∇h⁺·h(z),      up to the square of a rounding.
"""

from fractions import Fraction

import numpy as np

from jaxdesign.algebra.exact import fixed, largest
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.geometry.multipliers import Multiplier, factor_values
from jaxdesign.geometry.piece import Piece
from jaxdesign.proof.inequality import EPSILON

# Of the largest singular value of the equalities' gradients: no move divides by less.
_FLAT = 1e-7


def worst_rounding(
    piece: Piece, terms: list[tuple[Multiplier, np.ndarray]], nodes: np.ndarray
) -> np.ndarray:
    """How far the rounding of the gⱼ can move Σ gⱼ σⱼ at each node, given each gⱼ with σⱼ there."""
    g, m = factor_values(piece.region, nodes), len(piece.inequalities)
    slopes = np.zeros(g.shape)  # of the sum in each factor
    for multiplier, sigma in terms:
        for place, j in enumerate(multiplier):
            slopes[:, j] += sigma * g[:, multiplier[:place] + multiplier[place + 1 :]].prod(1)
    stack, local = piece.region.constraints, piece.region.frame.inward(nodes)
    sizes = stack.monomials(np.abs(local)) @ np.abs(stack.coefficients[:, :m])
    return EPSILON / 2 * (np.abs(slopes[:, :m]) * sizes).sum(1)


def exact_inequalities(piece: Piece, z: np.ndarray) -> np.ndarray:
    """Their values (ℓ, m) at the nearest points of the exact variety, on the region's scale."""
    box, local, m = piece.enclosure, piece.region.frame.inward(z), len(piece.inequalities)
    points = [dict(enumerate(map(Fraction, point))) for point in local.tolist()]
    values = np.zeros((len(z), len(piece.region.equality)))
    for row, terms in enumerate(map(Frame.around(box.low, box.high).shift, piece.polynomials)):
        size = largest(terms)
        values[:, row] = [sum(fixed(terms, point).values()) / size for point in points]
    gradients = piece.region.constraints.gradients(local)
    moves = np.linalg.pinv(gradients[:, m:], rtol=_FLAT) @ values[:, m:, None]
    return values[:, :m] - (gradients[:, :m] @ moves)[..., 0]
