"""One member's relaxation on the device, and how its solution responds to the parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.derivatives.stationary import log_gradient, value_and_jacobian
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.relaxation.nodes import Coordinates
from jaxdesign.solver import admm
from jaxdesign.solver.admm import Solution, State
from jaxdesign.solver.operator import normal_matrix
from jaxdesign.solver.program import Program
from jaxdesign.solver.spectral import eigh, map_spectra

# The linearised optimality conditions are singular, because moments past the model's degree and
# the duals are not unique. They are solved at two regularisations, which must agree.
_REGULARISATIONS = (1e-5, 1e-6)
_AGREEMENT = 3e-3
_REFINEMENTS = 3
# What the optimum leaves free yields to a probe in proportion to 1 / regularisation.
_YIELDING = 2.0
# A whitened M with a smaller eigenvalue counts as singular, and there φ has no second derivative.
_SINGULAR = 1e-6
# A column of the Hessian takes a copy of the blocks' vectors. So many floats are held at once.
_AT_ONCE = 2**21


class Solved(NamedTuple):
    """The duals are scaled to those of log φ."""

    solution: Solution
    coordinates: Coordinates
    value: Array


def relax(
    template: Template, member: Member, start: State, tolerance: Any, limit: Any
) -> tuple[Solved, State]:
    """Solve the member's relaxation from another member's state."""
    relaxation = template.relaxation(member, start.objective)
    at, program = relaxation.coordinates, relaxation.program
    solution, state = admm.solve(program, start.resumed(program), tolerance, limit)
    return read_solution(member, at, program, solution), state


def read_solution(member: Member, at: Coordinates, program: Program, solution: Solution) -> Solved:
    w, criterion = solution.w, member.instance.criterion.turned(at.model, jnp)
    matrix = program.operator.model.matrices(w)
    level = (solution.slope * matrix).sum() / w.sum()
    duals = ("grams", "slope", "multipliers")
    solution = solution._replace(
        **{name: jax.tree.map(lambda z: z / level, getattr(solution, name)) for name in duals}
    )
    if isinstance(criterion, LeastEigenvalue):
        log_value = criterion.log_scale - jnp.log(w.sum())
    else:
        # An optimal M may be singular. The Lagrangian's other terms cancel the first-order error.
        lifted = map_spectra(lambda e: jnp.maximum(e, solution.residual), matrix)
        log_value = criterion.local(jnp.linalg.cholesky(lifted).T, jnp).value
        log_value += _pairing(program.operator.blocks, program.operator.rows, solution)
    return Solved(solution, at, jnp.exp(log_value))


def lagrangian(template: Template, member: Member, solved: Solved) -> Array:
    """By the envelope theorem, its derivative in the member is that of log of the value."""
    solution = solved.solution
    blocks, model, rows = template.maps(member, solved.coordinates)
    objective = solution.w @ model.adjoint(solution.slope, len(solution.w))
    return (objective + _pairing(blocks, rows, solution)) / solution.w.sum()


def weight_jacobian(
    template: Template, member_at: Callable[[Array], Member], theta: Array, solved: Solved
) -> tuple[Array, list[Array]]:
    """dw/dθ, shape (U, P), and the parameters for which it gives the change of M and of moments.

    It does not where the optimum leaves them free, or where they have no derivative.
    """
    w, at, member = solved.solution.w, solved.coordinates, member_at(theta)
    blocks, model, rows = template.maps(member, at)
    # In the unknowns u, with dw = axes @ u, the program's maps together are an isometry.
    axes = jnp.linalg.inv(jnp.linalg.cholesky(normal_matrix(blocks, model, rows, jnp))).T
    basis = member.instance.regressors.basis
    origin, rng = jnp.zeros(len(w)), np.random.default_rng(0)
    features = model.vectors, basis(jnp.vstack(member.nodes), jnp)
    readings = [jax.linearize(partial(_reading, f, w, axes), origin)[1] for f in features]
    noises = (rng.normal(size=f.shape[1] ** 2) for f in features)
    pairs = zip(readings, noises, strict=True)
    probes = jnp.stack([jax.linear_transpose(one, origin)(r)[0] for one, r in pairs], axis=1)
    at_once = max(_AT_ONCE // (model.vectors.size + sum(one.vectors.size for one in blocks)), 1)

    def respond(softness: Array) -> Array:
        def residual(u: Array, member: Member) -> Array:
            return _stationarity(template, member, solved, w + axes @ u, softness) @ axes

        hessian = -value_and_jacobian(partial(residual, member=member), origin, at_once)[1]
        forces = jax.jacfwd(lambda theta: residual(origin, member_at(theta)))(theta)
        return _regularised_solve(hessian, jnp.hstack([probes, forces]), softness / len(at.model))

    responses = jax.lax.map(respond, np.array(_REGULARISATIONS))
    yields, (rough, fine) = (responses[..., :2] * probes).sum(axis=1), responses[..., 2:]
    least = _AGREEMENT * _speeds(template, member_at, theta, solved)
    regular = jnp.linalg.eigvalsh(model.matrices(w))[0] >= _SINGULAR
    sound = []
    for reading, (before, after) in zip(readings, yields.T, strict=True):
        size, doubt = (
            jnp.linalg.norm(jax.vmap(reading, 1)(u), axis=1) for u in (fine, fine - rough)
        )
        sound.append(
            regular & (after <= _YIELDING * before) & (doubt <= _AGREEMENT * (size + least))
        )
    # The bias is proportional to the regularisation.
    ratio = _REGULARISATIONS[0] / _REGULARISATIONS[1]
    return axes @ (fine + (fine - rough) / (ratio - 1)), sound


def _reading(features: Array, w: Array, axes: Array, u: Array) -> Array:
    """The entries of the features' moment matrix at unit mass, after a move by u."""
    w = w + axes @ u
    return ((features.T * w) @ features).ravel() / w.sum()


