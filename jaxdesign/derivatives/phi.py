"""Kiefer's φ_q as a JAX function, with derivatives that hold at repeated eigenvalues.

JAX's own derivative of `eigh` divides by the gaps between eigenvalues, and symmetric designs
have gaps of zero.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.criteria import spectrum
from jaxdesign.criteria.choice import read_q
from jaxdesign.errors import InputError
from jaxdesign.solver.spectral import eigh
from jaxdesign.solver.transforms import last_derivative, mapped

# Eigenvalues this many roundings of the largest apart are equal.
_TIED = 32

_eigh = mapped(eigh)


def phi(M: Any, q: Any) -> Array:
    """φ_q of a positive semidefinite matrix, or of each in a stack of shape (..., p, p).

    `q` is a number <= 1, or "D", "A" or "E"; it cannot be traced. For q <= 0 a singular matrix
    has the value 0, and an indefinite one always has NaN. First and second derivatives are exact
    at repeated eigenvalues. Where E's least eigenvalue repeats, its gradient is the mean of the
    projectors on those eigenvectors, which is a subgradient.
    """
    matrix = jnp.asarray(M)
    shape = matrix.shape
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1] or jnp.iscomplexobj(matrix):
        raise InputError(
            f"phi takes real square matrices, of shape (..., p, p), not {matrix.dtype} {shape}."
        )
    return _of_stack(read_q(q), matrix)


@partial(jax.jit, static_argnums=0)
def _of_stack(q: float, matrix: Array) -> Array:
    return jnp.vectorize(partial(_value, q), signature="(p,p)->()")((matrix + matrix.mT) / 2)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(q: float, matrix: Array) -> Array:
    return _power_mean(q, _spectrum(matrix)[0])


@_value.defjvp
def _value_jvp(q: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _value(q, *primals), (_gradient(q, *primals) * tangents[0]).sum()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradient(q: float, matrix: Array) -> Array:
    values, vectors = _spectrum(matrix)
    return (vectors * _slopes(q, values)) @ vectors.T


@_gradient.defjvp
def _gradient_jvp(q: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """With sₐ = ∂φ/∂λₐ, entry (a, b) changes by (sₐ − sᵦ) / (λₐ − λᵦ) times that of M, and for
    a finite q each sₐ also grows with φ^(1 − q)."""
    values, vectors = last_derivative(_spectrum, *primals)
    slopes, change = _slopes(q, values), vectors.T @ tangents[0] @ vectors
    if q == -jnp.inf:
        rise = slopes[:, None] - slopes
        bent = change * rise / jnp.where(rise == 0, 1, values[:, None] - values)
    else:
        curvature = spectrum.curvature(jnp.log(values), slopes * values, q, jnp)
        growth = (1 - q) * (slopes @ change.diagonal()) / _power_mean(q, values)
        bent = jnp.diag(growth * slopes) - change * curvature / values / values[:, None]
    return _gradient(q, *primals), vectors @ bent @ vectors.T


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues, of which those that only rounding makes negative are 0."""
    values, vectors = _eigh(matrix)
    return jnp.where(values[0] >= -_rounding(values), jnp.maximum(values, 0), jnp.nan), vectors


def _rounding(values: Array) -> Array:
    return _TIED * jnp.finfo(values.dtype).eps * jnp.abs(values).max()


def _power_mean(q: float, values: Array) -> Array:
    if q == -jnp.inf:
        return values[0]
    lead = values[-1] if q > 0 else values[0]
    mean = jnp.exp(spectrum.log_mean(jnp.log(values / lead), q, jnp))
    return jnp.where(lead == 0, 0, lead * mean)


def _slopes(q: float, values: Array) -> Array:
    """The derivative of φ in each eigenvalue."""
    if q > -jnp.inf:
        return (values / _power_mean(q, values)) ** (q - 1) / len(values)
    least = (values - values[0] <= _rounding(values)).astype(values.dtype)
    return least / least.sum()
