"""The unit simplex, ball and sphere, by their classical orthogonal polynomials.

Each is a stack of shrunken copies of the same shape in one dimension less. So its polynomials
are those of that shape, times Jacobi polynomials in the height (Koornwinder's construction).
"""

from math import factorial, gamma, pi

import numpy as np
from scipy.special import eval_jacobi, roots_jacobi

from jaxdesign.geometry.integration.law import SAMPLE_SIZE, Law, Plan, discrete


def simplex(plan: Plan, k: int) -> Law:
    """y >= 0 with Σy <= 1, in k coordinates."""
    law = Law.origin(plan)
    for j in range(k):
        law = _stack(plan, law, j, 0.0, curved=False)
    return law._replace(mass=1 / factorial(k))


def ball(plan: Plan, k: int) -> Law:
    """‖y‖ <= 1, in k coordinates."""
    law = Law.origin(plan)
    for j in range(k):
        law = _stack(plan, law, j / 2, j / 2, curved=True)
    return law._replace(mass=pi ** (k / 2) / gamma(k / 2 + 1))


def sphere(plan: Plan, k: int) -> Law:
    """‖y‖ = 1, in k coordinates."""
    law = discrete(plan, np.array([[-1.0], [1.0]]))
    for j in range(k - 1):
        law = _stack(plan, law, (j - 1) / 2, (j - 1) / 2, curved=True)
    return law._replace(mass=2 * pi ** (k / 2) / gamma(k / 2))


def _stack(plan: Plan, base: Law, a: float, b: float, *, curved: bool) -> Law:
    """Copies of `base` at the heights t in [-1, 1], which have the density (1-t)ᵃ (1+t)ᵇ."""

    def width(t: np.ndarray) -> np.ndarray:
        return np.sqrt(1 - t**2) if curved else (1 - t) / 2

    def place(t: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.column_stack([t if curved else (1 + t) / 2, width(t)[:, None] * points])

    j, rise = np.nonzero(base.degrees[:, None] + np.arange(plan.degree + 1) <= plan.degree)
    m = base.degrees[j]

    def factors(t: np.ndarray) -> np.ndarray:
        powers = (a + m, b + m) if curved else (a + 2 * m, b)
        return eval_jacobi(rise, *powers, t[:, None]) * width(t)[:, None] ** m

    nodes, weights = roots_jacobi(plan.degree + 1, a, b)
    norms = np.sqrt(weights @ factors(nodes) ** 2 / weights.sum())
    # Probes crowd toward the boundary, which keeps interpolation stable at a high degree.
    heights = 2 * plan.rng.beta(max(b + 1, 1) / 2, max(a + 1, 1) / 2, plan.probes) - 1
    sample = place(2 * plan.rng.beta(b + 1, a + 1, SAMPLE_SIZE) - 1, base.sample)
    values = base.values[:, j] * factors(heights) / norms
    return Law(base.mass, base.dimension + 1, place(heights, base.probes), values, m + rise, sample)
