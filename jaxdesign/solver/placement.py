"""Where dense linear algebra runs: in NumPy on the host, or compiled on the default device.

That goes by the size of the order, and not by what is compiled already, so that a solve repeats.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxdesign.runtime import QUICK_COMPILATION, default_device, is_accelerator

# Multiplications in one block's kernel, as for 700 nodes and 200 rows. With fewer, an order takes
# less time on the host than its programs take to compile.
_LARGE = 1e8
# On the CPU these programs spend their time in library kernels. Left unoptimised, they compile in a
# quarter of the time, and run a seventh slower.
_ON_CPU = QUICK_COMPILATION | {"xla_backend_optimization_level": 0}

T = TypeVar("T")


def is_large(nodes: int, rows: int) -> bool:
    """Whether an order with that many nodes, and rows in its largest block, is compiled."""
    return nodes**2 * rows >= _LARGE


def compiled(function: Callable[..., T], *static: int) -> Callable[..., T]:
    """The function with JAX for its `xp`. Its results stay on the device."""
    return _jitted(function, static, is_accelerator(default_device()))


def placed(function: Callable[..., T], large: bool, *static: int) -> Callable[..., T]:
    """The function from NumPy to NumPy, compiled if it serves a large order."""
    if not large:
        return partial(function, xp=np)
    return lambda *arguments: jax.tree.map(np.asarray, compiled(function, *static)(*arguments))


@cache
def _jitted(function: Callable[..., Any], static: tuple[int, ...], accelerated: bool) -> Any:
    options = None if accelerated else _ON_CPU
    return jax.jit(partial(function, xp=jnp), static_argnums=static, compiler_options=options)
