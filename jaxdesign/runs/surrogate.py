"""A criterion as the search sees it, and what it gains when one run is swapped for another.

It is finite and smooth everywhere: M has a small ridge, and E is a φ_q. It only steers the
search, whose results are ranked by the true criterion.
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


class Local(NamedTuple):
    """log φ at a sheet, and two quadratic forms in the values f of the basis at a new run."""

    value: Any
    inverse: Any  # A, (N, N): fᵀAf is the run's leverage, xᵀ(XᵀX)⁻¹x
    pull: Any  # H, (N, p): ‖f·H‖² is the slope of log φ in the run's count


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
        return not isinstance(self.criterion, Determinant)

    def information(self, values: Any) -> Any:
        """M, from the values of the basis at the runs."""
        rows = values @ self.span
        return self.offset + rows.T @ rows

    def local(self, information: Any, xp: Any = np) -> Local:
        expansion = self.criterion.local(xp.linalg.cholesky(information).T, xp)
        frame = self.span @ expansion.frame
        return Local(expansion.value, frame @ frame.T, frame * expansion.shares**0.5)

    def gains(self, leverage: Products, slope: Products | None, xp: Any = np) -> Any:
        """What log φ gains by each swap. With d the leverages, det M is multiplied by

            r = (1 − d_old)(1 + d_new) + d_cross²,

        and with e the slopes, Woodbury's formula lowers trace(Fᵀ M⁻¹ F) by the share

            ((1 − d_old) e_new + 2 d_cross e_cross − (1 + d_new) e_old) / r.

        Any other criterion is taken for the linear one that has its gradient.
        """
        kept, added = 1 - leverage.old, 1 + leverage.new
        ratio = kept * added + leverage.cross**2
        safe = xp.maximum(ratio, _LEAST_RATIO)
        if slope is None:
            gain = xp.log(safe) / self.span.shape[1]
        else:
            fall = (kept * slope.new + 2 * leverage.cross * slope.cross - added * slope.old) / safe
            gain = -xp.log(xp.maximum(1 - fall, _LEAST_RATIO))
        return xp.where(ratio > _LEAST_RATIO, gain, -xp.inf)

    def swaps(self, local: Local, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The gains (runs, candidates), from the values of the basis at each."""

        def products(left: tuple[Any, Any], right: tuple[Any, Any]) -> Products:
            own = (np.einsum("ij,ij->i", a, b) for a, b in zip(left, right, strict=True))
            return Products(next(own)[:, None], next(own), left[0] @ right[1].T)

        leverage = products((old @ local.inverse, new @ local.inverse), (old, new))
        pulled = (old @ local.pull, new @ local.pull) if self.needs_pull else None
        gains: np.ndarray = self.gains(leverage, pulled and products(pulled, pulled))
        return gains
