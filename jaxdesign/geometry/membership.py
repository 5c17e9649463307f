"""Whether points lie in a space, to a tolerance that follows its width along each axis."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxdesign.errors import EmptySpaceError, UnboundedSpaceError
from jaxdesign.geometry.bounding import bound
from jaxdesign.geometry.constraints import rules_of
from jaxdesign.spec import rounding
from jaxdesign.spec.meeting import chosen, meet_all
from jaxdesign.spec.part import Part

# A point counts as inside if moving each coordinate by this share of the width would bring it in.
MEMBERSHIP_TOLERANCE = 1e-9
# A coordinate far from 0 for its range is also off by a few units in its last place.
_ROUNDING = 8 * float(np.finfo(float).eps)
# A variable that has one value, or no bound, has this share of its size for a width, or of 1.
_NO_WIDTH = 1e-3


def contains(
    parts: Sequence[Part], points: np.ndarray, parameters: Mapping[str, float]
) -> np.ndarray:
    """Booleans of shape (...) for points of shape (..., n): whether each lies in some part."""
    shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
    if parts[0].table is not None:
        return _in_table(parts[0], points, parameters).reshape(shape)
    inside = np.zeros(len(points), dtype=bool)

    def try_parts(widths: Sequence[np.ndarray | None]) -> None:
        for part, own in zip(parts, widths, strict=True):
            if (undecided := ~inside).any():
                inside[undecided] = _in_part(part, points[undecided], own, parameters)

    with np.errstate(all="ignore"):  # A point that overflows is outside, which is no error.
        try_parts([None] * len(parts))
        if not inside.all():
            try_parts(_widths(parts, points.shape[1], parameters))
    return inside.reshape(shape)


def _in_part(
    part: Part, points: np.ndarray, widths: np.ndarray | None, parameters: Mapping[str, float]
) -> np.ndarray:
    """Without `widths`, only the rounding of the coordinates is forgiven."""
    points, sizes = points.copy(), np.abs(points)
    lengths = 0 * sizes if widths is None else _NO_WIDTH * np.maximum(sizes, 1.0)
    if widths is not None:
        lengths = np.where(widths > 0, widths, lengths)
    steps = MEMBERSHIP_TOLERANCE * lengths + _ROUNDING * sizes
    inside = np.isfinite(points).all(axis=-1)
    # A coordinate near a level stands for that level, which then meets a constraint or does not.
    for axis, levels in part.levels.items():
        nearest = rounding.nearest(levels, points[:, axis])
        level, gaps = np.array(levels)[nearest], np.diff(levels, prepend=-np.inf, append=np.inf)
        # The small levels of a geometric series are told apart on their own scale.
        own = np.maximum(np.abs(level), np.minimum(gaps[nearest], gaps[nearest + 1]))
        near = np.minimum(steps[:, axis], (MEMBERSHIP_TOLERANCE + _ROUNDING) * own)
        inside &= np.abs(points[:, axis] - level) <= near
        points[:, axis], steps[:, axis] = level, rounding.doubt(levels, level)
    return meet_all(part, inside, points, steps, parameters)


def _in_table(part: Part, points: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
    """A point near a row stands for that row, which the constraints then choose or do not."""
    assert part.table is not None
    with np.errstate(all="ignore"):
        rows = part.row_finder(points)
    inside = rows >= 0
    inside[inside] = chosen(part, part.table[rows[inside]], parameters)
    return inside


def _widths(parts: Sequence[Part], n: int, parameters: Mapping[str, float]) -> list[np.ndarray]:
    """Each part's along each axis, or the whole space's where it is flat; 0 if that has none."""
    key = tuple(parameters.items())
    for part in parts:
        if key not in part.known_ends:
            part.known_ends.clear()
            part.known_ends[key] = _ends(part, n, parameters)
    lows, highs = np.array([part.known_ends[key] for part in parts]).swapaxes(0, 1)

    def width(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        real = np.isfinite(high - low) & (high - low > _ROUNDING * np.abs(high))
        return np.where(real, high - low, 0.0)

    own, whole = width(lows, highs), width(lows.min(axis=0), highs.max(axis=0))
    return list(np.where(own > 0, own, whole))


def _ends(part: Part, n: int, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the solver's box; or, if it finds none, of the plain ranges."""
    [(_, rules)] = rules_of([part], parameters)
    try:
        box = bound(rules, part.levels, ["x"] * n)
    except (EmptySpaceError, UnboundedSpaceError):
        low, high = np.array([part.plain_range(axis) for axis in range(n)]).T
        return low, high
    return box.low, box.high
