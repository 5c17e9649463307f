"""The regions and Table 2 of the paper, as data for the tests and scripts/reproduce-paper.

Y. De Castro, F. Gamboa, D. Henrion, R. Hess and J.-B. Lasserre, Approximate optimal designs for
multivariate polynomial regression, arXiv:1706.04059. The figures in TABLE are theirs.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

# The table gives two decimals of a coordinate and three of a weight, from a solver of its own.
COORDINATE_TOLERANCE = 0.008
WEIGHT_TOLERANCE = 0.001

REGIONS = {
    "wynn": [
        "x >= -sqrt(2)/4",
        "y >= -sqrt(2)/4",
        "x <= (y + sqrt(2))/3",
        "y <= (x + sqrt(2))/3",
    ],
    "ring": ["9*x^2 + 13*y^2 <= 7.3", "5*x^2 + 13*y^2 >= 2"],
    "moon": ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= 0.16"],
    "folium": ["-x*(x^2 - 2*y^2) - (x^2 + y^2)^2 >= 0"],
}


class Printed(NamedTuple):
    """A D-optimal design as the paper prints it."""

    region: str
    degree: int
    unique: bool  # whether every optimal design has this support
    rows: list[tuple[float, float, float]]  # x, y and the weight

    def differences(self, points: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """The largest differences in a coordinate and in a weight, with the points paired off."""
        rows = np.array(self.rows)
        distances = np.abs(rows[:, None, :2] - points).max(axis=2)
        theirs, ours = linear_sum_assignment(distances)
        return distances[theirs, ours].max(), np.abs(rows[theirs, 2] - weights[ours]).max()


# fmt: off
TABLE = [
    Printed("wynn", 1, unique=True, rows=[
        (-0.35, -0.35, 0.125), (-0.35, 0.35, 0.281), (0.35, -0.35, 0.281), (0.71, 0.71, 0.313),
    ]),
    Printed("wynn", 2, unique=True, rows=[
        (-0.35, -0.35, 0.163), (-0.35, 0.35, 0.165), (0.12, 0.12, 0.066), (0.35, -0.35, 0.165),
        (0.18, 0.53, 0.141), (0.53, 0.18, 0.141), (0.71, 0.71, 0.159),
    ]),
    Printed("wynn", 3, unique=True, rows=[
        (-0.35, -0.35, 0.095), (0.02, -0.35, 0.074), (-0.35, 0.02, 0.074), (0.35, -0.35, 0.096),
        (0.14, -0.12, 0.044), (-0.12, 0.14, 0.044), (-0.35, 0.35, 0.097), (0.45, -0.06, 0.088),
        (-0.06, 0.45, 0.088), (0.39, 0.39, 0.037), (0.61, 0.41, 0.084), (0.41, 0.61, 0.084),
        (0.71, 0.71, 0.097),
    ]),
    Printed("ring", 1, unique=False, rows=[
        (0.00, -0.75, 0.250), (-0.90, 0.00, 0.250), (0.90, 0.00, 0.250), (0.00, 0.75, 0.250),
    ]),
    Printed("ring", 2, unique=False, rows=[
        (-0.45, -0.65, 0.134), (-0.90, 0.00, 0.139), (0.00, -0.39, 0.093), (0.45, -0.65, 0.134),
        (-0.45, 0.65, 0.134), (0.00, 0.39, 0.093), (0.90, 0.00, 0.139), (0.45, 0.65, 0.134),
    ]),
    Printed("ring", 3, unique=False, rows=[
        (-0.64, -0.53, 0.085), (-0.90, 0.00, 0.088), (0.00, -0.75, 0.088), (-0.36, -0.32, 0.075),
        (0.00, -0.39, 0.005), (-0.64, 0.53, 0.085), (-0.36, 0.32, 0.075), (0.36, -0.32, 0.075),
        (0.64, -0.53, 0.085), (0.00, 0.39, 0.005), (0.36, 0.32, 0.075), (0.00, 0.75, 0.088),
        (0.90, 0.00, 0.088), (0.64, 0.53, 0.085),
    ]),
    Printed("moon", 1, unique=False, rows=[
        (-0.80, 0.00, 0.329), (0.07, -0.53, 0.305), (0.07, 0.53, 0.305), (0.33, -0.29, 0.031),
        (0.33, 0.29, 0.031),
    ]),
    Printed("moon", 2, unique=False, rows=[
        (-0.39, -0.57, 0.167), (-0.80, 0.00, 0.167), (-0.20, 0.00, 0.167), (0.29, -0.35, 0.167),
        (-0.39, 0.57, 0.167), (0.29, 0.35, 0.167),
    ]),
    Printed("moon", 3, unique=True, rows=[
        (-0.57, -0.47, 0.099), (-0.08, -0.59, 0.098), (-0.80, 0.00, 0.100), (-0.45, -0.18, 0.061),
        (-0.11, -0.30, 0.062), (-0.45, 0.18, 0.061), (0.33, -0.29, 0.099), (-0.57, 0.47, 0.099),
        (0.11, 0.00, 0.063), (-0.11, 0.30, 0.062), (-0.08, 0.59, 0.098), (0.33, 0.29, 0.099),
    ]),
    Printed("folium", 1, unique=True, rows=[
        (0.29, -0.55, 0.333), (-1.00, 0.00, 0.333), (0.29, 0.55, 0.333),
    ]),
    Printed("folium", 2, unique=True, rows=[
        (-1.00, 0.00, 0.167), (-0.60, -0.21, 0.166), (-0.60, 0.21, 0.166), (0.28, -0.56, 0.162),
        (0.21, -0.20, 0.088), (0.21, 0.20, 0.088), (0.28, 0.56, 0.162),
    ]),
    Printed("folium", 3, unique=True, rows=[
        (-1.00, 0.00, 0.100), (-0.77, -0.20, 0.099), (-0.77, 0.20, 0.099), (-0.45, 0.00, 0.077),
        (-0.14, 0.00, 0.033), (0.10, -0.41, 0.098), (0.29, -0.56, 0.099), (0.31, -0.35, 0.100),
        (0.10, 0.41, 0.098), (0.31, 0.35, 0.100), (0.29, 0.56, 0.099),
    ]),
]
# fmt: on
