"""Fedorov's exchange, from many starts: swap a run for a candidate for as long as that gains."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.power import Linear
from jaxdesign.runs.surrogate import Local, Surrogate
from jaxdesign.solver.transforms import each

# Each step weighs every candidate against at most this many runs, which bounds its cost.
WINDOW = 32
_LEAST_GAIN = 1e-9
# Where the predicted gain is not exact, this many of the best swaps are tried.
_PROPOSALS = 4
_MOST_SWAPS_PER_RUN = 4


class _State(NamedTuple):
    rows: Array
    sources: Array
    local: Local
    steps: Array
    failures: Array  # in a row


@jax.jit
def exchange(surrogate: Surrogate, pool: Array, starts: Array, used: Array) -> Array:
    """For each run of each start, the candidate that replaces it, or -1 if it stays.

    `pool` (C, p) and `starts` (S, N, p) are rows of the model, scaled by the root of a run's
    weight. Runs that are not `used` (N,) only pad the shape.
    """
    count = len(used)
    windows = -(-count // WINDOW)

    def unfinished(state: _State) -> Array:
        return (state.failures < windows) & (state.steps < _MOST_SWAPS_PER_RUN * count)

    def one_start(rows: Array) -> Array:
        rows, zero = rows * used[:, None], jnp.zeros((), int)
        state = _State(rows, jnp.full(count, -1, int), surrogate(rows.T @ rows), zero, zero)
        return jax.lax.while_loop(
            unfinished, lambda s: _step(surrogate, pool, used, s), state
        ).sources

    return each(one_start, starts)


def _step(surrogate: Surrogate, pool: Array, used: Array, state: _State) -> _State:
    rows, width = state.rows, min(len(used), WINDOW)
    runs = (state.steps * width + jnp.arange(width)) % len(used)
    gains = _gains(surrogate, state.local, rows[runs], pool)
    tries = 1 if isinstance(surrogate.criterion, Determinant | Linear) else _PROPOSALS
    best = jax.lax.top_k(jnp.where(used[runs], gains.max(axis=1), -jnp.inf), tries)[1]
    leaving, joining, information = runs[best], gains[best].argmax(axis=1), rows.T @ rows

    def swapped(pair: tuple[Array, Array]) -> Local:
        old, new = pair
        return surrogate(information + jnp.outer(new, new) - jnp.outer(old, old))

    trials = jax.lax.map(swapped, (rows[leaving], pool[joining]))
    at = jnp.where(used[leaving] & jnp.isfinite(trials.value), trials.value, -jnp.inf).argmax()
    run, candidate, local = leaving[at], joining[at], jax.tree.map(lambda x: x[at], trials)
    steps = state.steps + 1
    rows, sources = rows.at[run].set(pool[candidate]), state.sources.at[run].set(candidate)
    return jax.tree.map(
        lambda new, old: jnp.where(
            used[run] & (local.value > state.local.value + _LEAST_GAIN), new, old
        ),
        _State(rows, sources, local, steps, jnp.zeros((), int)),
        state._replace(steps=steps, failures=state.failures + 1),
    )


def _gains(surrogate: Surrogate, local: Local, runs: Array, pool: Array) -> Array:
    """How each swap ranks, shape (runs, candidates), by the rank-two update of M⁻¹.

    It is exact for D and the linear criteria. Any other is taken for the linear one with its
    gradient.
    """
    v, u = runs @ local.frame, pool @ local.frame
    kept, added, cross = 1 - (v**2).sum(axis=1)[:, None], 1 + (u**2).sum(axis=1), v @ u.T
    determinant = kept * added + cross**2
    if isinstance(surrogate.criterion, Determinant):
        return determinant
    v, u = v @ local.pull, u @ local.pull
    fall = kept * (u**2).sum(axis=1) + 2 * cross * (v @ u.T) - added * (v**2).sum(axis=1)[:, None]
    return jnp.where(determinant > _LEAST_GAIN, fall / determinant, -jnp.inf)
