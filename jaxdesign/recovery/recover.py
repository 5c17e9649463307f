"""The paper's step two: a design from the moments and the dual polynomial of step one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdesign import memory
from jaxdesign.geometry.cloud import spread
from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.recovery import programs
from jaxdesign.recovery.atoms import Atoms
from jaxdesign.recovery.crowd import MOST_PARTS
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.polish import Polished, is_crowded, is_smooth
from jaxdesign.recovery.programs import Target
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.weights import fit
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.solver.run import Budget

_ORDERS_TRIED = 4
# Maxima this far below the highest may still be support points while step one is rough.
_NEAR_PEAK = 0.1
# Relative misfits to the moments. The value is second order in them.
_EXACT, _CLOSE, _FAR_OFF = 1e-5, 2e-4, 0.1
_NARROW, _SAME_HEIGHT = 3.0, 1e-7
_DOUBT = 1e-2  # in the heights of the dual polynomial of a rough solve
# Another search is made only if the last one cut the misfit to this share.
_PROGRESS, _PROGRESS_IF_CLOSE = 0.97, 0.5
_THROW = (2.0, 10.0)
_FARTHEST = 1.5  # half-widths from the centre. A projection takes a step for each.
_REDRAWN = 3.0
_SEARCHES = 30
_STARTS_PER_TERM = 8
_MOST_STARTS = 4096
# Fitting weights to more moments than this takes longer than the polish of a crowd.
_MANY_MOMENTS = 480
# A crowd has so many points for each moment, unless a step would take more operations than the
# second figure, or so many arrays of its values and normals would not fit in memory.
_CROWD, _MOST_OPERATIONS, _ARRAYS = 3, 5e10, 8
_FEWEST_PER_TERM = 4
_PROGRAM_WORK = 60.0  # nominal seconds


class Recovered(NamedTuple):
    """A support, and how it was found."""

    support: Support
    method: str
    order: int  # of the moments that it came from
    atoms: Atoms | None = None  # the rank test of a recovery program


def by_program(
    method: str, hierarchy: NodeHierarchy, target: Target, order: int | None, budget: Budget
) -> Recovered | Atoms:
    """Run one of the paper's programs at rising orders. On failure, return the last rank test."""
    first = max(target.relaxation.order, hierarchy.instance.least_order + 1)
    atoms, stop = Atoms((), False, None), budget.work + _PROGRAM_WORK
    for k in range(first, first + _ORDERS_TRIED) if order is None else [order]:
        if order is None and not (
            hierarchy.fits(k) and budget.work + hierarchy.nominal_seconds(k, 500) < stop
        ):
            break
        for atoms in _attempts(method, hierarchy, target, k, budget):
            if atoms.support is not None:
                return Recovered(atoms.support, method, k, atoms)
            if budget.expired or budget.work > stop:
                return atoms
    return atoms


def _attempts(
    method: str, hierarchy: NodeHierarchy, target: Target, order: int, budget: Budget
) -> Iterator[Atoms]:
    if method == "nie":
        return programs.nie(hierarchy, target, order, budget)
    return programs.christoffel(hierarchy, target, order, budget, trace=method != "christoffel")


def by_search(
    hierarchy: Survey, target: Target, budget: Budget, *, alone: bool = False
) -> tuple[Recovered, float]:
    """The highest maxima of the dual polynomial, weighted to match the moments; and the misfit.

    Unless the search is to work `alone`, other points may help out where the maxima fall short.
    """
    instance = hierarchy.instance
    if not alone and (count := crowd_size(instance)):
        crowd = draw_starts(hierarchy, total=count)
        if any(region.stepped.any() for region in instance.regions):
            crowd = maxima(instance, target.christoffel, crowd, budget, _DOUBT)[0]
        crowd = crowd._replace(weights=np.full(crowd.size, 1 / crowd.size))
        return Recovered(crowd, "search", target.relaxation.order), 0.0
    if not (isinstance(hierarchy, NodeHierarchy) or budget.is_coarse):
        # An exact match may take a point for each entry of M, far more than these clouds hold.
        size = min(len(instance.regressors) ** 2, 2 * _MOST_STARTS) // len(hierarchy.clouds)
        for part in range(len(hierarchy.clouds)):
            hierarchy.cloud(part, size)
    starts = draw_starts(hierarchy)
    support, misfit = starts.take(starts.parts < 0), np.inf
    reach = np.inf if alone else reach_of(starts)
    for _ in range(0 if budget.expired else _SEARCHES):
        found, heights = maxima(instance, target.christoffel, starts, budget, _DOUBT, reach)
        within = programs.MATCHED if alone else _NEAR_PEAK
        peaks = found.take(_highest(heights, within, plenty=starts.size / 4))
        if not alone and is_crowded(peaks, budget):
            # So many maxima are a fair sample of them, and the polish finds their weights sooner.
            support, misfit = peaks._replace(weights=np.full(peaks.size, 1 / peaks.size)), 0.0
            break
        before = misfit
        support, misfit = fit(target.relaxation, target.w, Support.join([support, peaks]))
        budget.work += 1e-9 * support.size**3
        # Where most starts end at the same few maxima, more starts would find no others.
        rich = alone or (starts.points.shape[1] > 2 and peaks.size > starts.size / 4)
        slow = misfit > (_PROGRESS if misfit > _CLOSE else _PROGRESS_IF_CLOSE) * before
        if misfit <= _EXACT or slow or not rich or budget.expired:
            break
        starts = draw_starts(hierarchy, support)
    singular = Polished.score(instance, support, np.inf).log_value == -np.inf
    if not alone and (singular or misfit > _FAR_OFF):
        # The maxima are too few, or the order too loose for them to carry its moments.
        support, misfit = fit(target.relaxation, target.w, Support.join([support, starts]))
    return Recovered(support, "search", target.relaxation.order), misfit


