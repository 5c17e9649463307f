"""What the compiled search is given, and the sheets that it carries along."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.runs.proposals import Changes, Limits
from jaxdesign.runs.rules import FORBIDDEN, Rules
from jaxdesign.runs.surrogate import Surrogate

# A congruential generator (Numerical Recipes) picks the stretches of the tables that a step reads.
# The tables themselves are drawn on the host: JAX's own generator takes longer to compile.
_MULTIPLIER, _INCREMENT = np.uint32(1664525), np.uint32(1013904223)


class Tables(NamedTuple):
    """Random numbers, of which each step reads a stretch."""

    changes: Changes  # of one run
    noise: Any  # with Gumbel's law
    hard_changes: Changes | None = None  # of a whole block


class Schedule(NamedTuple):
    count: Any  # of the runs
    sweeps: Any
    length: Any  # the runs that have a turn in a sweep
    block_moves: Any  # in a sweep
    distances: Any  # (2,), in z


class Task(NamedTuple):
    """All that the chains of one call share."""

    surrogate: Surrogate
    limits: Limits
    rules: Rules
    tables: Tables
    schedule: Schedule

    def used(self, runs: Array) -> Array:
        """(N, 1): False for the runs that only pad the shape."""
        return jnp.arange(len(runs))[:, None] < self.schedule.count

    def sizes(self, runs: Array) -> Array:
        """Of each block."""
        assert self.rules.blocks is not None
        return self.rules.blocks.sums(self.used(runs)[:, 0].astype(float), jnp)

    def information(self, runs: Array) -> Array:
        values, blocks = self.surrogate.basis(runs, jnp) * self.used(runs), self.rules.blocks
        if blocks is not None:
            values = blocks.whiten(values, self.sizes(runs), jnp) * self.used(runs)
        return self.surrogate.information(values)


class Chain(NamedTuple):
    """One sheet on its way. `anneal` takes them stacked. Runs past the count only pad the shape."""

    runs: Any  # (N, n)
    best: Any  # (N, n): the best that ended a sweep
    value: Any  # its log φ, less its penalty
    temperature: Any
    cooling: Any  # multiplies the temperature after each sweep
    barriers: Any  # (N, 2): at each run's last turn, the least loss beyond each of two distances
    prices: Any  # (m,): the loss in log φ for missing each budget by 1
    turn: Any  # the run that comes next
    seed: Any

    @classmethod
    def at(
        cls,
        runs: np.ndarray,
        temperature: Any,
        cooling: Any,
        rules: Rules,
        rng: np.random.Generator,
    ) -> "Chain":
        """Chains that start from these sheets, (S, N, n). Cold ones go over no budget."""
        zeros, seeds = np.zeros(len(runs)), rng.integers(2**32, size=len(runs), dtype=np.uint32)
        barriers = np.full((*runs.shape[:2], 2), np.inf)
        heat = zeros + temperature, zeros + cooling
        count = 0 if rules.budgets is None else len(rules.budgets.spent)
        prices = np.outer(np.where(heat[0] > 0, 1.0, FORBIDDEN), np.ones(count))
        return cls(runs, runs, zeros - np.inf, *heat, barriers, prices, zeros.astype(int), seeds)

    def draw(self, table: Any, length: int) -> tuple["Chain", Any]:
        """A random stretch of a pytree of arrays."""
        seed = self.seed * _MULTIPLIER + _INCREMENT

        def stretch(rows: Array) -> Array:
            # The low bits of a congruential generator are far from random.
            start = (seed >> 12) % (len(rows) - length + 1)
            return jax.lax.dynamic_slice_in_dim(rows, start, length)

        return self._replace(seed=seed), jax.tree.map(stretch, table)
