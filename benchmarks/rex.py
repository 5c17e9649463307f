"""D-optimal weights on a finite set, by randomised exchange (Harman, Filová and Richtárik, 2020).

As published, a sweep joins the support with the 4p points of largest variance and makes optimal
exchanges of weight between pairs of them, in random order. Python would pay for each pair, so
here each point in turn tries all its partners in one vectorised step and takes the best.
"""

import time
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

_GREEDY_SHARE = 4  # the paper's γ
_OPTIMAL = 1e-9
_CHUNK = 4096  # rows whose products stay in the processor's cache
_PARALLEL = 1e-14


class Exchanged(NamedTuple):
    """The last weights, and for each sweep the seconds so far and log det(M) / p."""

    weights: np.ndarray
    history: list[tuple[float, float]]


def rex(rows: np.ndarray, seconds: float, rng: np.random.Generator) -> Exchanged:
    """Exchange until the weights are optimal on `rows`, shape (N, p), or the time is up."""
    start, p = time.perf_counter(), rows.shape[1]
    weights, history = _saturated(rows, rng), []
    while True:
        support = np.flatnonzero(weights)
        root = np.linalg.cholesky((rows[support].T * weights[support]) @ rows[support])
        history.append((time.perf_counter() - start, 2 * float(np.log(root.diagonal()).mean())))
        if history[-1][0] >= seconds:
            return Exchanged(weights, history)
        whitening = np.linalg.inv(root).T
        variances = _variances(rows, whitening)
        if variances.max() <= p * (1 + _OPTIMAL):
            return Exchanged(weights, history)
        count = min(_GREEDY_SHARE * p, len(rows))
        active = np.union1d(support, np.argpartition(variances, -count)[-count:])
        weights[active] = _sweep(rows[active] @ whitening, weights[active], rng)


def _saturated(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal weights on p independent rows, by pivoting on a sample that favours long ones."""
    count, p = rows.shape
    lengths = np.einsum("ij,ij->i", rows, rows)
    sample = np.unique(rng.choice(count, 30 * p, p=lengths / lengths.sum()))
    weights = np.zeros(count)
    weights[sample[sl.qr(rows[sample].T, mode="r", pivoting=True)[1][:p]]] = 1 / p
    return weights


def _variances(rows: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    chunks = (rows[i : i + _CHUNK] @ whitening for i in range(0, len(rows), _CHUNK))
    return np.concatenate([np.einsum("ij,ij->i", chunk, chunk) for chunk in chunks])


def _sweep(rows: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The leading exchange, then one for each point. `rows` are whitened: M starts as I."""
    inverse, variances = np.eye(rows.shape[1]), np.einsum("ij,ij->i", rows, rows)
    for point in (variances.argmax(), *rng.permutation(len(rows))):
        partner, step = _best_exchange(point, rows @ (inverse @ rows[point]), variances, weights)
        if step == 0:
            continue
        # Adding before taking away keeps M invertible in between.
        gainer, loser = (point, partner) if step > 0 else (partner, point)
        for index, change in ((gainer, abs(step)), (loser, -abs(step))):
            direction = inverse @ rows[index]
            shrink = change / (1 + change * variances[index])
            inverse -= np.outer(shrink * direction, direction)
            variances -= shrink * (rows @ direction) ** 2
            weights[index] += change
    return weights


def _best_exchange(
    point: int, covariances: np.ndarray, variances: np.ndarray, weights: np.ndarray
) -> tuple[int, float]:
    """The partner and the weight to take from it. A step α multiplies det M by 1 + aα - bα²."""
    slope = variances[point] - variances
    curvature = np.maximum(variances[point] * variances - covariances**2, _PARALLEL)
    steps = np.minimum(np.maximum(slope / (2 * curvature), -weights[point]), weights)
    partner = int((steps * (slope - steps * curvature)).argmax())
    return partner, float(steps[partner])
