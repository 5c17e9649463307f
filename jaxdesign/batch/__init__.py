"""Many certified designs at once: solve one member in full, and continue it to its neighbours."""

from jaxdesign.batch.members import solve_batch, solve_members

__all__ = ["solve_batch", "solve_members"]
