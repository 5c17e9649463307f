"""Spaces with a parameter r, and central differences of `solve` in it."""

import numpy as np

import jaxdesign as jd

MOON = jd.Space(
    ["x", "y"], ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= r^2"], parameters={"r": 0.45}
)
WYNN = jd.Space(
    ["x", "y"],
    ["x >= -sqrt(2)/4", "y >= -sqrt(2)/4", "x <= (y + r)/3", "y <= (x + sqrt(2))/3"],
    parameters={"r": 1.4},
)
SPHERE = jd.Space(["x", "y", "z"], ["x^2 + y^2 + z^2 == r^2"], parameters={"r": 1.0})
INTERVAL = jd.Space({"x": ("c - a", "c + a")}, parameters={"a": 1.0, "c": 0.0})

_STEP = 1e-4


def differences(problem, r, *names):
    """The derivative in r of each named attribute of the optimal design."""
    above, below = (problem.solve({"r": r + step}) for step in (_STEP, -_STEP))
    return [(getattr(above, name) - getattr(below, name)) / (2 * _STEP) for name in names]


def assert_close(found, expected, tolerance):
    """Relative to the largest expected entry."""
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()
