"""The uniform law on the space: volume, or area on a surface, and equal mass on each level."""

from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.integration.decompose import Decomposer
from jaxdesign.geometry.integration.measure import Integrand, Measure
from jaxdesign.geometry.integration.plan import (
    ACCURATE,
    FINE,
    ROUGH,
    Effort,
    NoUniformLawError,
    Plan,
)
from jaxdesign.geometry.integration.standard import Points
from jaxdesign.geometry.integration.subset import Subset

__all__ = ["NoUniformLawError", "Uniform", "uniform_law", "uniform_moments"]

# A quantile from this many points is within 1% of its rank.
_SAMPLE_SIZE = 8192
# Errors that would keep a design from being optimal by default, and that more lines can cure.
_REFINED = 7e-3, 2e-2


class Uniform(NamedTuple):
    """What the I criterion and the scores need of the law."""

    moments: np.ndarray  # the mean of basis·basisᵀ
    error: float  # relative, as `uniform_moments` states it
    sample: np.ndarray  # random points z, for quantiles
    weights: np.ndarray  # of those points; they sum to 1


def uniform_moments(
    domain: Domain, basis: Basis | ProductBasis, *, rough: bool = False
) -> tuple[np.ndarray, float]:
    """The mean of basis·basisᵀ over the space, and the relative error of the mean of any square.

    The error is 0 where the integration is exact, and the result is the same on every call.
    Overlaps count once, and parts of a lower dimension not at all.

    A `rough` mean is sampled wherever an accurate one would take more than about a second. Its
    error is that of the mean of a variance of prediction, a sum of many squares, and about 0.01.
    """
    measure, plan = _measure(domain, ROUGH if rough else ACCURATE)
    moments = measure.moments(Integrand.of(basis), plan)
    if not rough and _REFINED[0] < moments.error < _REFINED[1]:
        measure, plan = _measure(domain, FINE)
        moments = min(moments, measure.moments(Integrand.of(basis), plan), key=lambda m: m.error)
    return moments


def uniform_law(domain: Domain, basis: Basis | ProductBasis, *, rough: bool = False) -> Uniform:
    """The moments and the error of `uniform_moments`, with a sample."""
    measure, plan = _measure(domain, ROUGH if rough else ACCURATE)
    moments = measure.moments(Integrand.of(basis), plan)
    sample = measure.draw(_SAMPLE_SIZE, plan)
    return Uniform(*moments, sample, np.full(_SAMPLE_SIZE, 1 / _SAMPLE_SIZE))


def _measure(domain: Domain, effort: Effort) -> tuple[Measure, Plan]:
    plan, pieces = Plan(effort, np.random.default_rng(0)), domain.pieces
    if tables := [piece.table.points for piece in pieces if piece.table]:
        return Points(np.concatenate(tables)), plan
    subsets = filter(None, (Subset.of(piece, among_others=len(pieces) > 1) for piece in pieces))
    measure = Decomposer(domain.frame, plan).union(list(subsets), tuple(range(len(domain.labels))))
    if measure is None:
        raise NoUniformLawError("it is too thin to have a volume, and no equality says why")
    return measure, plan
