"""jaxdesign's relaxation restated for a general solver: sparse maps of Chebyshev moments."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import comb
from operator import matmul

import numpy as np
from scipy import sparse

from benchmarks.monomials import exponents
from jaxdesign import Problem
from jaxdesign.geometry.region import Region
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.runtime import numerics


def hierarchy_of(problem: Problem, parameters: dict[str, float] | None = None) -> NodeHierarchy:
    """It says which blocks an order has. No time that is compared with a peer's includes it."""
    with numerics():
        return NodeHierarchy(problem._source(parameters), np.random.default_rng(0))


@dataclass(frozen=True)
class Chebyshev:
    """Maximise det M(y) with y₀ = 1 and every block semidefinite, for y_a the mean of T_a.

    Each map takes y to a flattened matrix. The T_a live on the region's bounding box.
    """

    information: sparse.csr_array
    blocks: tuple[sparse.csr_array, ...]
    log_scale: float  # log of the D value in the user's monomials over that in the T_a

    @classmethod
    def build(cls, hierarchy: NodeHierarchy, order: int) -> "Chebyshev":
        """The hierarchy's own order and multipliers, for a full model on one solid part."""
        layouts, instance = hierarchy.layouts(order), hierarchy.instance
        region, model = instance.regions[0], instance.statement.model
        if len(layouts) > 1 or region.equality.any() or model.terms or len(instance.means):
            raise ValueError("The peers take only a full model on one part with no equalities.")
        n = len(region.frame.half)
        powers, p = exponents(n, 2 * order), comb(n + model.degree, n)
        factors = _factors(region, powers)
        blocks = []
        for multiplier, top in layouts[0].orders.items():
            size = layouts[0].basis.size(top)
            # The objective keeps M definite, so a moment matrix that is M would be redundant.
            if multiplier or size > p:
                g = (factors[j] for j in multiplier)
                blocks.append(reduce(matmul, g, _products(powers, powers[:size], powers[:size])))
        half = instance.domain.frame.half * region.frame.half
        leading = np.maximum(powers[:p] - 1, 0) * np.log(2) - powers[:p] * np.log(half)
        information = _products(powers, powers[:p], powers[:p])
        return cls(information, tuple(blocks), -2 * float(leading.sum()) / p)


def _products(powers: np.ndarray, left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
    """The coefficients of T_a T_b, one row for each pair. Terms beyond `powers` are cut off."""
    columns = {e: column for column, e in enumerate(map(tuple, powers.tolist()))}
    entries: Counter[tuple[int, int]] = Counter()
    for row, (a, b) in enumerate(product(left.tolist(), right.tolist())):
        terms = list(product(*({i + j, abs(i - j)} for i, j in zip(a, b, strict=True))))
        entries.update({(row, columns[e]): 1 / len(terms) for e in terms if e in columns})
    shape = (len(left) * len(right), len(powers))
    return sparse.csr_array((list(entries.values()), tuple(np.array(list(entries)).T)), shape)


def _factors(region: Region, powers: np.ndarray) -> list[sparse.csr_array]:
    """Multiplication by each inequality and then by each 1 - zᵢ², as multipliers number them."""
    one = sparse.eye_array(len(powers), format="csr")
    axes = [_products(powers, powers, unit[None]) for unit in np.eye(powers.shape[1], dtype=int)]
    operators, constraints = [*axes, one], region.constraints
    monomials = [reduce(matmul, (operators[i] for i in row)) for row in constraints.factors]
    inequalities = [
        sum(c * monomial for c, monomial in zip(column, monomials, strict=True) if c)
        for column in constraints.coefficients.T
    ]
    return inequalities + [one - axis @ axis for axis in axes]
