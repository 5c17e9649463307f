"""Changes of the hard variables of a whole block, each weighed by the sheet's value afresh."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.runs.chains import Chain, Task
from jaxdesign.runs.rules import FORBIDDEN, SAME
from jaxdesign.runs.swaps import LEAST_GAIN

# In a table of candidates, a block's new runs are chosen among this many neighbouring rows.
WINDOW = 64


def move_blocks(task: Task, chain: Chain, count: Array) -> Chain:
    """The chain after that many proposals, each for the block of a random run."""

    def merit(runs: Array) -> Array:
        over, again = task.rules.misses(runs, task.used(runs), jnp)
        value = task.surrogate.value(task.information(runs), jnp)
        return value - over @ chain.prices - FORBIDDEN * again

    # The first turn only weighs the sheet as it is, so that the merit is compiled once.
    def move(index: Array, state: tuple[Chain, Array]) -> tuple[Chain, Array]:
        chain, before = state
        chain, noise = chain.draw(task.tables.noise, 2)
        chain, runs = _proposed(task, chain, (chain.seed >> 8) % task.schedule.count)
        after = merit(runs := jnp.where(index > 0, runs, chain.runs))
        taken = after - before > LEAST_GAIN + chain.temperature * (noise[0] - noise[1])
        runs, after = jax.tree.map(partial(jnp.where, taken), (runs, after), (chain.runs, before))
        return chain._replace(runs=runs), after

    moved: Chain = jax.lax.fori_loop(0, count + (count > 0), move, (chain, -jnp.inf))[0]
    return moved


def _proposed(task: Task, chain: Chain, leader: Array) -> tuple[Chain, Array]:
    """The runs once the leader has changed, and the rest of its block has followed.

    Each keeps its other variables as nearly as it can, and takes the leader's where it cannot.
    """
    blocks, limits, runs = task.rules.blocks, task.limits, chain.runs
    assert blocks is not None
    members, hard = blocks.labels == blocks.labels[leader], blocks.hard
    if limits.grid is None:
        chain, changes = chain.draw(task.tables.hard_changes, WINDOW)
        rows = changes.value
        mates = (jnp.abs(rows - rows[WINDOW // 2]) * hard).max(axis=1) <= SAME
        distances = jnp.where(mates, jnp.square(runs[:, None] - rows).sum(axis=2), jnp.inf)
        return chain, jnp.where(members[:, None], rows[distances.argmin(axis=1)], runs)
    chain, change = chain.draw(task.tables.hard_changes, 1)
    point, possible = limits.apply(change, runs[leader], jnp)
    moved, inside = limits.repaired(jnp.where(hard, point, runs), change.slack * ~hard, jnp)
    moved = jnp.where(inside[:, None] & ~hard, moved, point)
    return chain, jnp.where((members & possible)[:, None], moved, runs)
