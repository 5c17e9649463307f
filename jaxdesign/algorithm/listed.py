"""The optimum on a list of candidates, by column generation. No relaxation is needed.

The weights are optimised on a few of the points. The largest value of their dual polynomial on
the whole list is then a proof, and the points where it stands highest join the few.

A step that the clock has cut short gives no bound, since a longer limit would not pass through it.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.algorithm.loose import spread_out
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.proof.certificate import Bound, least_bound
from jaxdesign.proof.listed import ListProof
from jaxdesign.proof.prover import AIM, log_estimate
from jaxdesign.recovery.completion import generated
from jaxdesign.recovery.polish import Polished, is_smooth, polish
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

_ROUNDS = 150
# The highest points crowd around a few maxima. So this many are looked at, and those nearer to a
# higher one than the second figure are left out.
_LOOKED_AT, _SAME_MAXIMUM = 2048, 0.2


class Found(NamedTuple):
    """The best design so far, and the polynomial that gave the best bound."""

    design: Polished
    polynomial: Christoffel
    log_bound: float = np.inf

    @property
    def gap(self) -> float:
        return self.log_bound - self.design.log_value if self.log_bound > -np.inf else -np.inf


def run(candidates: Candidates, log_gap: float, budget: Budget) -> tuple[Polished, Bound]:
    """A design within `log_gap` of its bound, if the budget allows."""
    instance, p = candidates.instance, len(candidates.instance.regressors)
    start = _rows(candidates, candidates.start, 1 / len(candidates.start))
    guess = Christoffel(np.eye(p) / p**0.5, np.zeros(len(instance.means)))
    found = Found(Polished(start, -np.inf), guess)
    if budget.deadline < np.inf and (spread := spread_out(candidates).christoffel):
        found = _bounded(candidates, found, spread, candidates.heights(spread))
    with budget.lent() as own:
        found = _by_gradients(candidates, found, guess, AIM * log_gap, own)
    if found.gap > AIM * log_gap and not budget.expired:
        found = _by_barrier(candidates, found, budget)
    root, multipliers = found.polynomial
    proofs = [ListProof()] * len(instance.regions)
    return found.design, least_bound(instance, root @ root.T, multipliers, proofs)


def _by_gradients(
    candidates: Candidates, found: Found, guess: Christoffel, allowed: float, budget: Budget
) -> Found:
    """The dual is the gradient at the design. That ends it wherever φ is smooth at the optimum.

    It may tighten the budget's tolerance.
    """
    support, asked = found.design.support, budget.tolerance
    for _ in range(_ROUNDS):
        design = _polished(candidates, support, guess, budget)
        if design.christoffel is None:
            break
        before = found.design.log_value
        found, heights = _updated(candidates, found, design, guess := design.christoffel, budget)
        if found.gap <= allowed or budget.expired:
            break
        # The bound errs by the root of what the value does, so rough weights may not be enough.
        if not design.log_value > before + asked**2:
            if is_smooth(candidates.instance) and budget.tolerance > asked**2:
                budget.tolerance = asked**2
            elif not design.log_value > before:
                break
        most = max(len(guess.root), design.support.size // 2)
        support = Support.join([design.support, _peaks(candidates, heights, most)])
    return found


def _by_barrier(candidates: Candidates, found: Found, budget: Budget) -> Found:
    """The dual is that of an interior point: for E, a singular optimum, or means hard to meet."""

    def oracle(polynomial: Christoffel, _: Support, __: float) -> tuple[Support, np.ndarray]:
        nonlocal found
        found, heights = _updated(candidates, found, found.design, polynomial, budget)
        peaks = _peaks(candidates, heights, len(polynomial.root))
        return peaks, polynomial(candidates.instance, peaks.points)

    held = copy(candidates)
    held.instance = replace(candidates.instance, regions=())
    design = generated(held, found.design, _rows(candidates, candidates.start), oracle, budget)
    if design is None or design.christoffel is None:
        return found
    return _updated(candidates, found, design, design.christoffel, budget)[0]


def _polished(
    candidates: Candidates, support: Support, guess: Christoffel, budget: Budget
) -> Polished:
    """An instance with no regions holds its points where they are."""
    return polish(replace(candidates.instance, regions=()), support, guess, budget)


def _updated(
    candidates: Candidates, found: Found, design: Polished, polynomial: Christoffel, budget: Budget
) -> tuple[Found, np.ndarray]:
    """Keep the design and the polynomial where they are better. Also return its heights."""
    heights = candidates.heights(polynomial)
    if budget.seconds_left > 0:
        found = _bounded(candidates, found, polynomial, heights)
    better = design.log_value > found.design.log_value
    return found._replace(design=design) if better else found, heights


def _bounded(
    candidates: Candidates, found: Found, polynomial: Christoffel, heights: np.ndarray
) -> Found:
    dual = polynomial.root @ polynomial.root.T
    log_bound = log_estimate(candidates.instance, heights.max(), dual)
    return Found(found.design, polynomial, log_bound) if log_bound < found.log_bound else found


def _peaks(candidates: Candidates, heights: np.ndarray, most: int) -> Support:
    """Points well apart at which the polynomial is above 1, highest first."""
    above = np.flatnonzero(heights > 1)
    highest = _rows(candidates, above[np.argsort(-heights[above], kind="stable")[:_LOOKED_AT]])
    apart = highest.merged(candidates.instance, _SAME_MAXIMUM)
    return apart.take(np.arange(min(apart.size, most)))


def _rows(candidates: Candidates, rows: np.ndarray, weight: float = 0.0) -> Support:
    points, parts = candidates.listing
    return Support(points[rows], parts[rows], np.full(len(rows), weight))
