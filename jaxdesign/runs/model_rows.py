"""The model at runs made anywhere, and what those runs can estimate."""

from math import comb

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import Basis
from jaxdesign.criteria.base import SINGULAR
from jaxdesign.criteria.power import ESTIMABLE
from jaxdesign.errors import InputError
from jaxdesign.geometry.membership import contains
from jaxdesign.model.instance import Instance
from jaxdesign.runs.made import Runs

_LARGEST_VALUE = 1e100
_NEAR_WORST = 1e-2  # of the share by which the worst term is missed


def outside(instance: Instance, points: np.ndarray) -> np.ndarray:
    """Whether each point, in the user's units, lies outside the space."""
    return ~contains(instance.statement.space._parts, points, instance.parameters)


def model_rows(instance: Instance, runs: Runs) -> np.ndarray:
    """The values of b, shape (ℓ, p)."""
    regressors, x = instance.regressors, runs.points
    with np.errstate(over="ignore", invalid="ignore"):
        rows = regressors(instance.domain.frame.inward(x))
        # Where equalities hold, the basis stands for the user's terms only on the space.
        n, basis = x.shape[1], regressors.basis
        thin = isinstance(basis, Basis) and len(regressors.span) < comb(n + basis.degree, n)
        if thin and (off := outside(instance, x)).any():
            rows[off] = regressors.units.columns.values(x[off]) @ regressors.units.from_user.T
    for at in np.flatnonzero(~(np.abs(rows) < _LARGEST_VALUE).all(axis=1))[:1]:
        raise InputError(
            f"The run in row {runs.rows[at]} lies so far outside the space that the model "
            "overflows there. Check its units."
        )
    return rows


def unseen(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the directions on which these runs have no information."""
    root = np.linalg.qr(rows, mode="r")
    # An estimate of the condition spares the decomposition of a large model's matrix.
    if len(root) == rows.shape[1] and sl.lapack.dtrcon(root)[0] > len(root) * SINGULAR:
        return np.zeros((0, len(root)))
    _, sizes, axes = np.linalg.svd(root)
    return axes[(sizes > SINGULAR * sizes.max(initial=0.0)).sum() :]


def inestimable(instance: Instance, rows: np.ndarray) -> tuple[str, ...]:
    """The terms whose coefficients the runs cannot tell apart from the others."""
    if not len(blind := unseen(rows)):
        return ()
    contrasts = instance.regressors.units.from_user
    missed = np.linalg.norm(blind @ contrasts, axis=0) / np.linalg.norm(contrasts, axis=0)
    texts = zip(instance.regressors.texts, missed, strict=True)
    # Some term is lost for sure. On a thin space, it may be missed by only a sliver of its size.
    least = ESTIMABLE if missed.max() > ESTIMABLE else _NEAR_WORST * missed.max()
    return tuple(text for text, share in texts if share > least)