def _pairing(blocks: Any, rows: Array, solution: Solution) -> Array:
    """The constraints against their duals, which is 0 at the optimum."""
    pairs = zip(blocks, solution.grams, strict=True)
    total = sum((group.matrices(solution.w) * gram).sum() for group, gram in pairs)
    return total + solution.multipliers @ rows @ solution.w


def _stationarity(
    template: Template, member: Member, solved: Solved, w: Array, softness: Array
) -> Array:
    """The Lagrangian's gradient in w, with duals that follow the blocks to first order."""
    solution, at = solved.solution, solved.coordinates
    blocks, model, rows = template.maps(member, at)
    criterion, p = stop_gradient(member.instance.criterion).turned(at.model, jnp), len(at.model)
    matrix = model.matrices(w)
    if isinstance(criterion, LeastEigenvalue):
        slope = _follow(matrix - criterion.factor @ criterion.factor.T, solution.slope, p, softness)
    else:
        slope = log_gradient(criterion, matrix)
    means = (rows @ w)[:, None, None]
    free = _follow(means, solution.multipliers[:, None, None], p, softness)[:, 0, 0]
    pinned = solution.multipliers - (means - stop_gradient(means))[:, 0, 0] / (p * softness)
    total = model.adjoint(slope, len(w))
    total += jnp.where(member.instance.means.is_equality, pinned, free) @ rows
    for group, gram in zip(blocks, solution.grams, strict=True):
        total += group.adjoint(_follow(group.matrices(w), gram, p, softness), len(w))
    return total


def _follow(primal: Array, dual: Array, p: int, softness: Array) -> Array:
    """The dual, with the derivative that keeps it complementary: dX·Z + X·dZ is skew."""
    if not primal.size:
        return dual
    fixed = stop_gradient(primal)
    # Times p, the duals of log φ are about as large as the whitened blocks.
    values, vectors = eigh(fixed - p * dual)
    x, z = (jnp.maximum(sign * values, 0.0) for sign in (1, -1))
    ratio = (z[..., None] + z[..., None, :]) / (x[..., None] + x[..., None, :] + softness)
    return dual - vectors @ (ratio * (vectors.mT @ (primal - fixed) @ vectors)) @ vectors.mT / p


def _regularised_solve(matrix: Array, right: Array, ridge: Array) -> Array:
    """Iterated Tikhonov regularisation, for a positive semidefinite matrix."""
    factors = jax.scipy.linalg.lu_factor(matrix + ridge * jnp.eye(len(matrix)))

    def refine(_: Array, u: Array) -> Array:
        return jax.scipy.linalg.lu_solve(factors, right + ridge * u)

    return jax.lax.fori_loop(0, _REFINEMENTS, refine, jnp.zeros_like(right))


def _speeds(
    template: Template, member_at: Callable[[Array], Member], theta: Array, solved: Solved
) -> Array:
    """How fast each parameter moves the program's matrices, which gives its scale."""

    def matrices(theta: Array) -> Array:
        blocks, model, rows = template.maps(member_at(theta), solved.coordinates)
        w = solved.solution.w
        parts = [*(group.matrices(w) for group in blocks), model.matrices(w), rows @ w]
        return jnp.concatenate([part.ravel() for part in parts])

    return jnp.linalg.norm(jax.jacfwd(matrices)(theta), axis=0)
