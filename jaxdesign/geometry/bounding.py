"""The box of a part, which may have levels as well as constraints."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from jaxdesign.algebra.exact import vanishing
from jaxdesign.algebra.groups import tied
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.combinations import Levels, combinations
from jaxdesign.geometry.constraints import Rule
from jaxdesign.geometry.enclosure import Enclosure, enclose
from jaxdesign.geometry.enclosure.box import above, below
from jaxdesign.geometry.pins import pins, thin
from jaxdesign.spec import rounding
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.scalars import exact

# Exact algebra on the polynomial that vanishes on more levels than this takes minutes.
MOST_ROOTS = 100
# Listing this many combinations of tied levels takes some tens of milliseconds.
_MOST_LISTED = 20_000
# Each round moves the ends of a variable inward to its levels, which rarely moves others again.
_ROUNDS = 4


def bound(
    rules: Sequence[Rule], levels: Levels, names: Sequence[str], claim: Enclosure | None = None
) -> Enclosure:
    """A box around a part, whose ends on an axis with levels are levels.

    A `claim` is returned in its place, and counts as proved only if it holds the box found.
    """
    box = _around_levels(rules, levels, names) if levels else _enclose(rules, [], [], names)
    box = _pinned(rules, levels, box)
    if claim is None:
        return box
    pinned = box.pins
    if levels and not _holds(claim, box) and max(map(len, levels.values())) <= MOST_ROOTS:
        # A claim may rest on exact algebra with all the constraints, those on levels alone too.
        with suppress(EmptySpaceError):
            box = _between_levels(rules, levels, levels, names, box)
    return Enclosure(claim.low, claim.high, box.proved and _holds(claim, box), pinned)


def bound_rows(rows: np.ndarray, claim: Enclosure | None = None) -> Enclosure:
    """The least box around a table's rows, or the `claim`, which is proved if it holds them."""
    if not len(rows):
        raise EmptySpaceError
    box = Enclosure(rows.min(axis=0), rows.max(axis=0), True)
    return box if claim is None else Enclosure(claim.low, claim.high, _holds(claim, box))


def within(levels: Levels, box: Enclosure) -> dict[int, tuple[float, ...]]:
    """The levels that the box does not rule out."""
    kept = {}
    for axis, own in levels.items():
        first = np.searchsorted(own, box.low[axis])
        kept[axis] = own[first : np.searchsorted(own, box.high[axis], "right")]
    if not all(kept.values()):
        raise EmptySpaceError
    return kept


def _pinned(rules: Sequence[Rule], levels: Levels, box: Enclosure) -> Enclosure:
    """The box with its pins, and as tight around them as floats allow."""
    n, possible = len(box.low), within(levels, box)
    if len(levels) == n:
        return box
    ranged = [rule for rule in rules if not rule.axes <= levels.keys()]
    ranges = [s for a, own in possible.items() for s in _range(a, n, own, levels[a], widened=False)]
    inequalities = ranges + [rule.terms for rule in ranged if not rule.is_equality]
    first = {axis: rounding.meant(levels[axis], own[0]) for axis, own in possible.items()}
    found = pins(inequalities, [rule.terms for rule in ranged if rule.is_equality], box, first)
    low, high = box.low.copy(), box.high.copy()
    for axis, value in found.items():
        if high[axis] - low[axis] > thin(box)[axis]:
            low[axis], high[axis] = below(value), above(value)
    return Enclosure(low, high, box.proved, found)


def _around_levels(rules: Sequence[Rule], levels: Levels, names: Sequence[str]) -> Enclosure:
    """List the levels that constraints tie only to each other, and take the rest as ranges."""
    n, possible = len(names), dict(levels)
    on_levels = [rule for rule in rules if rule.axes and rule.axes <= levels.keys()]
    unlisted: set[int] = set()
    for group in tied((rule.axes for rule in on_levels), levels):
        if among := [rule for rule in on_levels if rule.axes <= set(group)]:
            points = combinations({axis: levels[axis] for axis in group}, among, n, _MOST_LISTED)
            if points is None:
                unlisted.update(group)
            elif not len(points):
                raise EmptySpaceError
            else:
                possible |= {
                    a: tuple(np.unique(points[:, i]).tolist()) for i, a in enumerate(group)
                }
    rest = [r for r in rules if not r.axes or not r.axes <= levels.keys() - unlisted]
    for _ in range(_ROUNDS):
        ranges = [
            side
            for axis, own in possible.items()
            for side in _range(axis, n, own, levels[axis], widened=axis in unlisted)
        ]
        box = _enclose(rest, ranges, [], names)
        before, possible = possible, _near(possible, levels, box)
        if possible == before:
            break
    ranged = [rule for rule in rules if not rule.axes <= levels.keys()]
    mixed = {axis: possible[axis] for rule in ranged for axis in rule.axes if axis in levels}
    if 0 < sum(map(len, mixed.values())) <= MOST_ROOTS:
        box = _between_levels(ranged, mixed, levels, names, box)
        possible = _near(possible, levels, box)
    for axis, own in possible.items():
        box.low[axis], box.high[axis] = below(exact(own[0])), above(exact(own[-1]))
    return box


def _near(possible: Levels, every: Levels, box: Enclosure) -> dict[int, tuple[float, ...]]:
    """Those of the possible levels that are in the box, or as near to it as they are in doubt."""
    margins = np.zeros(len(box.low))
    for axis, own in possible.items():
        margins[axis] = rounding.doubt(every[axis], np.array([own[0], own[-1]])).max()
    return within(possible, Enclosure(box.low - margins, box.high + margins, box.proved))


def _range(
    axis: int, n: int, possible: tuple[float, ...], every: tuple[float, ...], *, widened: bool
) -> list[Terms]:
    """The two inequalities that hold a variable between its first and last possible level."""
    ends = (possible[0], possible[-1])
    low, high = (rounding.meant(every, end) for end in ends)
    if widened:
        margin = Fraction(rounding.doubt(every, np.array(ends)).max())
        low, high = low - margin, high + margin
    return [vanishing([low], axis, n), {e: -c for e, c in vanishing([high], axis, n).items()}]


def _between_levels(
    rules: Sequence[Rule], possible: Levels, every: Levels, names: Sequence[str], box: Enclosure
) -> Enclosure:
    """The box narrowed by the gaps between levels, through the polynomials that vanish on them."""
    zeros = [
        vanishing([rounding.meant(every[axis], level) for level in own], axis, len(names))
        for axis, own in possible.items()
    ]
    others = (item for item in every.items() if item[0] not in possible)
    ranges = [side for a, own in others for side in _range(a, len(names), own, own, widened=False)]
    finer = _enclose(rules, ranges, zeros, names)
    if not finer.proved:
        return box
    if not box.proved:
        return finer
    return Enclosure(np.maximum(box.low, finer.low), np.minimum(box.high, finer.high), True)


def _enclose(
    rules: Sequence[Rule], inequalities: list[Terms], equalities: list[Terms], names: Sequence[str]
) -> Enclosure:
    return enclose(
        inequalities + [rule.terms for rule in rules if not rule.is_equality],
        equalities + [rule.terms for rule in rules if rule.is_equality],
        names,
    )


def _holds(outer: Enclosure, inner: Enclosure) -> bool:
    return bool((outer.low <= inner.low).all() and (inner.high <= outer.high).all())
