"""A round of L-BFGS as the host sees it: its scales, where it runs, and when it ends.

As with ADMM, whether it is compiled goes by a count of operations, so that a solve repeats.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxdesign.geometry.walls import Chart, Walls
from jaxdesign.recovery import lbfgs
from jaxdesign.recovery.landscape import BLOCKS, Landscape
from jaxdesign.recovery.lbfgs import State, Terrain
from jaxdesign.recovery.quadratic import Value
from jaxdesign.recovery.support import Support
from jaxdesign.runtime import QUICK_COMPILATION
from jaxdesign.solver.run import Budget

# Progress is looked at after so many steps, or after a nominal second if that is sooner.
_STEPS = 10
# It is judged over the last third of the round, and no fewer steps than this.
_FEWEST_JUDGED = 20
# So many random combinations of the regressors give each point's metric to within a third.
_SKETCH = 32
# No row counts as shorter than this share of the mean, nor as changing less across the box than
# the second share of its own length. Both are squared.
_SHORTEST, _FLATTEST = 1e-6, 0.1
# With this many operations in a step, a polish takes longer than its compilation. Orbits are few
# after one round, so they need this many times more.
COMPILED, _ON_ORBITS = 2e8, 4

_advance = jax.jit(lbfgs.advance, compiler_options=QUICK_COMPILATION)


class Aim(NamedTuple):
    goal: float  # the merit that would do
    enough: float  # a gain too small to go on for
    slow: float  # and one that is, as a share of the way left to the goal

    def is_done(self, merits: dict[int, float]) -> bool:
        """`merits` holds those after each count of steps."""
        steps, reached = max(merits.items())
        earlier = [count for count in merits if count <= steps - max(_FEWEST_JUDGED, steps // 3)]
        least = max(self.enough, self.slow * (self.goal - reached) if self.goal < np.inf else 0.0)
        return reached >= self.goal or bool(earlier and not reached - merits[earlier[-1]] > least)


def take_round(
    landscape: Landscape,
    walls: dict[int, Walls],
    support: Support,
    value: Value,
    aim: Aim,
    steps: int,
    budget: Budget,
) -> tuple[Support, float, bool]:
    """The support after up to so many steps, its merit, and whether the aim has ended them."""
    terrain, (count, size) = scaled(landscape, walls, support, value), value.basis.shape
    s, z, operations = np.sqrt(support.weights), support.points, 4 * count * size**2
    cost = 2.5e-11 * (operations + 4 * size**3) + 2e-8 * count * size + 3e-4 * (1 + len(walls))
    large = operations > COMPILED * (_ON_ORBITS if landscape.group else 1) or count <= budget.room
    if compiled := large and landscape.can_be_traced and len(terrain.charts) <= 1:
        budget.room = max(budget.room, BLOCKS, 2 ** math.ceil(math.log2(count)))
        terrain, s, z = padded(terrain, s, z, budget.room)
    state, merits, stretch = State.start(terrain, s, z), {0: value.merit}, math.ceil(1 / cost)
    terrain, stretch = jax.device_put(terrain) if compiled else terrain, min(stretch, _STEPS)
    for taken in range(stretch, steps + stretch, stretch):
        if compiled:
            state = _advance(terrain, state, np.int64(stretch))
        else:
            state = lbfgs.advance(terrain, state, stretch, np)
        budget.work += stretch * cost
        merits[taken] = reached = float(state.at.merit)
        if (done := aim.is_done(merits)) or budget.expired:
            break
    # Points that had to stay may land after all in another round, whose steps are shorter.
    done = done and bool(
        np.asarray(state.live).all() or aim.is_done({0: value.merit, steps: reached})
    )
    s, z = np.asarray(state.at.s)[:count], np.array(state.at.z)[:count]
    return Support(z, support.parts, s**2), reached, done


def scaled(
    landscape: Landscape, walls: dict[int, Walls], support: Support, value: Value
) -> Terrain:
    """Unknowns in which a change of the row r = s·b has the squared length drᵀ (N + M⁻¹/p) dr / 2.

    The gradient N alone would do if it were never singular. Under D both terms are the same.
    """
    regressors, expansion = landscape.regressors, value.expansion
    factor = np.hstack([expansion.root, expansion.frame / len(regressors) ** 0.5])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (factor.shape[1], _SKETCH))
    sketch = landscape.in_basis(factor @ signs) / (2 * _SKETCH) ** 0.5
    sizes = ((value.basis @ sketch) ** 2).sum(axis=1)
    sizes += _SHORTEST * sizes.mean()
    charts = []
    for part in np.unique(support.parts).tolist() if walls else ():
        own = support.parts == part
        slopes = value.basis[own] @ regressors.differentiated(sketch.T).transpose(1, 2, 0)
        metric = slopes.transpose(1, 0, 2) @ slopes.transpose(1, 2, 0)
        floor = _FLATTEST * sizes[own] + _SHORTEST * np.trace(metric, axis1=1, axis2=2)
        metric += floor[:, None, None] * np.eye(len(slopes))
        charts.append(Chart.orthonormal(walls[part], metric * support.weights[own, None, None]))
    return Terrain(landscape, sizes**-0.5, tuple(charts), np.int64(BLOCKS))


def padded(
    terrain: Terrain, s: np.ndarray, z: np.ndarray, room: int
) -> tuple[Terrain, np.ndarray, np.ndarray]:
    """Filled up with copies of the first point, whose weights are 0 and stay so."""
    real = np.arange(room) < len(s)
    rows, blocks = np.arange(room) * real, np.int64(math.ceil(BLOCKS * len(s) / room))
    charts = tuple(c._replace(scales=c.scales[rows], axes=c.axes[rows]) for c in terrain.charts)
    return Terrain(terrain.landscape, terrain.scales[rows], charts, blocks), s[rows] * real, z[rows]
