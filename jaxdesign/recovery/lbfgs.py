"""L-BFGS on the weights and the points together, along the walls. In NumPy or traced.

The weights are squares, so they need no bounds. Each unknown is scaled by how much it changes its
row of the design. The curvature that comes through M is then that of a frame, and about alike in
all directions that change M at all. optax's L-BFGS has no walls and does not run in NumPy.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdesign.geometry.walls import Chart, Footing
from jaxdesign.recovery.landscape import Landscape
from jaxdesign.solver.control import put, select, while_loop

# The memory has as many pairs as stay in the cache, within these limits. Long, curved valleys
# need many.
_CACHED, _FEWEST_PAIRS, _MOST_PAIRS = 2**19, 8, 64
# The first step, in the scaled unknowns: the curvature is about 4 where points are fewest.
_FIRST = 0.3
# A step that gains nothing is cut by this factor. At the fourth cut the memory is thought wrong.
_CUT, _SHORTEST = 0.3, 0.02


class Terrain(NamedTuple):
    """What stays the same from step to step. A pytree."""

    landscape: Landscape
    scales: Any  # (ℓ,): of the roots of the weights
    charts: tuple[Chart, ...]  # for consecutive rows of the points; none if the points are held
    blocks: Any  # of the points, that are not all padding


class Position(NamedTuple):
    s: Any  # (ℓ,): the roots of the weights, of either sign
    z: Any
    merit: Any
    uphill: Any  # the scaled gradient along the walls, flat
    footings: tuple[Footing, ...]


class Memory(NamedTuple):
    """The last moves S, and the falls Y of the gradient over them, as rows in a ring.

    With R the upper triangle of S Yᵀ in the order of time, and D its diagonal, the inverse
    Hessian H takes a gradient g through

        α = R⁻¹ S g,        r = scale · (g − Yᵀα),        H g = r + Sᵀ R⁻ᵀ (D α − Y r).

    R⁻¹ is kept: the oldest pair leaves it with its row, and a new one adds a column.
    """

    moves: Any
    changes: Any
    inverse: Any  # R⁻¹, with zeros for the pairs that are not used
    products: Any  # D
    taken: Any
    scale: Any  # the inverse curvature in the directions that the pairs lack

    @classmethod
    def empty(cls, size: int) -> "Memory":
        count = int(np.clip(_CACHED // size, _FEWEST_PAIRS, _MOST_PAIRS))
        pairs = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, count))
        return cls(*pairs, np.zeros(count), np.int64(0), np.float64(_FIRST))

    def times(self, gradient: Any) -> Any:
        """H g."""
        shares = self.inverse @ (self.moves @ gradient)
        rest = self.scale * (gradient - shares @ self.changes)
        return rest + ((self.products * shares - self.changes @ rest) @ self.inverse) @ self.moves

    def learnt(self, move: Any, change: Any, taken: Any, xp: Any) -> "Memory":
        """With one more pair, if that move was `taken` and the merit is concave along it."""
        product, slot = move @ change, self.taken % len(self.products)
        useful, new = taken & (product > 0), np.arange(len(self.products)) == slot
        product, square = select(useful, (product, change @ change), (1.0, 1.0), xp)
        inverse = self.inverse * ~(new | new[:, None])
        inverse += xp.outer((new - inverse @ (self.moves @ change)) / product, new)
        own = move, change, inverse, xp.where(new, product, self.products), product / square
        old = self.moves[slot], self.changes[slot], self.inverse, self.products, self.scale
        move, change, inverse, products, scale = select(useful, own, old, xp)
        pairs = put(self.moves, slot, move), put(self.changes, slot, change)
        return Memory(*pairs, inverse, products, self.taken + useful, scale)


class State(NamedTuple):
    """Each step tries one move, and takes it if the merit rises."""

    at: Position
    memory: Memory
    length: Any  # the share of the move to try
    live: Any  # the unknowns that have always landed. The others would spoil every later move.

    @classmethod
    def start(cls, terrain: Terrain, s: np.ndarray, z: np.ndarray) -> "State":
        """With no merit yet and no gradient, so the first step stays put and finds them."""
        footings = tuple(chart.footing(own, 0 * own) for chart, own in _by_chart(terrain, z))
        size = len(s) + sum(footing.uphill.size for footing in footings)
        at = Position(s, z, np.float64(-np.inf), np.zeros(size), footings)
        return cls(at, Memory.empty(size), np.float64(1.0), np.ones(size, bool))


def advance(terrain: Terrain, state: State, count: Any, xp: Any = jax.numpy) -> State:
    """Take that many steps."""

    def step(carry: tuple[Any, State]) -> tuple[Any, State]:
        return carry[0] + 1, _step(terrain, carry[1], xp)

    return while_loop(lambda carry: carry[0] < count, step, (0, state), xp)[1]


def _step(terrain: Terrain, state: State, xp: Any) -> State:
    at, memory, length, live = state
    trial, move, landed = _moved(terrain, at, length * live * memory.times(live * at.uphill), xp)
    better, live = xp.greater(trial.merit, at.merit), live & landed
    change = live * (at.uphill - trial.uphill)
    memory = memory.learnt(move, change, better & (at.merit > -np.inf), xp)
    lost = ~better & (_CUT * length < _SHORTEST)
    scale = xp.where(lost, _CUT * length * memory.scale, memory.scale)
    memory = memory._replace(inverse=memory.inverse * ~lost, scale=scale)
    length = xp.where(better | lost, 1.0, _CUT * length)
    return State(select(better, trial, at, xp), memory, length, live)


def _moved(terrain: Terrain, at: Position, move: Any, xp: Any) -> tuple[Position, Any, Any]:
    """The position after a move, that move as the walls bent it, and which entries landed."""
    count, loop = len(at.s), None if xp is np else jax.lax.fori_loop
    s, z = at.s + terrain.scales * move[:count], at.z
    bent, landed = move, xp.ones(count, bool)
    if terrain.charts:
        pairs = zip(_by_chart(terrain, z, move[count:].reshape(z.shape)), at.footings, strict=True)
        found = [chart.moved(own, footing, u, xp, loop) for (chart, own, u), footing in pairs]
        z, bent, arrived = map(xp.concatenate, zip(*found, strict=True))
        bent = xp.concatenate([move[:count], bent.ravel()])
        landed = xp.concatenate([landed, arrived.ravel()])
    merit, heights, rises = terrain.landscape(s, z, terrain.blocks, xp)
    footings = tuple(
        chart.footing(own, gradient, xp, loop)
        for chart, own, gradient in _by_chart(terrain, z, s[:, None] ** 2 * rises)
    )
    uphill = [2 * terrain.scales * s * (heights - 1), *(one.uphill.ravel() for one in footings)]
    return Position(s, z, merit, xp.concatenate(uphill), footings), bent, landed


def _by_chart(terrain: Terrain, *arrays: Any) -> list[tuple[Any, ...]]:
    """Each chart, with its rows of the arrays."""
    ends = np.cumsum([0, *(len(chart.scales) for chart in terrain.charts)])
    return [
        (chart, *(array[first:last] for array in arrays))
        for chart, first, last in zip(terrain.charts, ends, ends[1:], strict=False)
    ]
