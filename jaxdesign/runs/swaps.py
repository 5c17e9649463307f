"""One step of the exchange: the information loses one row and gains another, chosen among many.

A candidate that gains g in log φ is chosen with a probability in proportion to exp(g / T), and M⁻¹
follows by a rank-two update.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.runs.surrogate import Local, Products, Surrogate

# A run stays unless a swap gains more than rounding could.
LEAST_GAIN = 1e-11


class Factored(NamedTuple):
    """A sheet's information, in the form that a swap needs."""

    local: Local
    information: Array | None  # kept only where a gain must be checked

    @classmethod
    def of(cls, surrogate: Surrogate, local: Local, information: Array) -> "Factored":
        if not surrogate.needs_pull:
            local = local._replace(pull=None)
        return cls(local, None if surrogate.has_exact_gains else information)


class Offers(NamedTuple):
    """W swaps, of which the first changes nothing."""

    # Values of the basis. The last W join. The first W leave if there are 2W, and else the first.
    values: Array
    allowed: Array  # (W,)
    bonus: Array | float  # what each saves in penalties


def swap(
    surrogate: Surrogate, state: Factored, offers: Offers, temperature: Array, noise: Array
) -> tuple[Factored, Array, Array]:
    """The state after one of the swaps, which one that is, and what each would gain.

    `noise`, (W + 2,), has Gumbel's law: the largest g + T·noise then has the probability wanted.
    """
    (local, information), (values, allowed, bonus) = state, offers
    places = jnp.arange(width := len(allowed))
    leaving = len(values) - width or 1

    def pair(chosen: Array) -> Array:
        return jnp.stack([jnp.minimum(chosen, leaving - 1), len(values) - width + chosen])

    def products(left: Array, right: Array) -> Products:
        own = (left * right).sum(axis=1)
        return Products(own[:leaving], own[-width:], (left[-width:] * right[:leaving]).sum(axis=1))

    solved = values @ local.inverse
    pulled = None if local.pull is None else values @ local.pull
    leverage = products(solved, values)
    if pulled is not None and surrogate.probes is not None:
        gains = surrogate.probed_gains(local, leverage, pulled[:leaving], pulled[-width:], jnp)
    else:
        gains = surrogate.gains(leverage, None if pulled is None else products(pulled, pulled), jnp)
    gains = jnp.where(allowed & jnp.isfinite(gains), gains, -jnp.inf)
    scores = jnp.where(places == 0, LEAST_GAIN, gains + bonus) + temperature * noise[2:]
    if information is None:
        rows = pair(chosen := scores.argmax())

        def updated() -> Local:
            own = Products(leverage.old[rows[0]], leverage.new[chosen], leverage.cross[chosen])
            gain = gains[chosen] if surrogate.probes is None else 0.0
            return _updated(
                local, own, solved[rows], None if pulled is None else pulled[rows], gain
            )

        return Factored(jax.lax.cond(chosen > 0, updated, lambda: local), None), chosen, gains
    # The estimate may always favour the same poor swap, so often only a few are looked at.
    looked_at = (places > 0) & (places <= width ** jnp.exp(-jnp.exp(-noise[0])))
    chosen = jnp.where(looked_at, scores, -jnp.inf).argmax()
    old, new = values[pair(chosen)] @ surrogate.span
    changed = information + jnp.outer(new, new) - jnp.outer(old, old)
    trial = Factored(surrogate.local(changed, jnp), changed)
    gain = trial.local.value - local.value + jnp.broadcast_to(bonus, width)[chosen]
    taken = gain > LEAST_GAIN + temperature * (noise[2] - noise[1])
    state, chosen = jax.tree.map(partial(jnp.where, taken), (trial, chosen), (state, 0))
    return state, chosen, gains


def _updated(
    local: Local, leverage: Products, solved: Array, pulled: Array | None, gain: Array | float
) -> Local:
    """Woodbury's formula. With F the old row and the new one, and G = F·A,

    A ← A − Gᵀ S⁻¹ G and H ← (H − Gᵀ S⁻¹ F H)·exp(gain / 2), for S = diag(−1, 1) + F A Fᵀ.
    """
    kept, added, cross = 1 - leverage.old, 1 + leverage.new, leverage.cross
    old, new = solved
    ratio = kept * added + cross**2
    first, second = (cross * new - added * old) / ratio, (cross * old + kept * new) / ratio
    inverse = local.inverse - jnp.outer(first, old) - jnp.outer(second, new)
    if pulled is None:
        return local._replace(inverse=inverse)
    pull = local.pull - jnp.outer(first, pulled[0]) - jnp.outer(second, pulled[1])
    return Local(local.value, inverse, pull * jnp.exp(gain / 2))
