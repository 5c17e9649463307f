"""Points in memory, as arrays of floats."""

from typing import Any

import numpy as np

from jaxdesign.errors import InputError


def read_points(points: Any, variables: tuple[str, ...]) -> np.ndarray:
    """Points as floats of shape (..., n). Named columns are matched to the variables by name."""
    n = len(variables)
    if set(variables) <= set(getattr(points, "columns", ())):
        points = points[list(variables)]
    try:
        array = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"The points must be real numbers, in rows of length {n}.") from None
    if n == 1 and array.ndim < 2:
        return array[..., None]
    if array.shape[-1:] != (n,):
        raise InputError(
            f"The points have shape {array.shape}. Give one column for each of "
            f"{', '.join(variables)}."
        )
    return array
