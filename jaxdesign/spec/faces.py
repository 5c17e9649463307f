"""`Space.at_most`: the faces of a part on which at most k of some variables differ from 0."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxdesign.spec import rounding
from jaxdesign.spec.outline import Outline
from jaxdesign.spec.part import Part


def is_zero(values: np.ndarray) -> np.ndarray:
    """Which levels or cells are 0, as `np.linspace` or a sum may have rounded it."""
    return np.abs(values) <= rounding.doubt((values.min(), values.max()), values)


@dataclass(frozen=True)
class Faces:
    """The faces of one part, which can be counted before they are listed."""

    outline: Outline
    free: Sequence[str]  # the variables that may be 0 or not; those with levels come first
    zeros: Mapping[str, float]  # of those with levels, the level that is 0
    budget: int  # how many of the free ones may differ from 0

    @classmethod
    def of(cls, outline: Outline, part: Part, axes: Mapping[str, int], k: int) -> "Faces":
        """`axes` gives the position of each variable that counts."""
        zeros, continuous = {}, []
        for name, axis in axes.items():
            low, high = part.plain_range(axis)
            levels = np.array(part.levels.get(axis, [0.0]))
            at_zero = levels[is_zero(levels)]
            if not (len(at_zero) and low <= 0 <= high):
                k -= 1
            elif low < high and axis not in part.levels:
                continuous.append(name)
            elif low < high and len(levels) > 1:
                zeros[name] = float(at_zero[np.abs(at_zero).argmin()])
        return cls(outline, [*zeros, *continuous], zeros, min(k, len(zeros) + len(continuous)))

    @property
    def count(self) -> int:
        return math.comb(len(self.free), self.budget) if self.budget >= 0 else 0

    def __iter__(self) -> Iterator[Outline]:
        """A face for each choice of the active variables.

        An active variable that comes before an inactive one loses its level 0: a point with 0
        there lies on the face that activates the later one instead. So no level is in two faces.
        """
        for active in itertools.combinations(self.free, self.budget) if self.count else ():
            inactive = [name for name in self.free if name not in active]
            levels = dict(self.outline.levels)
            for name in self.free[: self.free.index(inactive[-1]) + 1] if inactive else ():
                if (zero := self.zeros.get(name)) is not None:
                    levels[name] = tuple(v for v in levels[name] if (v != zero) == (name in active))
            fixed = (f"{name} == 0" for name in inactive if name not in self.zeros)
            yield Outline(self.outline.texts, levels).where(*fixed)
