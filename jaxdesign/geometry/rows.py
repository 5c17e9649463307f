"""The rows of a piece's region: its constraints and levels, in the coordinates of its own box."""

from fractions import Fraction

import numpy as np

from jaxdesign.algebra.exact import largest, vanishing
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.geometry.holes import holes
from jaxdesign.geometry.region import LevelTable, Region
from jaxdesign.spec import rounding
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Terms

# Where a polynomial's slope at a root is below this, the root cannot be found to 13 digits.
_GENTLE = 0.03
# A region has polynomials for its levels while they have this many roots, on one axis and in
# all. Past the first no digit of their values is left, and their cost grows with the square of
# the second.
_WRITTEN_ROOTS, _ALL_WRITTEN_ROOTS = 32, 128


def region(
    part: Part,
    inequalities: list[Terms],
    equalities: list[Terms],
    levels: dict[int, tuple[float, ...]],
    box: Enclosure,
    whole: Frame,
) -> Region:
    """The region within the box. `whole` is the frame of the space."""
    n, own = len(box.low), Frame.around(box.low, box.high)
    shifted = [own.shift(terms) for terms in inequalities + written(part, levels, n) + equalities]
    plain = Region(
        Frame(whole.inward(own.centre), own.half / whole.half),
        Polynomials.stack(shifted, n, unit=True),
        np.arange(len(shifted)) >= len(inequalities),
        holes=holes(shifted[: len(inequalities)], len(shifted)),
    )
    constrained = frozenset().union(*map(axes_of, inequalities + equalities))
    axes, table = np.zeros((len(shifted), n)), {}
    for row, (axis, values) in enumerate(levels.items(), start=len(inequalities)):
        every, centre, half = part.levels[axis], own.centre[axis], own.half[axis]
        offsets = np.array(values) - centre
        if axis in constrained:
            offsets = np.array([rounding.meant(every, v) - Fraction(centre) for v in values], float)
        local = offsets / half
        # Repeats make the table as long at any parameter values, so that it can be batched.
        table[axis] = np.append(local, np.full(len(every) - len(local), local[-1]))
        if not shifted[row] or _least_slope(shifted[row], axis, local) < _GENTLE:
            axes[row, axis] = 1.0
    if not levels:
        return plain
    return plain._replace(axes=axes if axes.any() else None, levels=LevelTable.of(table, n))


def zeros(part: Part, axis: int, levels: tuple[float, ...], n: int) -> Terms:
    """The polynomial that vanishes on these levels of an axis, as they were meant."""
    return vanishing([rounding.meant(part.levels[axis], level) for level in levels], axis, n)


def written(part: Part, levels: dict[int, tuple[float, ...]], n: int) -> list[Terms]:
    """For each axis with levels the polynomial that vanishes on them, or 0 if it is too large."""
    few = {axis for axis, own in levels.items() if len(own) <= _WRITTEN_ROOTS}
    if sum(len(levels[axis]) for axis in few) > _ALL_WRITTEN_ROOTS:
        few = set()
    return [zeros(part, axis, own, n) if axis in few else {} for axis, own in levels.items()]


def _least_slope(terms: Terms, axis: int, roots: np.ndarray) -> float:
    """The least slope of a polynomial in one variable at its roots, over its largest term."""
    size, coefficients = largest(terms), np.zeros(len(roots) + 1)
    for exponent, coefficient in terms.items():
        coefficients[-1 - exponent[axis]] = coefficient / size
    return float(np.abs(np.polyval(np.polyder(coefficients), roots)).min())
