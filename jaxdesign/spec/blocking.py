"""How the user states blocks, hard-to-change variables and the ratio of their variances."""

from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.names import is_sympy, read_list, read_name
from jaxdesign.spec.scalars import read_float
from jaxdesign.spec.space import StatedSpace

# Beyond this, blocks act as fixed effects, and M would only lose digits.
MAX_RATIO = 1e6


def read_sizes(blocks: Any, n_runs: int | None = None) -> list[int]:
    """The size of each block, from their number or from a list of sizes.

    Without `n_runs` only the form is checked.
    """
    if _is_count(blocks):
        if n_runs is None:
            return []
        if blocks > n_runs:
            raise InputError(
                f"{quote(int(blocks))} blocks need at least as many runs, not {n_runs}. "
                "Add runs, or use fewer blocks."
            )
        return [n_runs // blocks + (k < n_runs % blocks) for k in range(blocks)]
    sizes = [] if isinstance(blocks, str) or not np.iterable(blocks) else blocks
    sizes = read_list(sizes, "blocks", "[4, 4, 6]")
    if not sizes or not all(map(_is_count, sizes)):
        raise InputError(
            "blocks must be a number of blocks such as 3, or a list of their sizes such as "
            f"[4, 4, 6], in whole numbers from 1: got {quote(blocks)}."
        )
    sizes = [int(size) for size in sizes]
    if n_runs is not None and sum(sizes) != n_runs:
        raise InputError(
            f"The block sizes {quote(sizes)} sum to {quote(sum(sizes))}, but there are {n_runs} "
            f"runs. They need exactly {quote(sum(sizes))} runs; or give only the number of blocks."
        )
    return sizes


def read_hard(hard: Any, space: StatedSpace) -> np.ndarray | None:
    """Which variables are constant within a block. None if there are none."""
    if isinstance(hard, str):
        hard = hard.replace(",", " ").split()
    elif hard is None or is_sympy(hard):
        hard = [] if hard is None else [hard]
    elif isinstance(hard, set | frozenset):
        hard = list(hard)
    names = list(map(read_name, read_list(hard, "hard", f'["{space.variables[0]}"]')))
    check_keys(names, space.variables, "hard variable")
    return np.isin(space.variables, names) if names else None


def read_ratio(value: Any) -> float:
    ratio = read_float(value, "variance_ratio")
    if not 0 <= ratio <= MAX_RATIO:
        raise InputError(
            f"variance_ratio must lie between 0 and {MAX_RATIO:,.0f}, not {ratio:g}. It is the "
            "variance between blocks over that of a run within its block."
        )
    return ratio


def _is_count(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= 1)
