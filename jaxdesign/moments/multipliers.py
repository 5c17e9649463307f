"""Which polynomials g get a localizing matrix.

Any product of inequalities is non-negative on the region, so the choice decides how tight and
how costly the relaxation is, and never whether its bound is true.
"""

from itertools import combinations
from typing import Any

import numpy as np

from jaxdesign.region.region import ON_BOUNDARY, Region

# A multiplier is a product of factors. With m inequalities, factor j < m is inequality j, and
# factor m + i is 1 - zᵢ², which says that the part lies within its proved box on axis i.
Multiplier = tuple[int, ...]

MOST_PRODUCTS = 45
MOST_CURVED_PRODUCTS = 6
_DEFINITE = 1e-9


def factor_values(region: Region, z: Any, xp: Any = np) -> Any:
    """The value of every factor, shape (ℓ, m + n)."""
    local, m = region.frame.inward(z), int((~region.equality).sum())
    return xp.concatenate([region.constraints.values(local, xp)[:, :m], 1 - local**2], axis=1)


def half_degree(region: Region, multiplier: Multiplier) -> int:
    """The paper's v: how much lower the order of the multiplier's localizing matrix is."""
    degrees = region.constraints.degrees[~region.equality]
    return (sum(int(degrees[j]) if j < len(degrees) else 2 for j in multiplier) + 1) // 2


def choose(region: Region, cloud: np.ndarray, order: int) -> list[Multiplier]:
    """The multipliers at an order, but for the constant 1."""
    constraints, n = region.constraints, cloud.shape[1]
    degrees, m = constraints.degrees, int((~region.equality).sum())
    origin = np.zeros(n)
    levels, slopes = constraints.values(origin), constraints.gradients(origin)
    # A linear constraint that is slack on the whole box follows from the others.
    binding = [j for j in range(m) if degrees[j] > 1 or levels[j] <= 1.001 * abs(slopes[j]).sum()]
    facets = _facets(region, cloud, binding)
    flat = [j for j in facets if degrees[j] == 1]
    ranges = [(i, j) for i, j in combinations(flat, 2) if _opposed(slopes[i], slopes[j])]
    paired = {j for pair in ranges for j in pair}
    plain = {j for j in paired if np.count_nonzero(slopes[j]) == 1}
    everything = plain != set(flat) and len(flat) * (len(flat) - 1) // 2 <= MOST_PRODUCTS
    products = list(combinations(flat, 2)) if everything else ranges
    # On a polytope some positive combination of the facets is 1, so their products imply them.
    polytope = everything and flat == facets and (degrees[m:] == 1).all()
    implied = set(flat) if polytope else paired
    chosen: list[Multiplier] = [*products, *((j,) for j in binding if j not in implied)]
    curved = [(i, j) for i, j in combinations(facets, 2) if min(degrees[i], degrees[j]) > 1]
    if len(curved) <= MOST_CURVED_PRODUCTS:
        chosen += curved
    if not polytope:
        held = _confined(region, binding, order) | slopes[sorted(plain)].any(axis=0)
        chosen += [(m + int(axis),) for axis in np.flatnonzero(~held)]
    return chosen


def _facets(region: Region, cloud: np.ndarray, candidates: list[int]) -> list[int]:
    """The constraints that bound the cloud somewhere that no other one does."""
    touching = (region.distances(cloud)[0][:, candidates] <= ON_BOUNDARY).astype(float)
    shared = touching.T @ touching
    count, index = shared.diagonal(), np.arange(len(candidates))
    larger = (count > count[:, None]) | ((count == count[:, None]) & (index < index[:, None]))
    covered = ((shared == count[:, None]) & larger).any(axis=1)
    # A facet that the cloud missed counts as one: a polytope's products need all of them.
    return [j for j, drop, n in zip(candidates, covered, count, strict=True) if not (drop and n)]


def _opposed(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(a @ b <= -(1 - _DEFINITE) * np.sqrt((a @ a) * (b @ b)))


def _confined(region: Region, binding: list[int], order: int) -> np.ndarray:
    """The axes whose top moments some ellipsoid or set of levels already bounds."""
    constraints, n = region.constraints, len(region.frame.half)
    degrees, held = constraints.degrees, np.zeros(n, bool)
    hessians = constraints.hessians(np.zeros(n))
    uses = (constraints.slopes @ constraints.coefficients).any(axis=1).T
    for j in [*binding, *np.flatnonzero(region.equality)]:
        if region.equality[j] and uses[j].sum() == 1:
            held |= uses[j] & (degrees[j] <= order + 1)
        elif degrees[j] == 2:
            values = np.linalg.eigvalsh(hessians[j][np.ix_(uses[j], uses[j])])
            if values[-1] < -_DEFINITE or (region.equality[j] and values[0] > _DEFINITE):
                held |= uses[j]
    return held
