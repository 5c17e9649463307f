"""The calculus of a power mean of eigenvalues, from their logarithms. NumPy or JAX."""

from typing import Any

import numpy as np


def log_mean(logs: Any, q: Any, xp: Any = np) -> Any:
    """log (mean λ^q)^(1/q), for a finite q. It is taken relative to the λ that dominates."""
    lead = xp.where(q > 0, logs.max(), logs.min())
    # log1p(mean(expm1(q·x))) / q tends to mean(x), so q = 0 needs no formula of its own.
    power = xp.where(q == 0, -(xp.finfo(logs.dtype).eps ** 2), q)
    return lead + xp.log1p(xp.expm1(power * (logs - lead)).mean()) / power


def shares(logs: Any, q: Any, xp: Any = np) -> Any:
    """∂ log mean / ∂ log λₐ = λₐ^q / Σ λ^q."""
    powers = xp.exp(q * logs - (q * logs).max())
    return powers / powers.sum()


def curvature(logs: Any, shares: Any, q: Any, xp: Any = np) -> Any:
    """Minus the divided differences of the slopes sₐ/λₐ, times λₐλᵦ. With λₐ <= λᵦ = λₐ·eᵍ:

        sₐ · (1 − e^(−(1 − q) g)) / (1 − e^(−g)),

    which has the limit sₐ (1 − q) at g = 0, so that eigenvalues may repeat.
    """
    gap = xp.maximum(xp.abs(logs[:, None] - logs), xp.finfo(logs.dtype).eps)
    of_smaller = xp.where(logs[:, None] < logs, shares[:, None], shares)
    return of_smaller * xp.expm1(-(1 - q) * gap) / xp.expm1(-gap)
