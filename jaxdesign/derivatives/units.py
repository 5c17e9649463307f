"""The model and the criterion at traced parameter values: f = T·b, and φ in terms of b."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.rational import binomials
from jaxdesign.criteria.choice import square_root
from jaxdesign.derivatives.coefficients import evaluate
from jaxdesign.derivatives.goal import Goal
from jaxdesign.model.instance import Instance

# Past this condition number, rounding leaves the regressors' span with fewer than six digits.
_WORST_CONDITION = 1e10


class Units(NamedTuple):
    """T is held fixed under differentiation, so a change of f shows in `span` alone."""

    span: Array
    to_user: Array  # T
    from_user: Array  # T⁻¹
    log_determinant: Array
    accurate: Array


def units(instance: Instance, frame: Frame, z: Array, parameters: Mapping[str, Array]) -> Units:
    """The instance's model in another frame, given points z that meet the new equalities."""
    regressors, terms = instance.regressors, instance.statement.model.terms
    if terms is not None:
        return _fitted(instance, z, evaluate(terms, frame, z, parameters))
    powers = np.array(regressors.monomials)
    if any(region.equality.any() for region in instance.domain.regions):
        table = jnp.stack([z**k for k in range(powers.max() + 1)], axis=1)
        inner = _fitted(instance, z, table[:, powers, np.arange(z.shape[1])].prod(axis=2))
    else:
        scaled = regressors.scaled
        inverse, log_determinant = np.linalg.inv(scaled.T).T, np.linalg.slogdet(scaled.T)[1]
        inner = Units(*map(jnp.asarray, (regressors.span, scaled, inverse, log_determinant, True)))
    centre, half = frame
    return inner._replace(
        to_user=binomials(powers, centre, half, jnp) @ inner.to_user,
        from_user=inner.from_user @ binomials(powers, -centre / half, 1 / half, jnp),
        log_determinant=inner.log_determinant + powers.sum(axis=0) @ jnp.log(half),
    )


def bind(instance: Instance, model: Units) -> Goal:
    """The instance's criterion, for the model in these units."""
    p = len(instance.regressors)
    goal = Goal.of(instance.criterion, p)
    if goal.kind == "determinant":
        return replace(goal, log_scale=2 * model.log_determinant / p)
    if goal.kind == "direct":
        return replace(goal, factor=model.to_user.T, log_scale=jnp.zeros(()))
    combinations, log_scale = _combinations(instance, goal)
    factor = model.from_user @ combinations
    if instance.choice.name == "Ds":
        factor, triangle = jnp.linalg.qr(factor)
        log_size = jnp.log(jnp.abs(triangle.diagonal())).mean()
    else:
        log_size = jnp.log(jnp.linalg.norm(factor))
        factor = factor * jnp.exp(-log_size)
    return replace(goal, factor=factor, log_scale=log_scale - 2 * log_size)


def _combinations(instance: Instance, goal: Goal) -> tuple[np.ndarray, float]:
    """The criterion's factor and log scale in the user's regressors, where they are constant."""
    choice, regressors = instance.choice, instance.regressors
    if choice.name == "I":
        return regressors.to_user @ goal.factor, goal.log_scale
    if choice.name == "Ds":
        values = instance.parameters
        model = [instance.statement.polynomial(text).terms(values) for text in regressors.texts]
        columns = [model.index(term.terms(values)) for term in choice.argument]
        return np.eye(len(model))[:, columns], 0.0
    if choice.argument is None:
        return np.eye(len(regressors)), 0.0
    given = choice.argument[:, None] if choice.name == "c" else square_root(choice.argument)
    return given, -np.log(given.shape[1])


def _fitted(instance: Instance, z: Array, values: Array) -> Units:
    """The units of polynomials with these values, shape (ℓ, p), at the points z."""
    basis = instance.regressors.basis(z, jnp)
    coefficients = jnp.linalg.solve(basis.T @ basis, basis.T @ values)
    triangle = jnp.linalg.qr(stop_gradient(coefficients), mode="r")
    # A positive diagonal makes b continuous in the parameters, which warm starts rely on.
    triangle *= jnp.sign(triangle.diagonal())[:, None]
    inverse = jnp.linalg.inv(triangle)
    condition = jnp.linalg.norm(jnp.linalg.norm(triangle, axis=0)[:, None] * inverse)
    log_determinant = jnp.log(triangle.diagonal()).sum()
    accurate = condition <= _WORST_CONDITION
    return Units(coefficients @ inverse, triangle.T, inverse.T, log_determinant, accurate)
