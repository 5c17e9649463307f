"""Variables that the constraints hold at one value without an equality that says so.

With a + b == 0.7, b >= 0.7 and a >= 0, a box of floats leaves a the width 1e-16. That could be a
range in small units. But b has no room between two floats, and with 7/10 put in for it, a is 0.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from jaxdesign.algebra.exact import degree_of, fixed, shifted, vanishing
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.varieties import normal_form
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.constraints import plain_bound
from jaxdesign.geometry.enclosure import Enclosure, enclose
from jaxdesign.spec import rounding
from jaxdesign.spec.polynomial import Terms

# A range of this many units in the last place is the rounding of its ends. A frame calls it flat.
_ULPS = 8
_DIGITS = 14  # So few leave at most one decimal in such a range.


def pins(
    inequalities: Sequence[Terms],
    equalities: Sequence[Terms],
    box: Enclosure,
    stepped: Mapping[int, Fraction],
) -> dict[int, Fraction]:
    """The value of each variable that has only one, but for the `stepped`, given by a level."""
    found, n = dict[int, Fraction](), len(box.low)
    while box.proved:
        room = thin(box)
        fresh = [a for a in np.flatnonzero(box.high - box.low <= room).tolist() if a not in found]
        found |= {a: stepped.get(a, _meant(box.low[a], box.high[a])) for a in fresh}
        if all(box.low[axis] == box.high[axis] == found[axis] for axis in fresh):
            break
        # Constraints that are left with no variable held up to rounding, or the box were empty.
        above, level = (
            list(filter(axes_of, (fixed(p, found) for p in own)))
            for own in (inequalities, equalities)
        )
        try:
            box = enclose(above, level + [vanishing([Fraction(0)], a, n) for a in found], ["x"] * n)
        except EmptySpaceError:
            break
    return {axis: value for axis, value in found.items() if axis not in stepped}


def thin(box: Enclosure) -> np.ndarray:
    """The width of each axis up to which it is all rounding."""
    return _ULPS * np.spacing(np.maximum(np.abs(box.low), np.abs(box.high)))


def unstated(
    pinned: Mapping[int, Fraction],
    equalities: list[Terms],
    settled: Mapping[int, Fraction],
    n: int,
) -> list[Terms]:
    """The equalities that pins add. `settled` has the variables with one level.

    A variable that the others determine gets none, since rounding could make the two disagree.
    """
    lines = {axis: (value, Fraction(1)) for axis, value in pinned.items()}
    # A curved equality determines its variables too, unless it has a multiple root at the pins.
    simple = (h for h in equalities if degree_of(h) > 1 and min(map(sum, shifted(h, lines))) < 2)
    curved = frozenset().union(*map(axes_of, simple))
    wanted = pinned.keys() - curved - _stated(equalities)
    known = [h for h in equalities if degree_of(h) == 1]
    known += [vanishing([value], axis, n) for axis, value in settled.items()]
    added: list[Terms] = []
    for axis in sorted(wanted):
        if axis not in _stated(normal_form(known + added) or []):
            added.append(vanishing([pinned[axis]], axis, n))
    return added


def _stated(equalities: list[Terms]) -> set[int]:
    return {bound[0] for bound in map(plain_bound, equalities) if bound}


def _meant(low: float, high: float) -> Fraction:
    """The decimal or the simple fraction in a range that is all rounding."""
    middle = float(low / 2 + high / 2)
    typed = float(f"{middle:.{_DIGITS}g}")
    middle = typed if low <= typed <= high else middle
    return rounding.meant((middle, middle), middle)
