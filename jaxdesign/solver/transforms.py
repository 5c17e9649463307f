"""How solves behave under JAX's transformations: batching, and derivatives given by a rule."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def each(function: Callable[[Any], Any], stacks: Any) -> Any:
    """Map over the leading axis of a pytree: a loop on the CPU, and true batching elsewhere.

    On the CPU a loop lets each member stop by itself. jaxlib also spreads a batched LAPACK call
    over its thread pool and waits for it from inside that pool, so two at once can deadlock.
    """
    if len(jax.tree.leaves(stacks)[0]) == 1:
        alone = function(jax.tree.map(lambda stack: stack[0], stacks))
        return jax.tree.map(lambda result: result[None], alone)
    loop = partial(jax.lax.map, function)
    return jax.lax.platform_dependent(stacks, cpu=loop, default=jax.vmap(function))


def mapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, for which `vmap` means `each`. No derivative may pass through the result."""

    # `jit` hides the function's constants, which `custom_vmap` cannot batch.
    @jax.jit
    def traced(*arguments: Any) -> Any:
        with jax.numpy_rank_promotion("allow"):
            return function(*arguments)

    wrapped = jax.custom_batching.custom_vmap(traced)

    @wrapped.def_vmap
    def rule(_: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        # An outer `vmap` must meet this rule too.
        result = mapped(partial(_over_members, traced, jax.tree.leaves(batched)))(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return wrapped


def _over_members(function: Callable[..., Any], batched: list[bool], *arguments: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)

    def one(own: dict[int, Array]) -> Any:
        merged = [own.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, merged))

    return each(one, {i: leaf for i, leaf in enumerate(leaves) if batched[i]})


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_jacobian(jacobian: Callable[..., Any], result: Any, theta: Array, context: Any) -> Any:
    """The result, whose derivative in the vector θ is `jacobian(θ, context)`, θ's axis last.

    The Jacobian is computed only if a derivative is asked for. Second derivatives are refused.
    """
    return result


@with_jacobian.defjvp
def _first_derivative(jacobian: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    # The checkpoint defers the Jacobian to the backward pass, which skips unused results.
    @jax.checkpoint
    def along(direction: Array, theta: Array, context: Any) -> Any:
        slopes = jacobian(*jax.lax.stop_gradient((theta, context)))
        return jax.tree.map(lambda slope: slope @ direction, slopes)

    change = along(tangents[1], last_derivative(jnp.asarray, primals[1]), primals[2])
    return with_jacobian(jacobian, *primals), change


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def last_derivative(function: Callable[..., Any], *arguments: Any) -> Any:
    """A derivative that has no rule for its own, which JAX would otherwise take to be zero."""
    return function(*arguments)


@last_derivative.defjvp
def _refuse(*_: Any) -> Any:
    raise NotImplementedError(
        "jaxdesign does not supply a derivative of this order. "
        "Take differences of the derivative below it."
    )
