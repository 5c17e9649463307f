"""Weights on given points that match the relaxation's moments."""

import numpy as np
import scipy.linalg as sl

from jaxdesign.moments.relaxation import Relaxation
from jaxdesign.recovery.support import Support

_INDEPENDENT = 1e-11


def fit(relaxation: Relaxation, w: np.ndarray, candidates: Support) -> tuple[Support, float]:
    """Non-negative least squares on M, the mass and the means; also the relative misfit.

    The answer has independent columns, so it is as small as Carathéodory's theorem allows.
    """
    from scipy.optimize import nnls  # slow to import, and flat moments come with their weights

    if not candidates.size:
        return candidates, 1.0
    instance, program, w = relaxation.instance, relaxation.program, w / w.sum()
    f = instance.regressors(candidates.points) @ relaxation.whitening
    a = instance.means.polynomials.values(candidates.points) * relaxation.row_scales
    matrix, means = relaxation.information(w), program.rows @ w
    # The moments have far more entries than rank, so the problem is posed through their kernel.
    kernel = (f @ f.T) ** 2 + a @ a.T + 1
    target = ((f @ matrix) * f).sum(axis=1) + a @ means + 1
    scale = np.sqrt(kernel.diagonal())
    kernel /= np.outer(scale, scale)
    factor, pivots, rank, _ = sl.lapack.dpstrf(kernel.T, tol=_INDEPENDENT, lower=1, overwrite_a=1)
    factor, pivots = np.tril(factor[:, :rank]), pivots - 1
    right = sl.solve_triangular(factor[:rank], (target / scale)[pivots[:rank]], lower=True)
    weights = np.zeros(candidates.size)
    weights[pivots] = nnls(factor.T, right, maxiter=30 * len(factor))[0] / scale[pivots]
    misfit = np.linalg.norm((f.T * weights) @ f - matrix) / np.linalg.norm(matrix)
    return candidates._replace(weights=weights).normalised(), float(misfit)
