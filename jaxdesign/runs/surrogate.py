"""A criterion as the search sees it, and what it gains when one run is swapped for another.

It is finite and smooth everywhere: M has a small ridge, E is a φ_q, and G's largest variance is a
norm of those at some probes. It only steers the search, whose results are ranked by the true
criterion.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria.base import Criterion, triangle
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.power import Linear
from jaxdesign.model.survey import Survey
from jaxdesign.runs.augment import Augmented

# An update of a singular M's inverse errs by the rounding over the ridge, and must still resolve
# the ridge itself.
_RIDGE = 1e-6
# A swap that leaves less than this share of the determinant is not told from a singular one.
_LEAST_RATIO = 1e-9
# The basis is whitened on this many points for each term, and these to spare.
_POINTS_PER_TERM, _SPARE_POINTS = 4, 1000
# G's norm has the exponent 2⁶. It then exceeds the largest variance by 7% if a hundred probes tie.
_SQUARINGS = 6


class Local(NamedTuple):
    """log φ at a sheet, and two quadratic forms in the values f of the basis at a new run."""

    value: Any
    inverse: Any  # A, (N, N): fᵀAf is the run's leverage, xᵀ(XᵀX)⁻¹x
    # H, (N, p): ‖f·H‖² is the slope of log φ in the run's count. For G it is A times the probes.
    pull: Any


class Products(NamedTuple):
    """One quadratic form, at the run that leaves, at the one that joins, and between the two."""

    old: Any
    new: Any
    cross: Any


class Surrogate(NamedTuple):
    """A function of the new runs' rows, `basis(z) @ span`, whose information is about I."""

    criterion: Criterion
    basis: Basis | ProductBasis
    span: Any  # (N, p)
    offset: Any  # (p, p): the existing runs' information, and the ridge
    probes: Any = None  # for G, (P, N): the values of the basis there, times √(number of runs)

    @classmethod
    def of(cls, survey: Survey, criterion: Augmented, n_runs: int) -> "Surrogate":
        """A basis of products is far from orthonormal on a thin region, so it is whitened."""
        regressors, p = survey.instance.regressors, len(survey.instance.regressors)
        z = np.concatenate(survey.clouds)
        few = survey.rng.permutation(z)[: _POINTS_PER_TERM * p + _SPARE_POINTS]
        roots = (triangle(regressors(each) / np.sqrt(len(each))) for each in (few, z))
        whitening = np.linalg.inv(next((root for root in roots if root is not None), np.eye(p)))
        fixed = criterion.fixed_rows @ whitening
        return cls(
            criterion.base.smoothed().turned(whitening),
            regressors.basis,
            regressors.span @ whitening / np.sqrt(n_runs),
            fixed.T @ fixed + _RIDGE * np.eye(p),
        )

    @property
    def has_exact_gains(self) -> bool:
        return isinstance(self.criterion, Determinant | Linear)

    @property
    def needs_pull(self) -> bool:
        return not isinstance(self.criterion, Determinant) or self.probes is not None

    def information(self, values: Any) -> Any:
        """M, from the values of the basis at the runs."""
        rows = values @ self.span
        return self.offset + rows.T @ rows

    def local(self, information: Any, xp: Any = np) -> Local:
        expansion = self.criterion.local(xp.linalg.cholesky(information).T, xp)
        frame = self.span @ expansion.frame
        if self.probes is None:
            return Local(expansion.value, frame @ frame.T, frame * expansion.shares**0.5)
        local = Local(0.0, frame @ frame.T, frame @ (self.probes @ frame).T)
        return local._replace(value=-_log_norm(self._variances(local), xp))

    def value(self, information: Any, xp: Any = np) -> Any:
        """That of `local` up to a constant, and for less."""
        if self.probes is not None or not self.has_exact_gains:
            return self.local(information, xp).value
        if isinstance(self.criterion, Linear):
            factor = self.criterion.factor
            return -xp.log((factor * xp.linalg.solve(information, factor)).sum())
        return 2 * xp.log(xp.linalg.cholesky(information).diagonal()).mean()

    def gains(self, leverage: Products, slope: Products | None, xp: Any = np) -> Any:
        """What log φ gains by each swap. With d the leverages, det M is multiplied by

            r = (1 − d_old)(1 + d_new) + d_cross²,

        and with e the slopes, Woodbury's formula lowers trace(Fᵀ M⁻¹ F) by the share

            ((1 − d_old) e_new + 2 d_cross e_cross − (1 + d_new) e_old) / r.

        Any other criterion is taken for the linear one that has its gradient.
        """
        ratio, safe = _ratio(leverage, xp)
        if slope is None:
            gain = xp.log(safe) / self.span.shape[1]
        else:
            gain = -xp.log(xp.maximum(1 - _fall(leverage, slope) / safe, _LEAST_RATIO))
        return xp.where(ratio > _LEAST_RATIO, gain, -xp.inf)

    def probed_gains(self, local: Local, leverage: Products, old: Any, new: Any, xp: Any) -> Any:
        """The gains for G. Each variance falls like a trace, and `old` and `new` are f·H."""
        leverage, before = Products(*(each[:, None] for each in leverage)), self._variances(local)
        ratio, safe = _ratio(leverage, xp)
        after = before - _fall(leverage, Products(old**2, new**2, old * new)) / safe
        gain = _log_norm(before, xp) - _log_norm(after, xp)
        return xp.where(ratio[:, 0] > _LEAST_RATIO, gain, -xp.inf)

    def _variances(self, local: Local) -> Any:
        return (self.probes.T * local.pull).sum(axis=0)

    def swaps(self, local: Local, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The gains (runs, candidates), from the values of the basis at each."""

        def products(left: tuple[Any, Any], right: tuple[Any, Any]) -> Products:
            own = (np.einsum("ij,ij->i", a, b) for a, b in zip(left, right, strict=True))
            return Products(next(own)[:, None], next(own), left[0] @ right[1].T)

        leverage = products((old @ local.inverse, new @ local.inverse), (old, new))
        pulled = (old @ local.pull, new @ local.pull) if self.needs_pull else None
        gains: np.ndarray = self.gains(leverage, pulled and products(pulled, pulled))
        return gains


def _ratio(leverage: Products, xp: Any) -> tuple[Any, Any]:
    """r, and a divisor that stands for it."""
    ratio = (1 - leverage.old) * (1 + leverage.new) + leverage.cross**2
    return ratio, xp.maximum(ratio, _LEAST_RATIO)


def _fall(leverage: Products, slope: Products) -> Any:
    kept, added = 1 - leverage.old, 1 + leverage.new
    return kept * slope.new + 2 * leverage.cross * slope.cross - added * slope.old


def _log_norm(variances: Any, xp: Any) -> Any:
    largest = variances.max(axis=-1)
    powers = variances / largest[..., None]
    for _ in range(_SQUARINGS):
        powers = powers * powers
    return xp.log(largest) + xp.log(powers.sum(axis=-1)) / 2**_SQUARINGS
