"""What a lane does with each member: move the last design to it, and then prove that design.

The two are compiled apart, since one changes shape with the support and the other with the order.
"""

from collections.abc import Callable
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

# A lane that fails on this many members in a row leaves the rest to another representative.
MISSES = 2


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


def move(_: None, lane: Lane, task: tuple[Instance, Array]) -> tuple[Lane, Any]:
    """Newton's method from the lane's last design. The result is (Moved, whether it worked)."""
    instance, wanted = task

    def attempt(start: tuple[Active, Unknowns]) -> tuple[tuple[Active, Unknowns], Moved, Array]:
        active, found, valid = pivoted_newton(instance, *start)
        return (active, found), Moved(found.points, found.weights, floor(instance, found)), valid

    return _attempt(attempt, lane, wanted)


def certify(
    shared: tuple[Template, Limits], lane: Lane, task: tuple[Member, Array, Array]
) -> tuple[Lane, Any]:
    """The relaxation from the lane's last iterate. The result is (Proved, whether it worked)."""
    (template, limits), (member, matrix, wanted) = shared, task

    def attempt(starts: Starts) -> tuple[Starts, Proved, Array]:
        identity, reached, iterations, done = prove(template, member, matrix, starts, limits)
        return reached, Proved(identity, iterations), done

    return _attempt(attempt, lane, wanted)


def _attempt(
    attempt: Callable[[Any], tuple[Any, Any, Array]], lane: Lane, wanted: Array
) -> tuple[Lane, Any]:
    attempt, tried = jax.jit(attempt), wanted & (lane.misses < MISSES)  # traced only once
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, lane.start))
    reached, result, worked = jax.lax.cond(tried, attempt, lambda _: nothing, lane.start)
    start = jax.tree.map(lambda new, old: jnp.where(worked, new, old), reached, lane.start)
    return Lane(start, jnp.where(worked, 0, lane.misses + tried)), (result, worked)
