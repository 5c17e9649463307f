"""ADMM in its Douglas-Rachford form, with Anderson acceleration and an adaptive penalty.

The iterate s has one entry for each entry of a block. With X = prox(s), the duals Z = ρ(X - s)
are in their cones and complementary to X at every iterate. Y is the point of the affine set
nearest to 2X - s, less the cost. Y - X is then the whole error: as it stands the primal residual,
and times ρ the dual one.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.solver.anderson import History
from jaxdesign.solver.objectives import Objective
from jaxdesign.solver.program import Program
from jaxdesign.solver.spectral import project_psd

RELAXATION = 1.6
# The stopping test, the penalty and the objective are attended to once in this many iterations.
ROUND = 10
# An accelerated step is undone if it multiplies the residual by more than this.
SAFEGUARD = 2.0
BALANCE = 1.5
# The penalty moves only when it is off by this factor, because a change empties the history.
IMBALANCE = 2.5
PENALTY_RANGE = (1e-5, 1e5)


class Point(NamedTuple):
    """One value for each block of a program."""

    blocks: tuple[Array, ...]
    objective: Array
    rows: Array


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
    def at(cls, program: Program, s: Any, rho: Any) -> "State":
        """A start with no history, in NumPy or in JAX as s is."""
        xp = s.__array_namespace__()
        last, true = Step(s, s, xp.zeros_like(s), xp.zeros(len(program.cost))), xp.ones((), bool)
        return cls(
            s,
            rho,
            program.objective,
            History.empty(len(s), xp),
            last,
            true,
            true,
            BALANCE * xp.ones(()),
        )

    @classmethod
    def start(cls, program: Program, w: Any) -> "State":
        """A start from weights whose blocks are positive definite."""
        state = cls.at(program, _image(program, w), w.__array_namespace__().ones(()))
        return state._replace(last=state.last._replace(w=w))

    def moved(self, program: Program, w: Any) -> "State":
        """The same duals, with the primal iterate carried over to the weights w."""
        s = self.last.s + _image(program, w) - _image(program, self.last.w)
        objective = self.objective.fixed_at(program.model_matrix(w))
        return self.at(program._replace(objective=objective), s, self.rho)


class Solution(NamedTuple):
    """The last iterate, converged or not."""

    w: Any
    grams: tuple[Any, ...]  # the duals of the blocks, positive semidefinite
    slope: Any  # minus the objective's gradient in M
    multipliers: Any  # the duals of the rows
    residual: Any  # relative; NaN if the iteration broke down
    iterations: Any


def solve(program: Program, state: State, tolerance: Any, limit: Any) -> tuple[Solution, State]:
    """Iterate until the relative residual is below the tolerance, at most `limit` times."""
    like = _shapes(program)

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        _, residual, count = carry
        return (residual > tolerance) & (count < limit)

    def one_round(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, _, count = carry
        length = jnp.minimum(ROUND, limit - count)
        state = jax.lax.fori_loop(0, length, partial(_iterate, program, like), state)
        return *_adapt(program, like, state), count + length

    start = (state, jnp.array(jnp.inf), jnp.zeros((), int))
    state, residual, count = jax.lax.while_loop(unfinished, one_round, start)
    duals = _unpack(state.rho * (state.last.x - state.last.s), like)
    slope = state.objective.slope(program.model_weight * duals.objective)
    return Solution(state.last.w, duals.blocks, slope, duals.rows, residual, count), state


def _iterate(program: Program, like: Point, _: Array, state: State) -> State:
    last = state.last
    x = _pack(_prox(program, state, _unpack(state.s, like)), jnp)
    w, y = _fit(program, state, _unpack(2 * x - state.s, like))
    new = Step(state.s, x, _pack(y, jnp) - x, w)
    shrinks = new.error @ new.error <= SAFEGUARD**2 * (last.error @ last.error)
    accept = state.fresh | state.plain | shrinks
    step = jax.tree.map(partial(jax.lax.select, accept), new, last)
    change = RELAXATION * (step.error - last.error)
    history, correction = state.history.forget(~accept).extrapolate(
        RELAXATION * step.error, change, step.s - last.s + change, accept & ~state.fresh
    )
    s = step.s + RELAXATION * step.error + correction
    return state._replace(s=s, history=history, last=step, fresh=jnp.array(False), plain=~accept)


def _prox(program: Program, state: State, s: Point) -> Point:
    weight = program.model_weight
    return Point(
        tuple(map(project_psd, s.blocks)),
        weight * state.objective.prox(s.objective / weight, state.rho * weight**2),
        jnp.where(program.is_equality, 0.0, jnp.maximum(s.rows, 0.0)),
    )


def _fit(program: Program, state: State, target: Point) -> tuple[Array, Point]:
    """The weights that minimise cost/ρ plus half the squared distance to the target."""
    weight, objective = program.model_weight, state.objective
    block, rho = target.objective / weight, state.rho * weight**2
    pull = weight**2 * program.model_adjoint(objective.read(block, rho))
    pull += target.rows @ program.rows - program.cost / state.rho
    for group, matrices in zip(program.blocks, target.blocks, strict=True):
        pull += group.adjoint(matrices, len(pull))
    w = program.inverse @ pull
    w += program.rescaling * (1 - w.sum())
    return w, Point(
        tuple(group.matrices(w) for group in program.blocks),
        weight * objective.write(program.model_matrix(w), block, rho),
        program.rows @ w,
    )


def _adapt(program: Program, like: Point, state: State) -> tuple[State, Array]:
    """Refresh the objective and rebalance the penalty. Also return the relative residual."""
    last = state.last
    primal, dual = jnp.linalg.norm(last.x), jnp.linalg.norm(last.x - last.s)
    objective, drift = state.objective.refresh(
        _unpack(last.x, like).objective / program.model_weight
    )
    residual = jnp.maximum(jnp.linalg.norm(last.error), drift) / jnp.minimum(primal, dual)
    factor = jnp.clip(state.balance * dual / primal, 0.1, 10.0)
    wanted = jnp.clip(state.rho * factor, *PENALTY_RANGE)
    rescale = jnp.abs(jnp.log(wanted / state.rho)) > jnp.log(IMBALANCE)
    rho = jnp.where(rescale, wanted, state.rho)
    # X and Z stay as they are under the new penalty.
    last = last._replace(s=jnp.where(rescale, last.x + (last.s - last.x) * state.rho / rho, last.s))
    return state._replace(
        s=jnp.where(rescale, last.s, state.s),
        rho=rho,
        objective=objective,
        history=state.history.forget(rescale),
        last=last,
        fresh=rescale | (drift > 0),
    ), residual


def _image(program: Program, w: Any) -> Any:
    """The blocks at the weights w, as one vector."""
    block = program.model_weight * program.objective.start(program.model_matrix(w))
    point = Point(tuple(group.matrices(w) for group in program.blocks), block, program.rows @ w)
    return _pack(point, w.__array_namespace__())


def _shapes(program: Program) -> Point:
    """A point of the program's shapes, without values."""

    def shaped(*shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, float)

    p = program.model.shape[1]
    blocks = (shaped(len(g.vectors), *g.vectors.shape[-1:] * 2) for g in program.blocks)
    objective = jax.eval_shape(lambda o, m: o.start(m), program.objective, shaped(p, p))
    return Point(tuple(blocks), objective, shaped(len(program.rows)))


def _pack(point: Point, xp: Any) -> Any:
    return xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(point)])


def _unpack(flat: Array, like: Point) -> Point:
    leaves, structure = jax.tree.flatten(like)
    parts, start = [], 0
    for leaf in leaves:
        parts.append(flat[start : start + leaf.size].reshape(leaf.shape))
        start += leaf.size
    return jax.tree.unflatten(structure, parts)
