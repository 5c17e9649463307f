"""Whole numbers of runs from weights."""

from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.options import check_integer

# Products and ratios that agree to this many digits are ties, so rounding errors decide nothing.
_TIE_DIGITS = 9


def round_weights(weights: Any, n_runs: int) -> np.ndarray:
    """Counts that sum to `n_runs`, by Pukelsheim and Rieder's efficient rounding.

    No other counts have a larger least ratio of count to weight. The weights need not sum to 1.
    With fewer runs than positive weights, the heaviest points get one each.

    >>> round_weights([1 / 6, 1 / 3, 1 / 2], 7).tolist()
    [2, 2, 3]
    """
    check_integer("n_runs", n_runs, least=1)
    shares = read_weights(weights)
    counts, support = np.zeros(len(shares), int), np.flatnonzero(shares)
    if n_runs < len(support):
        counts[np.argsort(-shares, kind="stable")[:n_runs]] = 1
    else:
        counts[support] = _apportion(shares[support], n_runs)
    return counts


def read_weights(weights: Any) -> np.ndarray:
    """Weights or counts as shares that sum to 1."""
    try:
        array = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not np.isfinite(array).all() or (array < 0).any() or not array.any():
        raise InputError(
            "The weights must be a list of finite numbers, none negative and not all 0: "
            f"got {quote(weights)}."
        )
    array /= array.max()
    return array / array.sum()


def _apportion(shares: np.ndarray, total: int) -> np.ndarray:
    counts = np.ceil(((total - len(shares) / 2) * shares).round(_TIE_DIGITS)).astype(int).clip(1)
    logs = np.log(shares)
    while counts.sum() < total:
        counts[(np.log(counts) - logs).round(_TIE_DIGITS).argmin()] += 1
    while counts.sum() > total:
        spare = np.flatnonzero(counts > 1)
        counts[spare[(np.log(counts[spare] - 1) - logs[spare]).round(_TIE_DIGITS).argmax()]] -= 1
    return counts
