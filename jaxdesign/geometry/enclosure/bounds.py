"""The order in which the rules are tried: the cheap ones first, the rest only where needed."""

from collections.abc import Sequence
from math import inf

from jaxdesign.algebra.exact import Poly
from jaxdesign.geometry.enclosure.box import Box, Enclosure, empty_space
from jaxdesign.geometry.enclosure.consequences import consequences
from jaxdesign.geometry.enclosure.ellipsoid import narrow_ellipsoid
from jaxdesign.geometry.enclosure.grid import subdivide_box
from jaxdesign.geometry.enclosure.growth import narrow_by_growth
from jaxdesign.geometry.enclosure.guess import guess_enclosure, unbounded_space
from jaxdesign.geometry.enclosure.integers import (
    as_inequalities,
    axes_of,
    degree,
    expansion,
    negate,
    tractable,
)
from jaxdesign.geometry.enclosure.limits import (
    GENERATIONS,
    MAX_ROUNDS,
    POLYTOPE_WORK,
    PRUNING_CELLS,
    Work,
)
from jaxdesign.geometry.enclosure.probes import is_tight
from jaxdesign.geometry.enclosure.propagation import narrow_linear, narrow_polynomial, narrow_range
from jaxdesign.geometry.enclosure.simplex import narrow_polytope
from jaxdesign.spec.polynomial import Terms


def enclose(
    inequalities: Sequence[Terms], equalities: Sequence[Terms], names: Sequence[str]
) -> Enclosure:
    """A box around the set where every inequality is >= 0 and every equality is 0.

    Raises EmptySpaceError if the set is proved empty, and UnboundedSpaceError if a variable runs
    away, or if it has no proved bound and no feasible point is found.
    """
    polys = as_inequalities(inequalities, equalities)
    box = Box([-inf] * len(names), [inf] * len(names))
    ranges, linear, curved = _sort_and_apply_ranges(polys, box)
    is_least = _narrow_quickly(linear, curved, box)
    if not box.open_axes() and (is_least or is_tight(linear + curved, box)):
        return box.enclosure()

    if not curved and (not linear or narrow_polytope(linear, box, Work(POLYTOPE_WORK))):
        if box.open_axes():
            raise unbounded_space(box.open_axes(), names)
        return box.enclosure()

    _narrow_thoroughly(tractable(linear + curved), ranges, box)
    if not box.open_axes():
        return box.enclosure()
    if unused := sorted(set(box.open_axes()).difference(*map(axes_of, linear + curved))):
        raise unbounded_space(unused, names)
    return guess_enclosure(polys, box, names)


def _sort_and_apply_ranges(
    polys: Sequence[Poly], box: Box
) -> tuple[list[Poly], list[Poly], list[Poly]]:
    """The ranges, the other linear constraints and the curved ones. Constants are only checked."""
    ranges, linear, curved = [], [], []
    for poly in polys:
        leading = max(poly, key=len)
        if len(leading) > 1:
            curved.append(poly)
        elif len(poly) - (() in poly) > 1:
            linear.append(poly)
        elif leading:
            narrow_range(poly, leading[0], box)
            ranges.append(poly)
        elif poly[()] < 0:
            raise empty_space()
    return ranges, linear, curved


def _narrow_quickly(linear: list[Poly], curved: list[Poly], box: Box) -> bool:
    """Apply each ellipsoid and linear constraint once, and say whether the box is the least."""
    uncut = {axis for axis, low in enumerate(box.low) if low == -inf and box.high[axis] == inf}
    work = Work()
    ellipsoids = [p for p in curved if degree(p) == 2 and narrow_ellipsoid(p, box, work)]
    for poly in linear:
        narrow_linear(poly, box)
    if not curved:
        return not linear or _is_single(linear)
    return (
        not linear
        and bool(ellipsoids)
        and _is_single(curved)
        and uncut.issuperset(axes_of(curved[0]))
    )


def _is_single(polys: list[Poly]) -> bool:
    """Whether these are one inequality, or the two signs of one equality."""
    return len(polys) == 1 or (len(polys) == 2 and polys[0] == negate(polys[1]))


def _narrow_thoroughly(polys: list[Poly], ranges: list[Poly], box: Box) -> None:
    """Propagate, derive consequences until the box is finite, and prune it until it is tight."""
    known, work = list(polys), Work()
    if polys and not box.open_axes() and _prune(polys, box, work):
        return
    work = Work()
    _propagate(known, box, work)
    _narrow_open_axes(known, box, work)
    for _ in range(GENERATIONS):
        if not box.open_axes():
            break
        derived = _derive(known, ranges, box, work)
        _narrow_open_axes(derived, box, work)
        known += derived
        _propagate(known, box, work)
    work = Work()
    if polys and not _prune(polys, box, work) and known == polys:
        # Cells meet constraints one at a time, so they miss what only a combination shows.
        before = box.copy()
        known += _derive(known, ranges, box, work)
        if box.improves_on(before):
            _propagate(known, box, work)
            _prune(polys, box, work)


def _derive(known: list[Poly], ranges: list[Poly], box: Box, work: Work) -> list[Poly]:
    """One more generation of consequences, each applied once."""
    _, linear, curved = _sort_and_apply_ranges(consequences(known + ranges, work), box)
    for poly in curved:
        if degree(poly) == 2:
            narrow_ellipsoid(poly, box, work)
    return linear + curved


def _narrow_open_axes(polys: Sequence[Poly], box: Box, work: Work) -> None:
    """Try the leading form of each constraint that has a variable with no bound yet."""
    for poly in polys:
        before = box.copy()
        if not all(map(box.is_bounded, axes_of(poly))) and work.spend(_cost(poly)):
            narrow_by_growth(poly, box, work)
        if box != before:
            _propagate(polys, box, work)


def _propagate(polys: Sequence[Poly], box: Box, work: Work) -> None:
    linear = [poly for poly in polys if degree(poly) == 1]
    curved = [(poly, _cost(poly)) for poly in polys if degree(poly) > 1]
    for _ in range(MAX_ROUNDS):
        before = box.copy()
        for poly in linear:
            narrow_linear(poly, box)
        for poly, cost in curved:
            if work.spend(cost):
                narrow_polynomial(poly, box)
        if len(linear) > 1 and not box.improves_on(before):
            narrow_polytope(linear, box, work)
        if not box.improves_on(before):
            return


def _prune(polys: Sequence[Poly], box: Box, work: Work) -> bool:
    """Shrink the box to the cells that survive subdivision, and say whether it is known tight."""
    for _ in range(MAX_ROUNDS):
        if not box.open_axes() and is_tight(polys, box):
            return True
        grid = subdivide_box(polys, box, PRUNING_CELLS, work)
        if not len(grid.cells):
            raise empty_space()
        before, hull = box.copy(), grid.hull(box)
        box.low, box.high = hull.low, hull.high
        if not box.improves_on(before):
            break
    return False


def _cost(poly: Poly) -> int:
    """The work of shifting a constraint and solving it for each of its variables."""
    return (len(axes_of(poly)) + 1) * (100 + 3 * expansion(poly) + degree(poly) ** 3 // 10)
