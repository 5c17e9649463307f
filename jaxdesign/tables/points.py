"""Points in memory, as arrays of floats in which a category is the index of its label."""

from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.tables.labels import LabelReader, LabelsByAxis


def read_points(
    points: Any, variables: tuple[str, ...], labels: LabelsByAxis, *, strict: bool = True
) -> np.ndarray:
    """Points as floats of shape (..., n). Named columns are matched to the variables by name.

    A named column holds labels. Elsewhere text is a label and a number is an index. One that the
    category lacks is refused, or if not `strict` is left for the caller to find outside the space.
    """
    n = len(variables)
    named = set(variables) <= set(getattr(points, "columns", ()))
    if named:
        points = points[list(variables)]
    try:
        array = np.asarray(points)
        if labels and (named or array.dtype.kind in "OU"):
            cells = _shaped(np.array(points, dtype=object), variables)
            array = _with_indices(cells, variables, labels, named, strict)
        array = _shaped(array.astype(float, casting="same_kind"), variables)
    except InputError:
        raise
    except (TypeError, ValueError):
        kinds = "real numbers or labels" if labels else "real numbers"
        raise InputError(f"The points must be {kinds}, in rows of length {n}.") from None
    for axis, names in labels.items() if strict else ():
        column = array[..., axis].ravel()
        for row in np.flatnonzero(~np.isin(column, np.arange(len(names))))[:1]:
            raise InputError(
                f"Row {row + 1} has {variables[axis]} = {column[row]:g}. In an array a category is "
                f"the index of its label, here a whole number from 0 to {len(names) - 1}."
            )
    return array


def _shaped(array: np.ndarray, variables: tuple[str, ...]) -> np.ndarray:
    if len(variables) == 1 and array.ndim < 2:
        return array[..., None]
    if array.shape[-1:] != (len(variables),):
        raise InputError(
            f"The points have shape {array.shape}. Give one column for each of "
            f"{', '.join(variables)}."
        )
    return array


def _with_indices(
    cells: np.ndarray, variables: tuple[str, ...], labels: LabelsByAxis, named: bool, strict: bool
) -> np.ndarray:
    rows = cells.reshape(-1, len(variables))
    for axis, names in labels.items():
        reader = LabelReader(names)
        for row, cell in enumerate(rows[:, axis]):
            if named or isinstance(cell, str):
                try:
                    rows[row, axis] = reader.index(cell) if strict or reader.matches(cell) else -1
                except InputError as error:
                    raise InputError(f"Row {row + 1}, column {variables[axis]!r} {error}") from None
    return np.array(rows.tolist()).reshape(cells.shape)
