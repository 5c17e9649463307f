"""One loop for kernels that step many points at once, on NumPy or on JAX arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

# `jax.lax.fori_loop`, from a caller that traces; None for NumPy.
Loop = Callable[..., Any] | None
State = TypeVar("State", bound=tuple)
# Setting points aside copies the others, which pays once no more than this share is left.
_WORTH_COPYING = 0.6


def iterate(
    step: Callable[[Any, State], State],
    state: State,
    count: int,
    loop: Loop,
    going: Callable[[State], np.ndarray],
) -> State:
    """Take up to `count` steps from a named tuple of arrays, which have a row for each point.

    NumPy sets aside most points that have stopped `going`, and JAX none, so more steps must do
    them no harm.
    """
    if loop is not None:
        traced: State = loop(0, count, step, state)
        return traced
    kind: Any = type(state)
    rows, ended = np.arange(len(state[0])), None
    for index in range(count):
        kept = going(state).nonzero()[0]
        if not len(kept):
            break
        if len(kept) <= _WORTH_COPYING * len(rows):
            ended = _written(ended, rows, state)
            rows, state = rows[kept], kind(*[array.T.take(kept, -1).T for array in state])
        state = step(index, state)
    return state if ended is None else kind(*_written(ended, rows, state))


def _written(ended: list[np.ndarray] | None, rows: np.ndarray, state: tuple) -> list[np.ndarray]:
    """The arrays of all the points, with these rows up to date."""
    if ended is None:
        return [np.array(array, order="F") for array in state]
    for whole, array in zip(ended, state, strict=True):
        whole[rows] = array
    return ended