def reach_of(starts: Support) -> float:
    """In the plane every maximum has a start nearby, and the polish will finish the climb."""
    return 1.0 if starts.points.shape[1] == 2 else np.inf


def crowd_size(instance: Instance) -> int:
    """How many points a large problem's polish starts from; 0 if their weights are better fitted.

    With some points for each moment, the polish hardly meets a local maximum. From the maxima of
    the dual polynomial alone, it would end at one.
    """
    terms, pieces = len(instance.regressors), instance.domain.pieces
    entries = terms * (terms + 1) // 2
    if entries < _MANY_MOMENTS or len(pieces) > MOST_PARTS or not is_smooth(instance):
        return 0
    moments = min(entries, sum(piece.dimension(2 * instance.degree, entries) for piece in pieces))
    if moments < _MANY_MOMENTS:
        return 0
    size, n = len(instance.regressors.span), len(instance.domain.frame.half)
    each = 8 * _ARRAYS * (size + n * max(n, *(len(r.equality) for r in instance.regions)))
    most = min(_MOST_OPERATIONS / (4 * size**2), memory.limit(each * _CROWD * moments) / each)
    return int(max(min(_CROWD * moments, most), _FEWEST_PER_TERM * terms))


def _highest(heights: np.ndarray, spread: float, plenty: float) -> np.ndarray:
    """The maxima within `spread` of the top, or within the polynomial's accuracy if plenty are."""
    top = heights.max(initial=0.0)
    narrow = _NARROW * abs(top - 1) + _SAME_HEIGHT
    if np.count_nonzero(heights >= top - narrow) > plenty:
        spread = min(spread, narrow)
    return heights >= min(top, 1.0) - spread


def draw_starts(hierarchy: Survey, near: Support | None = None, total: int = 0) -> Support:
    """Fresh starts on each part: a `total`, or as many of its cloud as meet every maximum.

    In many variables, a cloud seldom comes near the corners that designs favour. So some starts
    are thrown outward, and some are `_variations` of a design that is `near`.
    """
    instance, rng = hierarchy.instance, hierarchy.rng
    wanted, starts = _STARTS_PER_TERM * len(instance.regressors.span), []
    for part, cloud in enumerate(hierarchy.clouds):
        count, n = min(len(cloud), _MOST_STARTS, max(128, wanted, len(cloud) // 2)), cloud.shape[1]
        if total:
            count = total // len(hierarchy.clouds)
            cloud = (
                spread(instance.regions[part], cloud, count, rng) if count > len(cloud) else cloud
            )
        points = rng.permutation(cloud)[:count]
        if n > 2:
            centre, thrown = cloud.mean(axis=0), points[::2]
            thrown[:] = centre + (thrown - centre) * rng.uniform(*_THROW, (len(thrown), 1))
            if near is not None and len(own := near.points[near.parts == part]):
                points[: count // 2] = _variations(own, points[: count // 2], rng)
            frame = instance.regions[part].frame
            points = points.clip(frame.outward(-_FARTHEST), frame.outward(_FARTHEST))
        starts.append(Support.on_part(part, points))
    joined = Support.join(starts)
    return joined.inside(instance) if n > 2 else joined


def _variations(known: np.ndarray, fresh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Known points with a few fresh coordinates; or with their axes reflected and shuffled.

    Where the problem has such a symmetry, the image of a maximum is one.
    """
    parents = known[rng.integers(len(known), size=len(fresh))]
    varied = np.where(rng.random(fresh.shape) > _REDRAWN / fresh.shape[1], parents, fresh)
    images = rng.permuted(parents, axis=1) * rng.choice([-1.0, 1.0], fresh.shape)
    varied[1::2] = images[1::2]
    return varied
