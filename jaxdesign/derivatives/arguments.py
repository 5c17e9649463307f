"""The argument of a pure function: a dict of traced scalars, read into one vector θ."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.parameters import by_name


def read_theta(parameters: Any, defaults: Mapping[str, float]) -> Array:
    """The value of every parameter, in the order of `defaults`."""
    if not jax.enable_x64.value:
        raise InputError(
            "This function needs float64, and cannot switch it on inside your transformations. "
            'Call jax.config.update("jax_enable_x64", True) at the start of your program.'
        )
    given = by_name(parameters, defaults)
    values = [_scalar(name, given.get(name, default)) for name, default in defaults.items()]
    return jnp.stack(values) if values else jnp.zeros(0)


def _scalar(name: str, value: Any) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or not jnp.isdtype(array.dtype, ("integral", "real floating")):
        raise InputError(f"The parameter {name!r} must be a real number, not {quote(value)}.")
    if array.ndim:
        raise InputError(
            f"The parameter {name!r} must be one number, not an array of shape {array.shape}. "
            "Use jax.vmap for many values."
        )
    return array.astype(jnp.float64)
