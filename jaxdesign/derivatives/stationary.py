"""The optimality conditions of points and weights on a fixed active set, and Newton's method.

With N the gradient of log φ and s(z) = bᵀNb + λ·a the sensitivity, each support point has s = 1,
and the gradient of s there is balanced by the constraints that hold it. φ is homogeneous, so the
weights sum to 1 by themselves. E has no gradient: N is then an unknown, complementary to M - tK.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg as sl
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.derivatives.cloud import violation
from jaxdesign.geometry.region import ON_BOUNDARY
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support

# Newton's method aims at the first residual, and has converged within the second.
_AIM, CONVERGED = 1e-13, 1e-9
# Levenberg-Marquardt damping, by the squared residual: it converges where solutions are not unique.
_DAMPING, _LEAST_DAMPING = 0.05, 1e-14
_INDEPENDENT_NORMAL = 1e-6
_COLUMNS_AT_ONCE = 256


class Active(NamedTuple):
    """What stays fixed, for ℓ points of which some may be padding."""

    real: Any  # (ℓ,)
    parts: Any  # (ℓ,)
    constraints: Any  # (ℓ, n): indices among the constraints of all the parts, or -1
    means: Any  # (r,): the required means that are at their limit


class Unknowns(NamedTuple):
    points: Any  # (ℓ, n)
    weights: Any  # (ℓ,)
    multipliers: Any  # (ℓ, n): those of the held `constraints`
    mean_multipliers: Any  # (r,)
    dual: Any  # for E, the upper triangle of N and then t; else empty


def freeze(
    instance: Instance, support: Support, christoffel: Christoffel, size: int
) -> tuple[Active, Unknowns]:
    """The active set of an optimal design, padded to `size` points, and a start for Newton."""
    z, n, rows = support.points, support.points.shape[1], np.arange(size) % support.size
    constraints, multipliers = np.full(z.shape, -1), np.zeros(z.shape)
    regions, (root, mean_multipliers) = instance.regions, christoffel
    rises = christoffel.slope(instance)(z)
    starts = np.cumsum([0, *(len(region.equality) for region in regions)])
    for i, part in enumerate(support.parts):
        region = regions[part]
        distances, normals = (one[0] for one in region.distances(z[i : i + 1]))
        touched = np.flatnonzero(region.equality | (distances <= ON_BOUNDARY))
        held = touched[_independent(normals[touched] * (1 + region.equality[touched, None]))]
        slopes = region.constraints.gradients(region.frame.inward(z[i]))[held] / region.frame.half
        constraints[i, : len(held)] = starts[part] + held
        multipliers[i, : len(held)] = np.linalg.lstsq(slopes.T, -rises[i])[0]
    dual = np.zeros(0)
    if isinstance(instance.criterion, LeastEigenvalue):
        t = np.exp(instance.log_value(z, support.weights) - instance.criterion.log_scale)
        dual = np.r_[(root @ root.T)[np.triu_indices(len(root))], t]
    real, binding = (
        np.arange(size) < support.size,
        instance.means.is_equality | (mean_multipliers > 0),
    )
    active = Active(real, support.parts[rows], constraints[rows].reshape(size, n), binding)
    return active, Unknowns(
        z[rows], support.weights[rows] * real, multipliers[rows], mean_multipliers, dual
    )


def information(instance: Instance, at: Unknowns) -> Array:
    """M, in the basis b."""
    b = instance.regressors(at.points, jnp)
    return (b.T * at.weights) @ b


def floor(instance: Instance, at: Unknowns) -> Array:
    """The least matrix with the design's value that bears on N: tK for E, and else M."""
    if isinstance(criterion := instance.criterion, LeastEigenvalue):
        return at.dual[-1] * criterion.factor @ criterion.factor.T
    return information(instance, at)


def dual_matrix(instance: Instance, at: Unknowns) -> Array:
    """N, the matrix of the sensitivity."""
    if not len(at.dual):
        return log_gradient(instance.criterion, information(instance, at))
    p = len(instance.regressors)
    upper = jnp.zeros((p, p)).at[np.triu_indices(p)].set(at.dual[:-1])
    return upper + jnp.triu(upper, 1).T


def log_gradient(criterion: Criterion, matrix: Array) -> Array:
    """The gradient of log φ. Its first derivative is right, also where eigenvalues repeat."""
    criterion, fixed = jax.lax.stop_gradient((criterion, matrix))
    return criterion.local(jnp.linalg.cholesky(fixed).T, jnp).gradient(matrix - fixed)


