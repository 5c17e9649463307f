"""A member's certificate on the device: ADMM, run just until its duals prove a known design.

The construction is that of `moments.bound`. Nothing here is trusted: the host checks the result.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.derivatives.setting import Setting
from jaxdesign.derivatives.template import Coordinates, Template, resume
from jaxdesign.solver import admm
from jaxdesign.solver.admm import ROUND, Solution, State
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.program import Program

# The interior certificate is good enough once σ₀ keeps this share of its push.
_WELL_INSIDE = 0.3
# The shares of the allowed gap that the bound may take, and that the check's rounding gets.
_AIM, _MARGIN = 0.85, 0.03
# A relaxation this many residuals above the design is too loose for it.
_LOOSE = 20.0

_solve = jax.jit(admm.solve)  # so that its two uses are traced once


class Identity(NamedTuple):
    """level - bᵀ·weight·b - multipliers·a = σ₀ + Σ gσ, in the member's own bases."""

    level: Any
    weight: Any
    multipliers: Any
    grams: tuple[tuple[Any, ...], ...]  # by part, then a stack for each group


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
    template: Template, setting: Setting, floor: Array, starts: Starts, limits: Limits
) -> tuple[Identity, Starts, Array, Array]:
    """The identity, the states reached, the iterations, and whether it should prove the design.

    A design with the matrix `floor` is within level / ⟨weight, floor⟩ of the bound, to first order.
    """
    at = template.coordinates(setting)
    program = template.program(setting, at, starts.main.objective)
    vectors = template.vectors(setting)
    roots = [jnp.linalg.cholesky((v @ v.T) ** 2) for v in vectors]
    trace = jnp.concatenate([(v**2).sum(axis=1) for v in vectors])
    blank = _blank(template, setting)
    push = len(floor) / (trace @ template.reference)

    def read(solution: Solution, push: Any) -> Identity:
        return _read(template, program, at, vectors, roots, solution, push)

    def has_room(solution: Solution) -> tuple[Identity, Array, Any]:
        identity = read(solution, push)
        least = jnp.stack([jnp.linalg.eigvalsh(own[0][0])[0] for own in identity.grams]).min()
        return identity, least >= _WELL_INSIDE * push, False

    # The last member's interior certificate usually serves as it is, so it is tried first.
    pushed = _pushed(program, setting.goal.turned(at.model).objective(starts.interior.objective))
    pushed = pushed._replace(cost=-push * (trace + (program.model**2).sum(axis=1)))
    inner = _run(pushed, starts.interior, has_room, blank, 0, limits.iterations)
    frames = [jnp.linalg.inv(jnp.linalg.cholesky(own[0][0])) for own in inner.identity.grams]

    def gap(identity: Identity) -> Array:
        return identity.level / (identity.weight * floor).sum() - 1

    def is_proof(solution: Solution) -> tuple[Identity, Array, Array]:
        raw = read(solution, 0.0)
        pairs = zip(frames, raw.grams, strict=True)
        lowest = jnp.stack([jnp.linalg.eigvalsh(f @ own[0][0] @ f.T)[0] for f, own in pairs]).min()
        margin = _MARGIN * limits.log_gap * raw.level / inner.identity.level
        share = jnp.maximum(-lowest, 0.0) + margin
        identity = jax.tree.map(lambda a, b: a + share * b, raw, inner.identity)
        hopeful = gap(raw) <= limits.log_gap + _LOOSE * solution.residual
        return identity, jnp.abs(gap(identity)) <= _AIM * limits.log_gap, ~hopeful

    main = _run(program, starts.main, is_proof, blank, ROUND, limits.iterations)
    reached = Starts(main.state, inner.state)
    return main.identity, reached, main.iterations + inner.iterations, main.done


def _blank(template: Template, setting: Setting) -> Identity:
    p, means = setting.span.shape[1], len(setting.is_equality)
    grams = tuple(
        tuple(jnp.zeros((len(g.factors), len(g.fading), len(g.fading))) for g in patch.groups)
        for patch in template.patches
    )
    return Identity(jnp.zeros(()), jnp.zeros((p, p)), jnp.zeros(means), grams)


def _pushed(program: Program, objective: Any) -> Program:
    """The program over probability measures, to which a reward for the trace is then added."""
    if isinstance(objective, Floor):
        objective = replace(objective, floor=jnp.zeros_like(objective.floor))
    return program._replace(objective=objective).normalised()


def _run(
    program: Program,
    state: State,
    judge: Callable[[Solution], tuple[Identity, Array, Any]],
    blank: Identity,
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
    run = _Run(resume(state, program), blank, no, no, jnp.zeros((), int))
    return jax.lax.while_loop(lambda c: ~(c[0].done | c[0].futile), advance, (run, length))[0]


def _read(
    template: Template,
    program: Program,
    at: Coordinates,
    vectors: list[Array],
    roots: list[Array],
    solution: Solution,
    push: Any,
) -> Identity:
    """The duals, with `push`·I added to the weight and to σ₀, which absorbs the misfit."""
    slope, w = solution.slope + push * jnp.eye(len(solution.slope)), solution.w
    total = program.model_adjoint(slope) + solution.multipliers @ program.rows
    total += push * jnp.concatenate([(v**2).sum(axis=1) for v in vectors])
    grams = [[jnp.zeros((1, v.shape[1], v.shape[1]))] * template.first_group for v in vectors]
    for (part, _), group, whitening, stack in zip(
        template.places, program.blocks, at.blocks, solution.grams, strict=True
    ):
        total += group.adjoint(stack, len(w))
        grams[part].append(template.block_weight * whitening @ stack @ whitening.mT)
    level, start = w @ total / w.sum(), 0
    for own, v, root in zip(grams, vectors, roots, strict=True):
        misfit = level - total[start : start + len(v)]
        own[0] += push * jnp.eye(v.shape[1])
        own[0] += (v.T * jax.scipy.linalg.cho_solve((root, True), misfit)) @ v
        start += len(v)
    weight = at.model @ slope @ at.model.T
    return Identity(level, weight, solution.multipliers * at.rows, tuple(map(tuple, grams)))
