"""Each criterion φ in the user's regressors, and its polar: φ(M)·φ°(N) <= trace(M·N).

`value` takes a positive definite M, and `polar` a matrix R with N = R Rᵀ. Both return a ball.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Any, Protocol

import numpy as np
from flint import arb, arb_mat

from jaxdesign.rigorous.matrices import balls, entries, identity, rational_matrix, singular_values
from jaxdesign.rigorous.outcomes import NotCovered, NotProved

_LETTERS = {"D": 0.0, "G": 0.0, "A": -1.0, "E": -inf}


class Criterion(Protocol):
    @property
    def needs_every_term(self) -> bool:
        """Whether every singular M has the value 0."""

    def value(self, information: arb_mat) -> arb: ...

    def polar(self, root: arb_mat) -> arb: ...


@dataclass(frozen=True)
class _OfColumns:
    columns: arb_mat  # K, whose columns are independent

    @property
    def needs_every_term(self) -> bool:
        return self.columns.ncols() == self.columns.nrows()

    def covariance(self, information: arb_mat) -> arb_mat:
        return self.columns.transpose() * information.solve(self.columns, nonstop=True)


class Determinant(_OfColumns):
    """det(KᵀM⁻¹K)^(−1/s), for s columns K of the identity: D and Ds.

    With C = (KᵀM⁻¹K)⁻¹, M ⪰ K C Kᵀ. So trace(M·N) >= trace(C·KᵀNK) >= s·det(C·KᵀNK)^(1/s).
    """

    def value(self, information: arb_mat) -> arb:
        return 1 / self.covariance(information).det().root(self.columns.ncols())

    def polar(self, root: arb_mat) -> arb:
        half, s = self.columns.transpose() * root, self.columns.ncols()
        return s * (half * half.transpose()).det().root(s)


class Variance(_OfColumns):
    """1 / trace(KᵀM⁻¹K): c and L.

    For any U of norm 1, trace(KᵀR U)² <= trace(KᵀM⁻¹K)·trace(RᵀM R) by Cauchy and Schwarz. The
    largest left side is the squared sum of the singular values of KᵀR.
    """

    def value(self, information: arb_mat) -> arb:
        return 1 / self.covariance(information).trace()

    def polar(self, root: arb_mat) -> arb:
        lows, highs = singular_values(self.columns.transpose() * root)
        return sum(lows, arb(0)).union(sum(highs, arb(0))) ** 2


@dataclass(frozen=True)
class Kiefer:
    """The power mean φ_q of the eigenvalues, for q ≠ 0. Its polar is p·φ_s, for 1/q + 1/s = 1."""

    q: float

    @property
    def needs_every_term(self) -> bool:
        return self.q < 0

    def value(self, information: arb_mat) -> arb:
        if self.q > 0:
            return _power_mean(information, arb(self.q))
        return 1 / _power_mean(_inverse(information), None if self.q == -inf else arb(-self.q))

    def polar(self, root: arb_mat) -> arb:
        """The singular values of R are the roots of the eigenvalues of N."""
        p, q = root.nrows(), arb(self.q)
        assert root.ncols() >= p  # Or some eigenvalues of 0 would be left out of the mean.
        if self.q == -inf:
            return (root * root.transpose()).trace()
        if self.q < 0:
            return p * _power_mean(root, 2 * q / (q - 1)) ** 2
        inverse = root.transpose() * _inverse(root * root.transpose())
        return p / _power_mean(inverse, None if self.q == 1 else 2 * q / (1 - q)) ** 2


def criterion_of(stored: Any, p: int, positions: Callable[[str], list[int]]) -> Criterion:
    """`positions` gives the columns of a term of the model, from its text."""
    if stored == "I":
        raise NotCovered("the I criterion needs exact integrals over the space")
    if not isinstance(stored, Mapping):
        q = _LETTERS.get(stored, stored)
        return Kiefer(q) if q else Determinant(identity(p))
    [(name, argument)] = stored.items()
    if name == "Ds":
        return Determinant(balls(np.eye(p)[:, [j for text in argument for j in positions(text)]]))
    if name not in ("c", "L"):
        raise NotCovered(f"the {name} criterion is not known to it")
    if len(argument) != p:
        raise NotProved(f"the {name} criterion has {len(argument)} rows, and the model {p} terms")
    array = np.array(argument, float)
    return Variance(balls(array[:, None]) if name == "c" else _exact_root(array))


def _inverse(matrix: arb_mat) -> arb_mat:
    return matrix.solve(identity(matrix.nrows()), nonstop=True)


def _power_mean(matrix: arb_mat, power: arb | None) -> arb:
    """Of the singular values, for a positive power; None takes the largest. It rises with each."""

    def mean(sizes: list[arb]) -> arb:
        if power is None:
            return reduce(arb.max, sizes)
        total = sum((size**power for size in sizes if not size.is_zero()), arb(0))
        return (total / len(sizes)) ** (1 / power)

    lows, highs = singular_values(matrix)
    return mean(lows).union(mean(highs))


def _exact_root(matrix: np.ndarray) -> arb_mat:
    """K with K Kᵀ the symmetric part of the matrix, by Cholesky's method in rational numbers."""
    rest, columns = entries(rational_matrix(matrix)), []
    rest = (rest + rest.T) / 2
    for i in range(len(rest)):
        if rest[i, i] > 0:
            columns.append([arb(entry) / arb(rest[i, i]).sqrt() for entry in rest[i]])
            rest = rest - np.outer(rest[i], rest[i] / rest[i, i])
    if any(rest.ravel()):
        raise NotCovered("the matrix of the L criterion is semidefinite only up to its rounding")
    return arb_mat(columns).transpose()
