"""The uniform law on the space: volume, or area on a surface, and equal mass on each level."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import comb
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.integration.cell import Cell, cell_law, highest
from jaxdesign.geometry.integration.law import Law, Plan, draw, pick, relative_size
from jaxdesign.geometry.integration.shapes import NoUniformLawError
from jaxdesign.geometry.region import ON_BOUNDARY

_PROBES_PER_POLYNOMIAL = 6
_SPARE_PROBES = 100
_MOST_OVERLAPS = 500


class Uniform(NamedTuple):
    """What the I criterion and the scores need of the law."""

    moments: np.ndarray  # the mean of basis·basisᵀ
    error: float  # of the mean of any square, relative; 0 where the integration is exact
    sample: np.ndarray  # random points z, for quantiles
    weights: np.ndarray  # of those points; they sum to 1


def uniform_moments(domain: Domain, basis: Basis) -> tuple[np.ndarray, float]:
    """The mean of basis·basisᵀ over the space, and its relative error."""
    return uniform_law(domain, basis)[:2]


def uniform_law(domain: Domain, basis: Basis) -> Uniform:
    """The same on every call. Overlaps count once, and parts of a lower dimension not at all."""
    n = len(domain.frame.half)
    probes = _PROBES_PER_POLYNOMIAL * comb(n + basis.degree, n) + _SPARE_PROBES
    plan = Plan(basis.degree, probes, np.random.default_rng(0))
    cells = [Cell.of(piece, domain.frame) for piece in domain.pieces]
    found = [cell_law(plan, cell, list(range(n))) for cell in cells]
    if not (laws := highest(found)):
        raise NoUniformLawError("it is too thin to have a volume, and no equality says why")
    top = laws[0].dimension
    parts = [part for part, law in enumerate(found) if law and law.dimension == top]
    overlaps = list(islice(_all_overlaps(plan, [cells[i] for i in parts], top), _MOST_OVERLAPS + 1))
    if len(overlaps) > _MOST_OVERLAPS:
        raise NoUniformLawError(f"its parts overlap in more than {_MOST_OVERLAPS} ways")
    moments, error = _add([(1, law) for law in laws] + overlaps, basis)
    sample = pick([law.sample for law in laws], draw(plan, np.array([law.mass for law in laws])))
    covers = np.sum([domain.regions[i].violation(sample) <= ON_BOUNDARY for i in parts], axis=0)
    weights = 1 / np.maximum(covers, 1)
    return Uniform(moments, error, sample, weights / weights.sum())


def _add(terms: list[tuple[int, Law]], basis: Basis) -> tuple[np.ndarray, float]:
    """The moments of a signed sum of laws, and their error."""
    integrals = np.array([law.mass * law.moments(basis) for _, law in terms])
    total = np.tensordot([sign for sign, _ in terms], integrals, 1)
    doubt = np.tensordot([law.error for _, law in terms], integrals, 1)
    # The mass that divides the integrals is as uncertain as they are.
    error = relative_size(doubt, total) + doubt[0, 0] / total[0, 0] if doubt.any() else 0.0
    return total / total[0, 0], float(error)


def _all_overlaps(plan: Plan, cells: list[Cell], dimension: int) -> Iterator[tuple[int, Law]]:
    """The terms of inclusion and exclusion after the first, with their signs."""
    for index, cell in enumerate(cells):
        yield from _overlaps(plan, cell, cells[index + 1 :], -1, dimension)


def _overlaps(
    plan: Plan, cell: Cell, later: list[Cell], sign: int, dimension: int
) -> Iterator[tuple[int, Law]]:
    for index, other in enumerate(later):
        if (common := cell.meet(other)) is None:
            continue
        law = None
        # Two different curved surfaces cross in a set of no area, which needs no integral.
        with suppress(*([NoUniformLawError] if common.equalities[1:] else [])):
            law = cell_law(plan, common, list(range(len(cell.low))))
        if law and law.dimension == dimension:
            yield sign, law
            yield from _overlaps(plan, common, later[index + 1 :], -sign, dimension)
