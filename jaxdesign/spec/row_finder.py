"""Which row of a table a point is, give or take rounding."""

import numpy as np

# Of half a column's width, or of its typical size if that is less, as in a geometric series.
_TOLERANCE = 1e-9
# A number that was computed or printed is off by a few units in its last place.
_ROUNDING = 8 * float(np.finfo(float).eps)


class RowFinder:
    """A k-d tree over the rows, with each column in units of its own tolerance."""

    def __init__(self, table: np.ndarray) -> None:
        from scipy.spatial import KDTree  # Only a table needs it, and its import is slow.

        self._unit = np.array([_tolerance(column) for column in table.T])
        self._tree = KDTree(table / self._unit, balanced_tree=False)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """For points of shape (ℓ, n), the index of each one's row, or -1."""
        scaled, found = points / self._unit, np.full(len(points), -1)
        finite = np.isfinite(scaled).all(axis=1)
        distances, rows = self._tree.query(scaled[finite], p=np.inf, distance_upper_bound=1.0)
        found[finite] = np.where(np.isfinite(distances), rows, -1)
        return found


def _tolerance(column: np.ndarray) -> float:
    sizes = np.abs(column[column != 0])
    if not len(sizes):
        return _ROUNDING
    half_width = column.max() / 2 - column.min() / 2  # The whole width may overflow.
    typical = np.quantile(sizes, 0.5, method="lower")
    return float(_TOLERANCE * min(half_width or typical, typical) + _ROUNDING * sizes.max())
