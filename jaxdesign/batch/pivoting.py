"""Newton's method with a changing active set: points stop at walls, and leave them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.derivatives.setting import Setting
from jaxdesign.derivatives.stationary import CONVERGED, Active, Unknowns, newton
from jaxdesign.geometry.region import ON_BOUNDARY

_NEWTON_STEPS = 20
_PIVOTS = 3


def pivoted_newton(
    setting: Setting, active: Active, start: Unknowns
) -> tuple[Active, Unknowns, Array]:
    """The active set and the solution reached, and whether that is admissible."""

    def attempt(carry: tuple) -> tuple:
        active, start, _, _, count = carry
        found, valid = newton(setting, active, start, _NEWTON_STEPS)
        walls = jnp.where(valid, active.walls, _revised(setting, active, found))
        changed = walls != active.walls
        found = found._replace(pushes=jnp.where(changed, 0.0, found.pushes))
        return active._replace(walls=walls), found, valid, changed.any(), count + 1

    def unfinished(carry: tuple) -> Array:
        return carry[3] & (carry[4] <= _PIVOTS)

    first = active, start, jnp.array(False), jnp.array(True), jnp.array(0)
    return jax.lax.while_loop(unfinished, attempt, first)[:3]


def _revised(setting: Setting, active: Active, at: Unknowns) -> Array:
    """Each point lets go of the walls that pull it, and takes on the one that it crossed most."""
    regions, n = setting.regions, at.points.shape[1]
    two_sided = jnp.concatenate([region.equality for region in regions])
    walls = jnp.where((at.pushes < -CONVERGED) & ~two_sided[active.walls], -1, active.walls)
    owners = np.repeat(np.arange(len(regions)), [len(region.equality) for region in regions])
    distances = jnp.concatenate([region.distances(at.points, jnp)[0] for region in regions], axis=1)
    distances = jnp.where((owners == active.parts[:, None]) & ~two_sided, distances, jnp.inf)
    crossed = active.real & (distances.min(axis=1) < -ON_BOUNDARY)
    vacant = (walls < 0) & (np.arange(n) == (walls < 0).argmax(axis=1)[:, None])
    return jnp.where(vacant & crossed[:, None], distances.argmin(axis=1)[:, None], walls)
