"""What the lanes do with each member: move the last design to it, and then prove that design.

The two are compiled apart, since one changes shape with the support and the other with the order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdesign.batch.pivoting import pivoted_newton
from jaxdesign.batch.proof import Limits, Starts, prove
from jaxdesign.derivatives.stationary import Active, Unknowns, floor
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.model.instance import Instance
from jaxdesign.proof.identity import Identity
from jaxdesign.solver.control import select
from jaxdesign.solver.transforms import each

# A lane that fails on this many members in a row leaves the rest to another representative.
MISSES = 2
_NEWTON_STEPS = 20


class Lane(NamedTuple):
    """The start that the last success left, and the failures since."""

    start: Any
    misses: Any


class Moved(NamedTuple):
    points: Any
    weights: Any
    floor: Any


class Proved(NamedTuple):
    identity: Identity
    iterations: Any


def move(_: None, lanes: Lane, tasks: tuple[Instance, Array]) -> tuple[Lane, Any]:
    """Newton's method from each lane's last design. The result is (Moved, whether it worked)."""

    def attempt(start: tuple[Active, Unknowns], instance: Instance, tried: Array) -> tuple:
        active, found, valid = pivoted_newton(instance, *start, tried * _NEWTON_STEPS)
        return (active, found), Moved(found.points, found.weights, floor(instance, found)), valid

    return _attempt(attempt, lanes, *tasks)


def certify(
    shared: tuple[Template, Limits], lanes: Lane, tasks: tuple[tuple[Member, Array], Array]
) -> tuple[Lane, Any]:
    """The relaxation from each lane's last iterate. The result is (Proved, whether it worked)."""
    template, limits = shared

    def attempt(starts: Starts, task: tuple[Member, Array], tried: Array) -> tuple:
        own = limits._replace(iterations=tried * limits.iterations)
        identity, reached, iterations, done = prove(template, *task, starts, own)
        return reached, Proved(identity, iterations), done

    return _attempt(attempt, lanes, *tasks)


def _attempt(
    attempt: Callable[..., tuple], lanes: Lane, tasks: Any, wanted: Array
) -> tuple[Lane, Any]:
    """Batched lanes all do what any of them does. So a step that none wants is skipped for all at
    once, and an idle lane beside busy ones is allowed no iterations.
    """

    def one(own: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        reached, result, worked = attempt(*own)
        worked &= own[2]
        return select(worked, reached, own[0], jnp), result, worked

    def skip(own: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        return own[0], *jax.tree.map(jnp.zeros_like, jax.eval_shape(every, own)[1:])

    every = jax.jit(partial(each, one))  # traced only once
    tried = wanted & (lanes.misses < MISSES)
    start, result, worked = jax.lax.cond(tried.any(), every, skip, (lanes.start, tasks, tried))
    return Lane(start, jnp.where(worked, 0, lanes.misses + tried)), (result, worked)
