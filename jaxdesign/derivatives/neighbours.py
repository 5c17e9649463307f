"""Many members' relaxations. A device that takes them in turn starts each from the one before.

Near members also share their coordinates, which spares most of the set-up, and the history of the
acceleration, which then knows the iteration's slope from its first step.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.derivatives.response import Solved, read_solution, relax
from jaxdesign.derivatives.shapes import compiled
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.relaxation.nodes import Coordinates
from jaxdesign.solver import admm
from jaxdesign.solver.admm import ROUND, Solution, State
from jaxdesign.solver.control import select
from jaxdesign.solver.program import Program

# How far the matrices may move, relatively, before the coordinates are made anew; and how far
# before the last member is no better a start than the defaults.
_SAME_COORDINATES, _SAME_START = 0.05, 0.3


class Setting(NamedTuple):
    """What all the members of a function share."""

    template: Template
    start: State  # the solution at the default parameters
    tolerance: Any
    limit: Any


class _Anchor(NamedTuple):
    """The member that the coordinates were made for."""

    coordinates: Coordinates
    reference: Array  # the weights of a measure inside its space
    matrices: Any  # its program's, at that measure


class _Last(NamedTuple):
    anchor: _Anchor
    state: State
    converged: Array


def _alone(setting: Setting, member: Member, theta: Array) -> Solved:
    return relax(setting.template, member, *setting[1:])[0]


_batchable = jax.custom_batching.custom_vmap(compiled(_alone))
relax_member = jax.jit(_batchable)


@_batchable.def_vmap
def _rule(count: int, batched: list[Any], setting: Setting, *members: Any) -> tuple[Solved, Any]:
    def stacked(is_batched: bool, leaf: Array) -> Array:
        return leaf if is_batched else jnp.broadcast_to(leaf, (count, *leaf.shape))

    # A batched `cond` hands its branches a copy of each constant for every member.
    setting = jax.tree.map(lambda copied, leaf: leaf[0] if copied else leaf, batched[0], setting)
    solved = _many(setting, *jax.tree.map(stacked, tuple(batched[1:]), members))
    return solved, jax.tree.map(lambda _: True, solved)


@compiled
def _many(setting: Setting, members: Member, thetas: Array) -> Solved:
    at_once = jax.vmap(partial(_alone, setting))
    in_turn = partial(_in_turn, setting) if thetas.size else at_once
    solved: Solved = jax.lax.platform_dependent(members, thetas, cpu=in_turn, default=at_once)
    return solved


def _in_turn(setting: Setting, members: Member, thetas: Array) -> Solved:
    """They are taken in the order of their parameters."""
    order = jnp.lexsort(thetas.T[::-1])
    members = jax.tree.map(lambda stack: stack[order], members)
    shapes = jax.eval_shape(_anchor, setting, jax.tree.map(lambda stack: stack[0], members))
    first = _Last(jax.tree.map(jnp.zeros_like, shapes), setting.start, jnp.zeros((), bool))
    solved = jax.lax.scan(partial(_follow, setting), first, members)[1]
    return jax.tree.map(lambda stack: stack[jnp.argsort(order)], solved)


def _follow(setting: Setting, last: _Last, member: Member) -> tuple[_Last, Solved]:
    """A member that does not converge from the last one starts again from the defaults."""
    moved = _matrices(setting.template, member, *last.anchor[:2])
    drift = jnp.where(last.converged, _distance(moved, last.anchor.matrices), jnp.inf)

    def attempt(drift: Array) -> tuple[_Last, Solved]:
        same = drift <= _SAME_COORDINATES
        anchor = jax.lax.cond(same, lambda: last.anchor, lambda: _anchor(setting, member))
        start = select(drift <= _SAME_START, last.state, setting.start, jnp)
        program = setting.template.program(member, anchor.coordinates, start.objective)
        state = start.resumed(program)._replace(history=start.history.forget(~same))
        solution, state = _converge(setting, program, state, jnp.where(same, 1, ROUND))
        solved = read_solution(member, anchor.coordinates, program, solution)
        converged = (solution.residual <= setting.tolerance) & jnp.isfinite(solved.value)
        return _Last(anchor, state, converged), solved

    def again(carry: tuple) -> tuple:
        result = attempt(carry[1])
        return ~result[0].converged & (carry[1] <= _SAME_START), jnp.array(jnp.inf), result

    attempt = jax.jit(attempt)  # traced only once
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, drift))
    return jax.lax.while_loop(lambda carry: carry[0], again, (True, drift, nothing))[2]


def _converge(
    setting: Setting, program: Program, state: State, first: Array
) -> tuple[Solution, State]:
    """A start that may be nearly right is tested after `first` iterations, and then doubling."""
    solve = jax.jit(partial(admm.solve, program, tolerance=setting.tolerance, inherited=True))

    def advance(carry: tuple[Solution, State]) -> tuple[Solution, State]:
        done = carry[0].iterations
        length = jnp.where(jnp.maximum(done, first) < ROUND, jnp.maximum(done, 1), setting.limit)
        solution, state = solve(carry[1], limit=jnp.minimum(length, setting.limit - done))
        return solution._replace(iterations=done + solution.iterations), state

    def unfinished(carry: tuple[Solution, State]) -> Array:
        return (carry[0].residual > setting.tolerance) & (carry[0].iterations < setting.limit)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, state, limit=setting.limit)[0])
    return jax.lax.while_loop(unfinished, advance, (nothing._replace(residual=jnp.inf), state))


def _anchor(setting: Setting, member: Member) -> _Anchor:
    own = setting.template.relaxation(member, setting.start.objective)
    matrices = _matrices(setting.template, member, own.coordinates, own.reference)
    return _Anchor(own.coordinates, own.reference, matrices)


def _matrices(template: Template, member: Member, at: Coordinates, w: Array) -> list[Array]:
    """The rows stand as they are, since their means may be 0."""
    blocks, model, rows = template.maps(member, at)
    return [*(stack.matrices(w) for stack in blocks), model.matrices(w), rows[:, None]]


def _distance(new: list[Array], old: list[Array]) -> Array:
    """The largest relative change of any one matrix."""
    norm = jnp.linalg.matrix_norm
    changes = [(norm(a - b) / norm(b)).max(initial=0.0) for a, b in zip(new, old, strict=True)]
    return jnp.stack(changes).max()
