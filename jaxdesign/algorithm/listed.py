"""The optimum on a list of candidates, by column generation. No relaxation is needed.

The weights are optimised on a few of the points. The largest value of their dual polynomial on
the whole list is then a proof, and the points where it stands highest join the few.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.proof.certificate import Bound, least_bound
from jaxdesign.proof.listed import ListProof
from jaxdesign.proof.prover import AIM, log_estimate
from jaxdesign.recovery.completion import generated
from jaxdesign.recovery.polish import Polished, polish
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
    found = _by_gradients(candidates, found, AIM * log_gap, budget)
    if found.gap > AIM * log_gap and not budget.expired:
        found = _by_barrier(candidates, found, budget)
    root, multipliers = found.polynomial
    proofs = [ListProof()] * len(instance.regions)
    return found.design, least_bound(instance, root @ root.T, multipliers, proofs)


def _by_gradients(candidates: Candidates, found: Found, allowed: float, budget: Budget) -> Found:
    """The dual is the gradient at the design. That ends it wherever φ is smooth at the optimum."""
    support, guess = found.design.support, found.polynomial
    for _ in range(_ROUNDS):
        design = _polished(candidates, support, guess, budget)
        if design.christoffel is None:
            break
        before = found.design.log_value
        found, heights = _updated(candidates, found, design, guess := design.christoffel)
        if found.gap <= allowed or budget.expired or not design.log_value > before:
            break
        most = max(len(guess.root), design.support.size // 2)
        support = Support.join([design.support, _peaks(candidates, heights, most)])
    return found


def _by_barrier(candidates: Candidates, found: Found, budget: Budget) -> Found:
    """The dual is that of an interior point: for E, a singular optimum, or means hard to meet."""

    def oracle(polynomial: Christoffel, _: Support, __: float) -> tuple[Support, np.ndarray]:
        peaks = _peaks(candidates, candidates.heights(polynomial), len(polynomial.root))
        return peaks, polynomial(candidates.instance, peaks.points)

    held = copy(candidates)
    held.instance = replace(candidates.instance, regions=())
    design = generated(held, found.design, _rows(candidates, candidates.start), oracle, budget)
    if design is None or design.christoffel is None:
        return found
    return _updated(candidates, found, design, design.christoffel)[0]


def _polished(
    candidates: Candidates, support: Support, guess: Christoffel, budget: Budget
) -> Polished:
    """An instance with no regions holds its points where they are."""
    return polish(replace(candidates.instance, regions=()), support, guess, budget)


def _updated(
    candidates: Candidates, found: Found, design: Polished, polynomial: Christoffel
) -> tuple[Found, np.ndarray]:
    """Keep the design and the polynomial where they are better. Also return its heights."""
    heights = candidates.heights(polynomial)
    dual = polynomial.root @ polynomial.root.T
    if (log_bound := log_estimate(candidates.instance, heights.max(), dual)) < found.log_bound:
        found = Found(found.design, polynomial, log_bound)
    better = design.log_value > found.design.log_value
    return found._replace(design=design) if better else found, heights


def _peaks(candidates: Candidates, heights: np.ndarray, most: int) -> Support:
    """Points well apart at which the polynomial is above 1, highest first."""
    above = np.flatnonzero(heights > 1)
    highest = _rows(candidates, above[np.argsort(-heights[above], kind="stable")[:_LOOKED_AT]])
    apart = highest.merged(candidates.instance, _SAME_MAXIMUM)
    return apart.take(np.arange(min(apart.size, most)))


def _rows(candidates: Candidates, rows: np.ndarray, weight: float = 0.0) -> Support:
    points, parts = candidates.listing
    return Support(points[rows], parts[rows], np.full(len(rows), weight))
