"""Annealed exchange, for many sheets at once: each run in turn gives way to one of its proposals.

At the temperature 0 that is the classical exchange, and above it a sheet can leave a local optimum.
M⁻¹ is computed afresh after each sweep through the runs. In blocks, each run may also trade places
with another, and a whole block may change its hard variables.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.runs.block_moves import move_blocks
from jaxdesign.runs.chains import Chain, Task
from jaxdesign.runs.rules import FORBIDDEN, SAME
from jaxdesign.runs.swaps import LEAST_GAIN, Factored, Offers, swap
from jaxdesign.runtime import QUICK_COMPILATION
from jaxdesign.solver.transforms import each

# After each sweep, a budget's price rises by this factor if it is missed, and else falls by it. So
# a chain keeps crossing the limit, where a wall would need two runs to change at once.
_REPRICING, _LEAST_PRICE = 1.4, 1e-3


class _Sweep(NamedTuple):
    chain: Chain
    factored: Factored
    sums: Array | None  # of the basis over each block
    means: Array | None  # that have a budget


@partial(jax.jit, static_argnames="width", compiler_options=QUICK_COMPILATION)
def anneal(task: Task, chains: Chain, width: int) -> Chain:
    """The chains after the schedule. A step weighs `width` settings, one of them the run's own."""
    surrogate, _, rules, _, schedule = task
    used, (blocks, budgets, _) = task.used(chains.runs[0]), rules
    sizes = None if blocks is None else task.sizes(chains.runs[0])

    def step(_: Array, state: _Sweep) -> _Sweep:
        state = _replace_run(task, sizes, width, state)
        if sizes is not None:
            state = _interchange(task, sizes, width, state)
        turn = (state.chain.turn + 1) % schedule.count
        return state._replace(chain=state.chain._replace(turn=turn))

    def sweep(index: Array, chain: Chain) -> Chain:
        going = index < schedule.sweeps
        if rules.hard is not None:
            chain = move_blocks(task, chain, schedule.block_moves * going)
        local = surrogate.local(information := task.information(chain.runs), jnp)
        value = local.value - rules.penalty(chain.runs, used, jnp)
        # A start that was finished would beat a better optimum that is not, so it does not count.
        better = (value > chain.value) & ((index > 0) | ~going)
        best = jnp.where(better, chain.runs, chain.best)
        chain = chain._replace(best=best, value=jnp.where(better, value, chain.value))
        state = _Sweep(
            chain,
            Factored.of(surrogate, local, information),
            blocks and blocks.sums(surrogate.basis(chain.runs, jnp) * used, jnp),
            budgets and budgets.means(budgets.polynomials.values(chain.runs, jnp) * used),
        )
        chain, *_, means = jax.lax.fori_loop(0, schedule.length * going, step, state)
        if budgets is not None:
            power = jnp.where(budgets.misses(means, jnp) > 0, 1, -1) * (chain.temperature > 0)
            prices = jnp.clip(chain.prices * _REPRICING ** (power * going), _LEAST_PRICE, FORBIDDEN)
            chain = chain._replace(prices=prices)
        return chain._replace(temperature=chain.temperature * chain.cooling**going)

    # One more sweep, of no steps, weighs the last.
    return each(lambda chain: jax.lax.fori_loop(0, schedule.sweeps + 1, sweep, chain), chains)


def _replace_run(task: Task, sizes: Array | None, width: int, state: _Sweep) -> _Sweep:
    """Beside others of the sum s, a run f adds g gᵀ to the information of a block of k runs, with

    g = (f − κ s) / √(1 + κ)   and   κ = η / (1 + η (k − 1)).
    """
    (blocks, budgets, distinct), (chain, factored, sums, means) = task.rules, state
    chain, changes = chain.draw(task.tables.changes, width)
    chain, noise = chain.draw(task.tables.noise, width + 2)
    run = chain.runs[chain.turn]
    points, inside = task.limits.apply(changes, run, jnp)
    if (hard := task.rules.hard) is not None:
        inside &= (jnp.abs(points - run) * hard).max(axis=1) <= SAME
        points = jnp.where(hard, run, points)
    points = jnp.where(jnp.arange(width)[:, None] == 0, run, points)
    rows = values = task.surrogate.basis(points, jnp)
    bonus = jnp.zeros(width)
    if blocks is not None and sizes is not None and sums is not None:
        block = blocks.labels[chain.turn]
        others, share = (
            sums[block] - values[0],
            blocks.ratio / (1 + blocks.ratio * (sizes[block] - 1)),
        )
        rows = (values - share * others) / jnp.sqrt(1 + share)
    if budgets is not None:
        costs = budgets.polynomials.values(points, jnp)
        reached = means + (costs - costs[0]) / budgets.count
        bonus -= budgets.misses(reached, jnp) @ chain.prices
    if distinct is not None:
        counted = task.used(chain.runs)[:, 0] & (jnp.arange(len(chain.runs)) != chain.turn)
        bonus -= FORBIDDEN * distinct.occur(points, chain.runs, counted, jnp)
    offers = Offers(rows, inside, bonus - bonus[0])
    factored, chosen, gains = swap(task.surrogate, factored, offers, chain.temperature, noise)
    far = jnp.abs(points - run).max(axis=1) > task.schedule.distances[:, None]
    barrier = jnp.where(far & (gains < -LEAST_GAIN), -gains, jnp.inf).min(axis=1)
    chain = chain._replace(
        runs=chain.runs.at[chain.turn].set(points[chosen]),
        barriers=chain.barriers.at[chain.turn].set(barrier),
    )
    sums = None if sums is None else sums.at[block].set(others + values[chosen])
    return _Sweep(chain, factored, sums, None if budgets is None else reached[chosen])


def _interchange(task: Task, sizes: Array, width: int, state: _Sweep) -> _Sweep:
    """The run trades places with one of another block, which has the same hard variables.

    A block has the information XᵀX − γ s sᵀ, with γ = η / (1 + ηk). If d goes from the sum of
    block b to that of block a, the total changes by

        d gᵀ + g dᵀ = ((d + g)(d + g)ᵀ − (d − g)(d − g)ᵀ) / 2,

    where g = γ_b (s_b − d/2) − γ_a (s_a + d/2).
    """
    blocks, (chain, factored, sums, means) = task.rules.blocks, state
    assert blocks is not None and sums is not None
    chain, noise = chain.draw(task.tables.noise, width + 2)
    places, count = jnp.arange(width), task.schedule.count
    partners = jnp.where(places == 0, chain.turn, ((chain.seed >> 8) + places) % count)
    points, labels = chain.runs[partners], blocks.labels[partners]
    allowed = (labels != labels[0]) & (places <= count)
    if blocks.hard is not None:
        allowed &= (jnp.abs(points - points[0]) * blocks.hard).max(axis=1) <= SAME
    values = task.surrogate.basis(points, jnp)
    shares, d = (blocks.ratio / (1 + blocks.ratio * sizes[labels]))[:, None], values - values[0]
    g = shares * (sums[labels] - d / 2) - shares[0] * (sums[labels[0]] + d / 2)
    offers = Offers(jnp.concatenate([d - g, d + g]) / 2**0.5, allowed, 0.0)
    factored, chosen, _ = swap(task.surrogate, factored, offers, chain.temperature, noise)
    runs = chain.runs.at[chain.turn].set(points[chosen]).at[partners[chosen]].set(points[0])
    sums = sums.at[labels[0]].add(d[chosen]).at[labels[chosen]].add(-d[chosen])
    return _Sweep(chain._replace(runs=runs), factored, sums, means)
