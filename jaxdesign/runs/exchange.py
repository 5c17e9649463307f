"""Annealed exchange, for many sheets at once: each run in turn gives way to one of its proposals.

A proposal that gains g in log φ is chosen with a probability in proportion to exp(g / T). At the
temperature T = 0 that is the classical exchange, and above it a sheet can leave a local optimum.
A swap is a rank-two update of M⁻¹, which is computed afresh after each sweep through the runs.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.runs.proposals import Changes, Limits
from jaxdesign.runs.surrogate import Local, Products, Surrogate
from jaxdesign.runtime import QUICK_COMPILATION
from jaxdesign.solver.transforms import each

# A run stays unless a swap gains more than rounding could.
_LEAST_GAIN = 1e-11
# A congruential generator (Numerical Recipes) picks the stretches of the tables that a step reads.
# The tables themselves are drawn on the host: JAX's own generator takes longer to compile.
_MULTIPLIER, _INCREMENT = np.uint32(1664525), np.uint32(1013904223)


class Chain(NamedTuple):
    """One sheet on its way. `anneal` takes them stacked. Runs past the count only pad the shape."""

    runs: Any  # (N, n)
    best: Any  # (N, n): the best that ended a sweep
    value: Any  # its log φ
    temperature: Any
    cooling: Any  # multiplies the temperature after each sweep
    barriers: Any  # (N, 2): at each run's last turn, the least loss beyond each of two distances
    turn: Any  # the run that comes next
    seed: Any

    @classmethod
    def at(
        cls, runs: np.ndarray, temperature: Any, cooling: Any, rng: np.random.Generator
    ) -> "Chain":
        """Chains that start from these sheets, (S, N, n)."""
        zeros, seeds = np.zeros(len(runs)), rng.integers(2**32, size=len(runs), dtype=np.uint32)
        barriers = np.full((*runs.shape[:2], 2), np.inf)
        heat = zeros + temperature, zeros + cooling
        return cls(runs, runs, zeros - np.inf, *heat, barriers, zeros.astype(int), seeds)


class Schedule(NamedTuple):
    count: Any  # of the runs
    sweeps: Any
    length: Any  # the steps in a sweep
    distances: Any  # (2,), in z


class _Sweep(NamedTuple):
    chain: Chain
    local: Local
    information: Array | None  # kept only where a gain must be checked


@partial(jax.jit, static_argnames="width", compiler_options=QUICK_COMPILATION)
def anneal(
    surrogate: Surrogate,
    limits: Limits,
    changes: Changes,
    noise: Array,
    schedule: Schedule,
    chains: Chain,
    width: int,
) -> Chain:
    """The chains after the schedule. A step weighs `width` settings, of which one is the run's own.

    `noise` has Gumbel's law, under which the largest g + T·noise has the probability wanted.
    """
    used = jnp.arange(chains.runs.shape[1])[:, None] < schedule.count

    def step(_: Array, state: _Sweep) -> _Sweep:
        chain = state.chain
        first = chain.seed * _MULTIPLIER + _INCREMENT
        seed = first * _MULTIPLIER + _INCREMENT
        drawn = jax.tree.map(lambda table: _stretch(table, first, width), changes)
        state = _swap(
            surrogate, limits, drawn, _stretch(noise, seed, width + 2), schedule.distances, state
        )
        return state._replace(
            chain=state.chain._replace(turn=(chain.turn + 1) % schedule.count, seed=seed)
        )

    def sweep(index: Array, chain: Chain) -> Chain:
        information = surrogate.information(surrogate.basis(chain.runs, jnp) * used)
        local = surrogate.local(information, jnp)
        going = index < schedule.sweeps
        # A start that was finished would beat a better optimum that is not, so it does not count.
        better = (local.value > chain.value) & ((index > 0) | ~going)
        best = jnp.where(better, chain.runs, chain.best)
        chain = chain._replace(best=best, value=jnp.where(better, local.value, chain.value))
        if not surrogate.needs_pull:
            local = local._replace(pull=None)
        state = _Sweep(chain, local, None if surrogate.has_exact_gains else information)
        chain = jax.lax.fori_loop(0, schedule.length * going, step, state).chain
        return chain._replace(temperature=chain.temperature * chain.cooling**going)

    # One more sweep, of no steps, weighs the last.
    return each(lambda chain: jax.lax.fori_loop(0, schedule.sweeps + 1, sweep, chain), chains)


def _stretch(table: Array, seed: Array, length: int) -> Array:
    """The low bits of a congruential generator are far from random, so the high ones decide."""
    return jax.lax.dynamic_slice_in_dim(table, (seed >> 12) % (len(table) - length + 1), length)


def _swap(
    surrogate: Surrogate,
    limits: Limits,
    changes: Changes,
    noise: Array,
    distances: Array,
    state: _Sweep,
) -> _Sweep:
    chain, local, information = state
    run, places = chain.runs[chain.turn], jnp.arange(len(changes.value))
    points, inside = limits.apply(changes, run, jnp)
    points = jnp.where(places[:, None] == 0, run, points)
    values = surrogate.basis(points, jnp)
    solved = values @ local.inverse
    pulled = None if local.pull is None else values @ local.pull
    leverage = _products(solved, values)
    gains = surrogate.gains(leverage, None if pulled is None else _products(pulled, pulled), jnp)
    gains = jnp.where(inside & jnp.isfinite(gains), gains, -jnp.inf)
    far = jnp.abs(points - run).max(axis=1) > distances[:, None]
    barrier = jnp.where(far & (gains < -_LEAST_GAIN), -gains, jnp.inf).min(axis=1)
    scores = jnp.where(places == 0, _LEAST_GAIN, gains) + chain.temperature * noise[2:]
    if information is None:
        chosen = scores.argmax()
        pair = jnp.stack([0, chosen])
        local = _updated(local, solved[pair], leverage, chosen, pulled, gains[chosen])
    else:
        # The estimate may always favour the same poor swap, so often only a few are looked at.
        looked_at = (places > 0) & (places <= len(places) ** jnp.exp(-jnp.exp(-noise[0])))
        chosen = jnp.where(looked_at, scores, -jnp.inf).argmax()
        old, new = values[jnp.stack([0, chosen])] @ surrogate.span
        changed = information + jnp.outer(new, new) - jnp.outer(old, old)
        trial = surrogate.local(changed, jnp)
        least = _LEAST_GAIN + chain.temperature * (noise[2] - noise[1])
        taken = trial.value - local.value > least
        local, information, chosen = jax.tree.map(
            partial(jnp.where, taken), (trial, changed, chosen), (local, information, 0)
        )
    chain = chain._replace(
        runs=chain.runs.at[chain.turn].set(points[chosen]),
        barriers=chain.barriers.at[chain.turn].set(barrier),
    )
    return _Sweep(chain, local, information)


def _products(left: Array, right: Array) -> Products:
    """The first row is the run that leaves."""
    own = (left * right).sum(axis=1)
    return Products(own[0], own, (left * right[0]).sum(axis=1))


def _updated(
    local: Local,
    solved: Array,
    leverage: Products,
    chosen: Array,
    pulled: Array | None,
    gain: Array,
) -> Local:
    """Woodbury's formula. With F the old run's and the new one's values, and G = F·A,

    A ← A − Gᵀ S⁻¹ G and H ← (H − Gᵀ S⁻¹ F H)·exp(gain / 2), for S = diag(−1, 1) + F A Fᵀ.
    """

    def swapped() -> Local:
        kept, added, cross = 1 - leverage.old, 1 + leverage.new[chosen], leverage.cross[chosen]
        old, new = solved
        ratio = kept * added + cross**2
        first, second = (cross * new - added * old) / ratio, (cross * old + kept * new) / ratio
        inverse = local.inverse - jnp.outer(first, old) - jnp.outer(second, new)
        if pulled is None:
            return local._replace(inverse=inverse)
        pull = local.pull - jnp.outer(first, pulled[0]) - jnp.outer(second, pulled[chosen])
        return Local(local.value, inverse, pull * jnp.exp(gain / 2))

    updated: Local = jax.lax.cond(chosen > 0, swapped, lambda: local)
    return updated