def conditions(instance: Instance, active: Active, at: Unknowns) -> Array:
    """The residual of the conditions, one for each unknown."""
    matrix, real, on = dual_matrix(instance, at), active.real[:, None], active.constraints >= 0

    def at_points(z: Array) -> tuple[Array, Array]:
        local = [r.constraints.values(r.frame.inward(z), jnp) for r in instance.regions]
        constraints = jnp.take_along_axis(
            jnp.concatenate(local, axis=1), active.constraints, axis=1
        )
        return instance.sensitivity(z, matrix, at.mean_multipliers, jnp), on * constraints

    (heights, constraints), pull_back = jax.vjp(at_points, at.points)
    [rises] = pull_back((jnp.ones_like(heights), at.multipliers))
    means = at.weights @ instance.means.polynomials.values(at.points, jnp)
    rows = [
        jnp.where(active.real, heights - 1, at.weights),
        real * rises,
        real * constraints,
        jnp.where(active.means, means, at.mean_multipliers),
    ]
    if len(at.dual):
        product = (information(instance, at) - floor(instance, at)) @ matrix
        rows += [(product + product.T)[np.triu_indices(len(matrix))], at.weights.sum() - 1]
    return jnp.concatenate([row.ravel() for row in rows])


def flattened(at: Unknowns) -> tuple[Array, Callable[[Array], Unknowns]]:
    """One vector, and the way back.

    Empty fields come back as constants. An empty slice of a concatenation can make jaxlib 0.10
    lose a program's LAPACK calls, with "No registered implementation for untyped custom call".
    """
    x, unflatten = ravel_pytree(at)
    return x, lambda x: Unknowns(*(one if one.size else np.zeros(0) for one in unflatten(x)))


def value_and_jacobian(function: Callable[[Array], Array], x: Array, at_once: int) -> Any:
    """Only so many columns are found at once, since each holds a copy of all that is computed."""
    value, along = jax.linearize(function, x)
    return value, jax.lax.map(along, jnp.eye(len(x)), batch_size=min(len(x), at_once)).T


def linearise(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array, Array]:
    """The value, the Jacobian with rows and columns of about unit length, and their scales."""
    value, jacobian = value_and_jacobian(function, x, _COLUMNS_AT_ONCE)
    # Rows and columns that are zero but for rounding must stay so.
    columns = 1 / jnp.maximum(jnp.linalg.norm(jacobian, axis=0), 1.0)
    rows = 1 / jnp.maximum(jnp.linalg.norm(jacobian * columns, axis=1), 0.01)
    return value, rows[:, None] * jacobian * columns, rows, columns


def newton(
    instance: Instance, active: Active, start: Unknowns, steps: int | Array
) -> tuple[Unknowns, Array]:
    """The nearby solution, and whether it is a design whose multipliers have the right signs."""
    first, unflatten = flattened(start)

    def step(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, error, _, count = carry
        value, jacobian, rows, columns = linearise(
            lambda x: conditions(instance, active, unflatten(x)), x
        )
        scaled = rows * value
        damping = _DAMPING * (scaled @ scaled) + _LEAST_DAMPING
        root = jnp.linalg.cholesky(jacobian.T @ jacobian + damping * jnp.eye(len(x)))
        move = jax.scipy.linalg.cho_solve((root, True), scaled @ jacobian)
        return x - columns * move, jnp.abs(value).max(), error, count + 1

    def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
        _, error, before, count = carry
        # The error is that before the last step, which about squared it.
        settled = (error <= CONVERGED) & ((error <= _AIM) | (error <= before / 1e3))
        return ~settled & ~jnp.isnan(error) & (count < steps)

    infinite = jnp.array(jnp.inf, float)
    x, error, _, _ = jax.lax.while_loop(unfinished, step, (first, infinite, infinite, jnp.array(0)))
    found = unflatten(x)
    return found, (error <= CONVERGED) & _is_admissible(instance, active, found)


def _is_admissible(instance: Instance, active: Active, at: Unknowns) -> Array:
    two_sided = jnp.concatenate([region.equality for region in instance.regions])[
        active.constraints
    ]
    outside = jnp.stack([violation(region, at.points) for region in instance.regions])
    fine = (at.weights > 0) & (outside[active.parts, np.arange(len(at.points))] <= ON_BOUNDARY)
    fine &= (two_sided | (at.multipliers >= -CONVERGED)).all(axis=1)
    means = at.weights @ instance.means.polynomials.values(at.points, jnp)
    signs = [jnp.where(instance.means.is_equality, 0.0, jnp.minimum(means, at.mean_multipliers))]
    if len(at.dual):
        slack = information(instance, at) - floor(instance, at)
        signs += [jnp.linalg.eigvalsh(slack), jnp.linalg.eigvalsh(dual_matrix(instance, at))]
    return fine.all(where=active.real) & (jnp.concatenate(signs) >= -CONVERGED).all()


def _independent(normals: np.ndarray) -> np.ndarray:
    """The rows of a largest independent set, with the longer ones first."""
    if len(normals) < 2:
        return np.arange(len(normals))
    triangle, order = sl.qr(normals.T, mode="r", pivoting=True)
    return order[: int((np.abs(triangle.diagonal()) > _INDEPENDENT_NORMAL).sum())]
