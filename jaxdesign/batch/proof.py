"""A member's certificate on the device: ADMM, run just until its duals prove a known design.

The construction is that of `proof.identity`. Nothing here is trusted: the host checks the result.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.derivatives.template import Member, Template
from jaxdesign.proof.identity import (
    WELL_INSIDE,
    Identity,
    frames,
    interior_program,
    read_identity,
    room,
    shortfall,
)
from jaxdesign.proof.prover import AIM
from jaxdesign.solver import admm
from jaxdesign.solver.admm import ROUND, Solution, State
from jaxdesign.solver.program import Program

# The share of the allowed gap that the check's rounding gets. The device cannot try several.
_MARGIN = 0.03
# A relaxation this many residuals above the design is too loose for it.
_LOOSE = 20.0

_solve = jax.jit(admm.solve)  # so that its two uses are traced once


class Starts(NamedTuple):
    """The solver's states for the relaxation and for the interior certificate."""

    main: State
    interior: State


class Limits(NamedTuple):
    log_gap: Any
    iterations: Any


class _Run(NamedTuple):
    state: State
    identity: Identity
    done: Any
    futile: Any
    iterations: Any


def prove(
    template: Template, member: Member, floor: Array, starts: Starts, limits: Limits
) -> tuple[Identity, Starts, Array, Array]:
    """The identity, the states reached, the iterations, and whether it should prove the design.

    A design with the matrix `floor` is within level / ⟨dual, floor⟩ of the bound, to first order.
    """
    relaxation = template.relaxation(member, starts.main.objective)
    rewarded, reward = interior_program(relaxation, jnp)

    def has_room(solution: Solution) -> tuple[Identity, Array, Any]:
        identity = read_identity(relaxation, solution, reward, jnp)
        return identity, room(identity, jnp) >= WELL_INSIDE * reward, False

    # The last member's interior identity usually serves as it is, so it is tried first.
    inner = _run(rewarded, starts.interior, has_room, 0, limits.iterations)
    axes = frames(inner.identity, jnp)

    def gap(identity: Identity) -> Array:
        return identity.level / (identity.dual * floor).sum() - 1

    def is_proof(solution: Solution) -> tuple[Identity, Array, Array]:
        raw = read_identity(relaxation, solution, 0.0, jnp)
        margin = _MARGIN * limits.log_gap * raw.level / inner.identity.level
        identity = raw.plus(shortfall(raw, axes, jnp) + margin, inner.identity)
        hopeful = gap(raw) <= limits.log_gap + _LOOSE * solution.residual
        return identity, jnp.abs(gap(identity)) <= AIM * limits.log_gap, ~hopeful

    main = _run(relaxation.program, starts.main, is_proof, ROUND, limits.iterations)
    reached = Starts(main.state, inner.state)
    return main.identity, reached, main.iterations + inner.iterations, main.done


def _run(
    program: Program,
    state: State,
    judge: Callable[[Solution], tuple[Identity, Array, Any]],
    first: int,
    limit: Array,
) -> _Run:
    """Take `first` iterations and then rounds of them, until the judge calls it done or futile."""

    def advance(carry: tuple[_Run, Array]) -> tuple[_Run, Array]:
        run, length = carry
        solution, state = _solve(program, run.state, 0.0, length)
        identity, done, futile = judge(solution)
        count = run.iterations + solution.iterations
        futile |= jnp.isnan(solution.residual) | (count >= limit)
        return _Run(state, identity, done, futile, count), jnp.minimum(ROUND, limit - count)

    no, length = jnp.zeros((), bool), jnp.minimum(first, limit)
    state = state.resumed(program)
    shapes = jax.eval_shape(lambda: judge(_solve(program, state, 0.0, length)[0])[0])
    run = _Run(state, jax.tree.map(jnp.zeros_like, shapes), no, no, jnp.zeros((), int))
    return jax.lax.while_loop(lambda c: ~(c[0].done | c[0].futile), advance, (run, length))[0]
