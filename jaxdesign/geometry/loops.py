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
    rows, finished = np.arange(len(state[0])), []
    for index in range(count):
        kept = going(state)
        if not (left := np.count_nonzero(kept)):
            break
        if left <= _WORTH_COPYING * len(kept):
            finished.append((rows[~kept], [array[~kept] for array in state]))
            rows, state = rows[kept], kind(*(array[kept] for array in state))
        state = step(index, state)
    if finished:
        order = np.argsort(np.concatenate([rows, *(done for done, _ in finished)]))
        fields = zip(state, *(arrays for _, arrays in finished), strict=True)
        state = kind(*(np.concatenate(field)[order] for field in fields))
    return state
