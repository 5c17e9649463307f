"""Which polynomials g get a localizing matrix.

Any product of inequalities is non-negative on the region, so the choice decides how tight and
how costly the relaxation is, and never whether its bound is true.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from jaxdesign.algebra.groups import Group
from jaxdesign.geometry.region import Region

# A multiplier is a product of factors. With m inequalities, factor j < m is inequality j, and
# factor m + i is 1 - zᵢ², which says that the part lies within its proved box on axis i.
Multiplier = tuple[int, ...]

# Each product is a block of the relaxation. These allow all the pairs of 16 facets, and of 4 curved
# constraints, whose products have a high degree and so tighten less.
MOST_PRODUCTS = 120
MOST_CURVED_PRODUCTS = 6
# A constraint that touches the box must not be taken for slack, whatever the rounding of the box.
_SLACK = 1.001
# Constraints have coefficients of size 1, so a smaller residual than this is rounding.
_DEPENDENT = 1e-11
# A smaller curvature than this bounds nothing to any purpose, and a smaller 1 + cosine is a line.
_DEFINITE = 1e-9


def factor_values(region: Region, z: Any, xp: Any = np) -> Any:
    """The value of every factor, shape (ℓ, m + n)."""
    local, m = region.frame.inward(z), int((~region.equality).sum())
    return xp.concatenate([region.constraints.values(local, xp)[:, :m], 1 - local**2], axis=1)


def half_degree(region: Region, multiplier: Multiplier) -> int:
    """The paper's v: how much lower the order of the multiplier's localizing matrix is."""
    degrees = region.constraints.degrees[~region.equality]
    return (sum(int(degrees[j]) if j < len(degrees) else 2 for j in multiplier) + 1) // 2


def choose(region: Region, order: int, groups: Sequence[Group] | None = None) -> list[Multiplier]:
    """The multipliers at an order, but for the constant 1. No product spans two of the `groups`."""
    constraints, n = region.constraints, len(region.frame.half)
    degrees, m = constraints.degrees, int((~region.equality).sum())
    affine = np.c_[constraints.gradients(np.zeros(n)), constraints.values(np.zeros(n))]
    slopes, planes = affine[:, :n], affine[m:][degrees[m:] == 1]
    curved = [j for j in range(m) if degrees[j] > 1]
    # A linear constraint that is slack on the whole box follows from the others.
    flat = [
        j for j in range(m) if degrees[j] == 1 and affine[j, n] <= _SLACK * abs(slopes[j]).sum()
    ]
    polytope = False
    if len(planes) or np.count_nonzero(slopes[flat]) > len(flat):
        flat, polytope = _facets(affine, flat, planes)
    ranges = [(i, j) for i, j in combinations(flat, 2) if _opposed(slopes[i], slopes[j])]
    paired = {j for pair in ranges for j in pair}
    plain = {j for j in paired if np.count_nonzero(slopes[j]) == 1}
    owners = np.zeros(n, int)
    for owner, group in enumerate(groups or ()):
        owners[list(group)] = owner
    owners = owners[region.split().uses.argmax(axis=1)]
    every = [(i, j) for i, j in combinations(flat, 2) if owners[i] == owners[j]]
    oblique = [pair for pair in every if pair in ranges or not plain.issuperset(pair)]
    # The ranges alone are tight on a box, and every further block costs time.
    box = plain == set(flat) and (np.count_nonzero(planes[:, :n], axis=1) <= 1).all()
    options = (ranges,) if box else (every, oblique, ranges)
    products = next(pairs for pairs in options if len(pairs) <= MOST_PRODUCTS or pairs is ranges)
    # On a polytope some positive combination of the facets is 1, so their products imply them.
    polytope = polytope and products is every
    single = curved + [j for j in flat if not polytope and j not in paired]
    chosen: list[Multiplier] = [*products, *((j,) for j in single)]
    if comb(len(curved), 2) <= MOST_CURVED_PRODUCTS:
        chosen += [(i, j) for i, j in combinations(curved, 2) if owners[i] == owners[j]]
    if not polytope:
        held = _confined(region, curved, order) | slopes[sorted(plain)].any(axis=0)
        chosen += [(m + int(axis),) for axis in np.flatnonzero(~held)]
    return chosen


def _facets(affine: np.ndarray, flat: list[int], planes: np.ndarray) -> tuple[list[int], bool]:
    """The linear inequalities that no others imply, and whether they alone bound the part."""
    from scipy.optimize import nnls  # slow to import, and boxes have no need of it

    def in_cone(vector: np.ndarray, rows: np.ndarray) -> bool:
        generators = np.vstack([rows, planes[:, : len(vector)], -planes[:, : len(vector)]])
        # The residual that nnls reports can be wrong for dependent columns, so it is recomputed.
        residual = nnls(generators.T, vector)[0] @ generators - vector
        return bool(np.linalg.norm(residual) <= _DEPENDENT)

    n, kept = affine.shape[1] - 1, list(flat)
    for j in reversed(flat):
        others = [k for k in kept if k != j]
        if in_cone(affine[j], np.vstack([affine[others], np.eye(n + 1)[n]])):
            kept = others
    slopes = affine[kept, :n]
    spanning = np.linalg.matrix_rank(np.vstack([slopes, planes[:, :n]])) == n
    return kept, bool(spanning) and in_cone(-slopes.sum(axis=0), slopes)


def _opposed(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(a @ b <= -(1 - _DEFINITE) * np.sqrt((a @ a) * (b @ b)))


def _confined(region: Region, curved: list[int], order: int) -> np.ndarray:
    """The axes whose top moments some ellipsoid or set of levels already bounds."""
    constraints, n = region.constraints, len(region.frame.half)
    degrees, held = constraints.degrees, np.zeros(n, bool)
    hessians = constraints.hessians(np.zeros(n))
    uses = (constraints.slopes @ constraints.coefficients).any(axis=1).T
    for j in [*curved, *np.flatnonzero(region.equality)]:
        if region.equality[j] and uses[j].sum() == 1:
            held |= uses[j] & (degrees[j] <= order + 1)
        elif degrees[j] == 2:
            values = np.linalg.eigvalsh(hessians[j][np.ix_(uses[j], uses[j])])
            if values[-1] < -_DEFINITE or (region.equality[j] and values[0] > _DEFINITE):
                held |= uses[j]
    return held
