"""The loops and updates of the solver, for either library: traced in JAX, and plain in NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

S = TypeVar("S")
T = TypeVar("T")


def while_loop(going: Callable[[T], Any], step: Callable[[T], T], carry: T, xp: Any) -> T:
    if xp is not np:
        traced: T = jax.lax.while_loop(going, step, carry)
        return traced
    while going(carry):
        carry = step(carry)
    return carry


def repeat(step: Callable[[T, Any], T], count: Any, most: int, carry: T, xp: Any) -> T:
    """`count` steps. A device takes `most`, and tells each whether it is idle.

    If the length of the loop were traced, an accelerator would wait for the host at every step.
    """
    if xp is not np:
        traced: T = jax.lax.fori_loop(0, most, lambda i, own: step(own, i >= count), carry)
        return traced
    for _ in range(count):
        carry = step(carry, np.False_)
    return carry


def fold(step: Callable[[T, S], T], carry: T, stacked: S, xp: Any) -> T:
    """A step for each slice of a pytree along its first axis.

    If they were unrolled, XLA would keep the temporaries of all the steps at once.
    """
    if xp is not np:
        traced: T = jax.lax.scan(lambda own, one: (step(own, one), None), carry, stacked)[0]
        return traced
    leaves, structure = jax.tree.flatten(stacked)
    for one in zip(*leaves, strict=True):
        carry = step(carry, jax.tree.unflatten(structure, one))
    return carry


def select(condition: Any, chosen: T, otherwise: T, xp: Any) -> T:
    """One of two pytrees."""
    if xp is np:
        return chosen if condition else otherwise
    either: T = jax.tree.map(partial(xp.where, condition), chosen, otherwise)
    return either


def put(array: Any, index: Any, value: Any) -> Any:
    """The array with that entry replaced. NumPy's is changed in place."""
    if not isinstance(array, np.ndarray):
        return array.at[index].set(value)
    array[index] = value
    return array


def put_slice(array: Any, start: Any, values: Any) -> Any:
    """The same for a run of entries along the last axis."""
    if not isinstance(array, np.ndarray):
        return jax.lax.dynamic_update_slice_in_dim(array, values.astype(array.dtype), start, -1)
    return put(array, (..., slice(start, start + values.shape[-1])), values)
