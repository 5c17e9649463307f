"""The fit e = R·b in many digits, for a part that is thin and does not lie along the axes.

Across a width ε, some combination of the monomials of degree d is as small as εᵈ, so the rounding
of each one would swamp it. With the exact values E of e at points where b has the values B,

    R = E·B⁻¹.

Rounding in B only multiplies R by a matrix near I, which moves a criterion by twice as much.
The last bit across an equality would swamp E too, so the points are first put on it exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import scipy.linalg as sl
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from jaxdesign.algebra import rational
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.exact import unit
from jaxdesign.algebra.polynomials import Polynomials
from jaxdesign.errors import SingularModelError
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.fit import Fit
from jaxdesign.spec.polynomial import Terms

# Each precision is tried in turn, until a determinant keeps the last number of bits.
_PRECISIONS, _KEPT = (256, 512, 1024, 2048, 4096), 128
# A step toward the equalities gains at least so many bits, and a longer one is no rounding.
_GAINED, _LONGEST = 32, 1e-10
_FLAT = 1e-9  # of the largest singular value of their gradients: no step divides by less
# Points within [-1, 1] are off by about this much, and its effect is charged so many times.
_BIT, _CAUTION = 2.0**-52, 2.0
_TRIED = 100  # points at which the fit is tested


@dataclass(frozen=True)
class PreciseFit(Fit):
    """Nothing is rounded before R or R⁻¹ is applied."""

    exact: np.ndarray  # R, in Fractions
    volume: Fraction  # det R
    precision: int
    noise: float  # relative, in the values of b

    is_precise = True

    @property
    def doubt(self) -> float:
        return _CAUTION * 2 * self.noise

    @property
    def log_determinant(self) -> float:
        return rational.log_size(self.volume)

    def inverse(self) -> np.ndarray:
        return self._inverse

    def solve(self, matrix: np.ndarray) -> np.ndarray:
        return rational.rounded(self._solved(matrix))

    def solved_root(self, matrix: np.ndarray) -> np.ndarray:
        return rational.graded_root(self._solved(matrix))

    def applied_root(self, matrix: np.ndarray) -> np.ndarray:
        return rational.graded_root(_fractions(_rationals(self.exact.T) * _rationals(matrix)))

    def solved_axes(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        return Fit(np.eye(len(matrix))).solved_axes(self._solved(matrix))

    def _solved(self, matrix: np.ndarray) -> np.ndarray:
        return _fractions(_rationals(self._inverse) * _rationals(matrix))

    @cached_property
    def _inverse(self) -> np.ndarray:
        with ctx.workprec(2 * self.precision):
            identity = arb_mat(np.eye(len(self.exact)).tolist())
            return _fractions(arb_mat(_rationals(self.exact)).solve(identity, algorithm="approx"))


def refit(
    polynomials: list[Terms], domain: Domain, basis: Basis, z: np.ndarray, span: np.ndarray
) -> tuple[np.ndarray, PreciseFit]:
    """The span of the polynomials in the basis, given a rough one; and their fit in it."""
    values = basis(z)
    chosen = sl.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]]
    solver = arb_mat(np.linalg.inv(values[chosen]).T.tolist())
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            rows = _values(polynomials, _on_equalities(domain, z[chosen])) * solver
            own = _row_space(rows, span)
            matrix = rows * arb_mat(own.tolist())
            if (volume := matrix.det()) != 0 and volume.rel_accuracy_bits() >= _KEPT:
                exact, fitted = _fractions(matrix), partial(_fitted, polynomials, domain, matrix)
                noise = _noise(fitted, z, values @ own, chosen)
                fit = rational.rounded(exact), exact, _fraction(volume), precision, noise
                return own, PreciseFit(*fit)
    raise SingularModelError(
        "The space is too thin to estimate this model. Widen it, or take fewer terms."
    )


def _noise(
    fitted: Callable[[np.ndarray], np.ndarray], z: np.ndarray, b: np.ndarray, chosen: np.ndarray
) -> float:
    """How far b is from `fitted` at other points, or log det B from its value one bit away.

    Each chosen point's share of the latter counts by its size, so that no two cancel.
    """
    rng = np.random.default_rng(0)
    tried = rng.permutation(len(z))[:_TRIED]
    lengths, misses = (np.linalg.norm(x, axis=1) for x in (b[tried], fitted(z[tried]) - b[tried]))
    moves = fitted(z[chosen] + rng.choice([-_BIT, _BIT], z[chosen].shape)) - b[chosen]
    shares = (moves * np.linalg.pinv(b[chosen]).T).sum(axis=1)
    return float(max((misses / np.maximum(lengths, lengths.mean())).max(), np.abs(shares).sum()))


def _fitted(polynomials: list[Terms], domain: Domain, matrix: arb_mat, z: np.ndarray) -> np.ndarray:
    """R⁻¹·e, with a row for each point."""
    exact = _values(polynomials, _on_equalities(domain, z))
    return np.array(matrix.solve(exact, algorithm="approx").tolist(), float).T


def _on_equalities(domain: Domain, z: np.ndarray) -> np.ndarray:
    """The points as balls, after Gauss–Newton steps on their pieces' equalities. Levels stay."""
    points = np.frompyfunc(arb, 1, 1)(z)
    owners = np.argmin([region.variety.violation(z) for region in domain.regions], axis=0)
    for owner in np.unique(owners).tolist():
        piece, own = domain.pieces[owner], owners == owner
        if piece.table or not piece.equalities:
            continue
        equalities = [unit(domain.frame.shift(h)) for h in piece.equalities]
        gradients = Polynomials.stack(equalities, z.shape[1], unit=False).gradients(z[own])
        inverses = np.linalg.pinv(gradients * ~piece.region.stepped, rtol=_FLAT)
        for _ in range(ctx.prec // _GAINED):
            misses = np.array(_values(equalities, points[own]).tolist(), float)
            steps = (inverses @ misses.T[..., None])[..., 0]
            points[own] -= steps * (np.abs(steps).max(axis=1, keepdims=True) <= _LONGEST)
    return points


def _values(polynomials: list[Terms], points: np.ndarray) -> arb_mat:
    """A row for each polynomial."""
    exponents = sorted({e for terms in polynomials for e in terms})
    powers = [points.T**k for k in range(max(map(max, exponents)) + 1)]
    monomials = [prod(powers[k][axis] for axis, k in enumerate(e)) for e in exponents]
    table = np.array([[terms.get(e, 0) for e in exponents] for terms in polynomials], object)
    return arb_mat(_rationals(table)) * arb_mat(np.array(monomials).tolist())


def _row_space(rows: arb_mat, rough: np.ndarray) -> np.ndarray:
    """The orthonormal columns that span it and are nearest to the `rough` ones.

    They come from the projector Rᵀ(R Rᵀ)⁻¹R, which loses nothing by being rounded.
    """
    if rows.nrows() == rows.ncols():
        return rough
    with ctx.workprec(2 * ctx.prec):
        gram = rows * rows.transpose()
        projector = rows.transpose() * gram.solve(rows, nonstop=True, algorithm="approx")
    axes = np.linalg.eigh(np.array(projector.tolist(), float))[1][:, -rows.nrows() :]
    return axes @ sl.polar(axes.T @ rough)[0]


def _rationals(matrix: np.ndarray) -> fmpq_mat:
    return fmpq_mat([[fmpq(*c.as_integer_ratio()) for c in row] for row in matrix.tolist()])


def _fraction(number: Any) -> Fraction:
    """A rational number, or the middle of a ball."""
    ratio = number.mid().fmpq() if isinstance(number, arb) else number
    return Fraction(int(ratio.p), int(ratio.q))


def _fractions(matrix: arb_mat | fmpq_mat) -> np.ndarray:
    return np.array([[_fraction(c) for c in row] for row in matrix.tolist()], object)
