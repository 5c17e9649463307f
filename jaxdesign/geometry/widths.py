"""The width of a part along each axis, which is the scale of "in the space"."""

from collections.abc import Mapping

import numpy as np

from jaxdesign.errors import EmptySpaceError, UnboundedSpaceError
from jaxdesign.geometry.bounding import bound
from jaxdesign.geometry.constraints import rules_of
from jaxdesign.spec.part import Part


def ends(part: Part, n: int, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the solver's box; or, if it finds none, of the plain ranges."""
    [(_, rules)] = rules_of([part], parameters)
    try:
        box = bound(rules, part.levels, ["x"] * n)
    except (EmptySpaceError, UnboundedSpaceError):
        low, high = np.array([part.plain_range(axis) for axis in range(n)]).T
        return low, high
    return box.low, box.high
