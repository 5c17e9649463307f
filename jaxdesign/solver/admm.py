"""ADMM in its Douglas-Rachford form, with Anderson acceleration and an adaptive penalty.

The iterate s has one entry for each entry of a block. With X = prox(s), the duals Z = ρ(X - s)
are in their cones and complementary to X at every iterate. Y is the point of the affine set
nearest to 2X - s, less the cost. Y - X is then the whole error: as it stands the primal residual,
and times ρ the dual one.

It is traced with `xp` as JAX, and runs as it stands with NumPy.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.solver.anderson import MEMORY, History
from jaxdesign.solver.control import repeat, select, while_loop
from jaxdesign.solver.objectives import Objective
from jaxdesign.solver.operator import Operator, Point
from jaxdesign.solver.packing import Shapes, pack, packed_image
from jaxdesign.solver.precision import MOST_ERROR, Increments, rounded
from jaxdesign.solver.program import Program
from jaxdesign.solver.spectral import map_spectra

RELAXATION = 1.6
# The stopping test, the penalty and the objective are attended to once in this many iterations.
ROUND = 10
# An accelerated step is undone if it multiplies the residual by more than this.
SAFEGUARD = 2.0
BALANCE = 1.5
# The penalty moves only when it is off by this factor, because a change empties the history.
IMBALANCE = 2.5
PENALTY_RANGE = (1e-5, 1e5)


class Step(NamedTuple):
    """The fixed-point map, evaluated at s."""

    s: Array
    x: Array
    error: Array  # Y - X
    w: Array


class State(NamedTuple):
    """All that a solve needs to go on."""

    s: Array  # where the map is evaluated next
    rho: Array
    objective: Objective
    history: History
    last: Step  # the last accepted one
    fresh: Array  # the map has changed since `last`, so nothing compares with it
    plain: Array  # s is an unaccelerated step
    balance: Any  # the penalty aims at ‖X‖ = balance · ‖Z‖/ρ

    @classmethod
    def at(
        cls, program: Program, s: Any, rho: Any, w: Any, history: History | None = None
    ) -> "State":
        """A start with no history, in NumPy or in JAX as s is."""
        xp = s.__array_namespace__()
        last, true = Step(s, s, xp.zeros_like(s), w), xp.ones((), bool)
        history, balance = history or History.empty(len(s), xp), BALANCE * xp.ones(())
        return cls(s, rho, program.objective, history, last, true, true, balance)

    @classmethod
    def start(cls, program: Program, w: Any) -> "State":
        """A start from unknowns whose blocks are positive definite."""
        return cls.at(program, packed_image(program, w), w.__array_namespace__().ones(()), w)

    def resumed(self, program: Program) -> "State":
        """The last state of another program of this shape, as the start of this one."""
        true = jnp.ones((), bool)
        # The history of a converged run is rounding noise, which would be scaled up.
        history = self.history.forget(true)
        return self._replace(objective=program.objective, history=history, fresh=true, plain=true)

    def moved(self, program: Program, w: Any) -> "State":
        """The same duals, with the primal iterate carried over to w.

        The history is forgotten where it lies: it is far larger than all else.
        """
        s, old, rho, objective = jax.tree.map(
            np.asarray, (self.last.s, self.last.w, self.rho, self.objective)
        )
        s = s + packed_image(program, w) - packed_image(program, old)
        objective = objective.fixed_at(program.operator.model.matrices(w))
        history = self.history._replace(used=np.zeros(MEMORY, bool))
        return self.at(program._replace(objective=objective), s, rho, w, history)


class Solution(NamedTuple):
    """The last iterate, converged or not."""

    w: Any
    grams: tuple[Any, ...]  # the duals of the blocks, positive semidefinite
    slope: Any  # minus the objective's gradient in M
    multipliers: Any  # the duals of the rows
    residual: Any  # relative; NaN if the iteration broke down
    iterations: Any


def solve(
    program: Program,
    state: State,
    tolerance: Any,
    limit: Any,
    xp: Any = jnp,
    *,
    mixed: bool = False,
    inherited: bool = False,
) -> tuple[Solution, State]:
    """Iterate until the relative residual is below the tolerance, at most `limit` times.

    If the precision is `mixed`, only one product with A and its adjoint in a round is in float64.
    An `inherited` history is that of a nearby program. Such a solve is short and on a CPU, so it
    takes no idle iterations.
    """
    like, rough = Shapes.of(program, xp), rounded(program.operator) if mixed else None
    skews = mixed or inherited or state.history.images.dtype == np.float32

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        _, residual, count = carry
        return (residual > tolerance) & (count < limit)

    def one_round(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, _, count = carry
        maps: Operator | Increments = program.operator
        begun = state.last.s
        if rough is not None:
            target = _read(state, like.unpack(2 * state.last.x - state.last.s))
            maps = Increments.at(program.operator, rough, target, program.cost / state.rho)
        length = xp.minimum(ROUND, limit - count)
        most = length if inherited else ROUND
        state = repeat(partial(_iterate, program, maps, like, skews, xp), length, most, state, xp)
        # A round that converges fast ends on maps that are less accurate than its residual.
        rounding = MOST_ERROR * xp.linalg.norm(state.last.s - begun) if mixed else 0.0
        return *_adapt(like, state, rounding, xp), count + length

    start = (state, xp.array(xp.inf), xp.zeros((), int))
    state, residual, count = while_loop(unfinished, one_round, start, xp)
    duals = like.unpack(state.rho * (state.last.x - state.last.s))
    slope = state.objective.slope(duals.model)
    return Solution(state.last.w, duals.blocks, slope, duals.rows, residual, count), state


def _iterate(
    program: Program,
    maps: Operator | Increments,
    like: Shapes,
    skews: bool,
    xp: Any,
    state: State,
    idle: Any,
) -> State:
    """An `idle` iteration only fills up a round, and leaves the iterate as it is."""
    last, point = state.last, like.unpack(state.s)
    if skews:
        # It must not be unpacked again: jaxlib 0.10 miscompiles an empty slice of a concatenation.
        point = _symmetric(point)
        state = state._replace(s=pack(point, xp))
    x = pack(_prox(program, state, point, xp), xp)
    w, y = _fit(program, maps, state, like.unpack(2 * x - state.s))
    new = Step(state.s, x, pack(y, xp) - x, w)
    shrinks = new.error @ new.error <= SAFEGUARD**2 * (last.error @ last.error)
    accept = (state.fresh | state.plain | shrinks) & ~idle
    step = select(accept, new, last, xp)
    change = RELAXATION * (step.error - last.error)
    history, correction = state.history.forget(~(accept | idle)).extrapolate(
        RELAXATION * step.error, change, step.s - last.s + change, accept & ~state.fresh
    )
    s = step.s + RELAXATION * step.error + correction
    s, fresh, plain = select(idle, (state.s, state.fresh, state.plain), (s, idle, ~accept), xp)
    return state._replace(s=s, history=history, last=step, fresh=fresh, plain=plain)


def _prox(program: Program, state: State, s: Point, xp: Any) -> Point:
    def shrink(values: Any) -> Any:
        blocks, model = values
        return tuple(xp.maximum(e, 0.0) for e in blocks), state.objective.prox(model, state.rho)

    blocks, model = map_spectra(shrink, (s.blocks, s.model))
    rows = xp.where(program.is_equality, 0.0, xp.maximum(s.rows, 0.0))
    return Point(blocks, model, xp.where(np.arange(len(rows)) < program.waived, s.rows, rows))


def _symmetric(point: Point) -> Point:
    """Float32 leaves a skew part, and so does the rounding in the history of a converged solve.

    Nothing else removes it, and `eigh` reads one triangle.
    """
    blocks, model = jax.tree.map(lambda x: (x + x.mT) / 2, (point.blocks, point.model))
    return Point(blocks, model, point.rows)


def _read(state: State, target: Point) -> Point:
    return target._replace(model=state.objective.read(target.model, state.rho))


def _fit(
    program: Program, maps: Operator | Increments, state: State, target: Point
) -> tuple[Array, Point]:
    """The w that minimises cost·w / ρ + ½ ‖Aw − target‖², and its image."""
    right = maps.adjoint(_read(state, target)) - program.cost / state.rho
    w = program.operator.solve(right, state.last.w)
    image = maps.apply(w)
    return w, image._replace(model=state.objective.write(image.model, target.model, state.rho))


def _adapt(like: Shapes, state: State, rounding: Any, xp: Any) -> tuple[State, Array]:
    """Refresh the objective and rebalance the penalty. Also return the relative residual."""
    last = state.last
    primal, dual = xp.linalg.norm(last.x), xp.linalg.norm(last.x - last.s)
    objective, drift = state.objective.refresh(like.unpack(last.x).model)
    residual = xp.maximum(xp.linalg.norm(last.error) + rounding, drift) / xp.minimum(primal, dual)
    factor = xp.clip(state.balance * dual / primal, 0.1, 10.0)
    wanted = xp.clip(state.rho * factor, *PENALTY_RANGE)
    rescale = xp.abs(xp.log(wanted / state.rho)) > xp.log(IMBALANCE)
    rho = xp.where(rescale, wanted, state.rho)
    # X and Z stay as they are under the new penalty.
    last = last._replace(s=xp.where(rescale, last.x + (last.s - last.x) * state.rho / rho, last.s))
    return state._replace(
        s=xp.where(rescale, last.s, state.s),
        rho=rho,
        objective=objective,
        history=state.history.forget(rescale),
        last=last,
        fresh=rescale | (drift > 0),
    ), residual
