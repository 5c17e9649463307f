"""Nominal seconds: those of a laptop's core, to within a factor of 2.

Effort is counted in these and not on the clock, so that a solve repeats exactly.
"""

from jaxdesign.solver.anderson import MEMORY


def stream_seconds(entries: float) -> float:
    """One pass over numbers that do not fit in the cache."""
    return entries / 2e9


def eigh_seconds(size: int) -> float:
    """Projecting one matrix, and passing three times over its entries in the Anderson history."""
    eigh = 4e-6 + 1e-7 * size**2 + 2e-10 * size**3 if size > 1 else 0.0
    return eigh + size**3 / 2e10 + stream_seconds(3 * MEMORY * size**2)
