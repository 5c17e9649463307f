"""Newton's method with a changing active set: points stop at constraints, and leave them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.derivatives.stationary import CONVERGED, Active, Unknowns, newton
from jaxdesign.geometry.region import ON_BOUNDARY
from jaxdesign.model.instance import Instance

_PIVOTS = 3


def pivoted_newton(
    instance: Instance, active: Active, start: Unknowns, steps: Array
) -> tuple[Active, Unknowns, Array]:
    """The active set and the solution reached, and whether that is admissible."""

    def attempt(carry: tuple) -> tuple:
        active, start, _, _, count = carry
        found, valid = newton(instance, active, start, steps)
        constraints = jnp.where(valid, active.constraints, _revised(instance, active, found))
        changed = constraints != active.constraints
        found = found._replace(multipliers=jnp.where(changed, 0.0, found.multipliers))
        return active._replace(constraints=constraints), found, valid, changed.any(), count + 1

    def unfinished(carry: tuple) -> Array:
        return carry[3] & (carry[4] <= _PIVOTS)

    first = active, start, jnp.array(False), jnp.array(True), jnp.array(0)
    return jax.lax.while_loop(unfinished, attempt, first)[:3]


def _revised(instance: Instance, active: Active, at: Unknowns) -> Array:
    """Each point leaves the constraints that pull it, and takes on the one it crossed most."""
    regions, n = instance.regions, at.points.shape[1]
    two_sided = jnp.concatenate([region.equality for region in regions])
    constraints = jnp.where(
        (at.multipliers < -CONVERGED) & ~two_sided[active.constraints], -1, active.constraints
    )
    owners = np.repeat(np.arange(len(regions)), [len(region.equality) for region in regions])
    distances = jnp.concatenate([region.distances(at.points, jnp)[0] for region in regions], axis=1)
    distances = jnp.where((owners == active.parts[:, None]) & ~two_sided, distances, jnp.inf)
    crossed = active.real & (distances.min(axis=1) < -ON_BOUNDARY)
    vacant = (constraints < 0) & (np.arange(n) == (constraints < 0).argmax(axis=1)[:, None])
    return jnp.where(vacant & crossed[:, None], distances.argmin(axis=1)[:, None], constraints)
