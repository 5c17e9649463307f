"""What an error in the I criterion's uniform moments can cost a design."""

import numpy as np

from jaxdesign.geometry.integration.plan import CONFIDENCE
from jaxdesign.options import Options


def efficiency(ratio: float, error: float | None, tol: float = Options.tol) -> float:
    """A lower bound on the efficiency under the true moments, from that under the integrated ones.

    With the dual B² and moments K, the ratio is cos²θ for the angle θ between M^½·B and M^-½·K^½,
    or less. If K is within 1 ± ε, that turns the second by an angle φ with

        sin φ = (√(1 + ε) − √(1 − ε)) / (√(1 + ε) + √(1 − ε)) ≈ ε / 2      (Kantorovich),

    which leaves cos²(θ + φ). So an optimal design loses about ε² / 4. While one standard error
    costs less than `tol`, the integration counts as exact.
    """
    if not error or (error / CONFIDENCE) ** 2 / 4 <= tol or not 0 < ratio <= 1:
        return ratio
    if not error < 1:
        return 0.0
    angle = np.arccos(np.sqrt(ratio)) + np.arcsin(np.tan(np.arcsin(error) / 2))
    return float(np.cos(min(angle, np.pi / 2)) ** 2)


def widened(bound: float, value: float, error: float | None) -> float:
    """The bound for a sheet or a score, such that value / bound is its `efficiency`."""
    ratio = value / bound
    if (least := efficiency(ratio, error)) == ratio:
        return bound
    return value / least if least > 0 else np.inf
