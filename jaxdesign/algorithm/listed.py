"""The optimum on a list of candidates, by column generation. No relaxation is needed.

The weights are optimised on a few of the points. The largest value of their dual polynomial on
the whole list is then a proof, and the points where it stands highest join the few.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.proof.certificate import Bound, least_bound
from jaxdesign.proof.listed import ListProof
from jaxdesign.proof.prover import AIM, log_estimate
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.weights import WeightsProgram
from jaxdesign.solver.run import Budget, Run

_ROUNDS, _DUAL_ROUNDS = 100, 12
# The highest points crowd around a few maxima. So this many are looked at, and those nearer to a
# higher one than the second figure are left out.
_LOOKED_AT, _SAME_MAXIMUM = 2048, 0.2
# ADMM's points come in multiples of this, so that its rounds share a compilation.
_PADDING = 128
_ITERATIONS = 3000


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
    found = _by_duals(candidates, found, AIM * log_gap, budget)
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


def _by_duals(candidates: Candidates, found: Found, allowed: float, budget: Budget) -> Found:
    """The dual is ADMM's: for E, for a singular optimum, and for means that are hard to meet."""
    instance, rows = candidates.instance, candidates.start
    if found.gap <= allowed:
        return found
    heights = candidates.heights(found.polynomial)
    for _ in range(_DUAL_ROUNDS):
        size = min(len(heights), _PADDING * (len(rows) // _PADDING + 1))
        heights[rows] = np.inf
        rows = np.argsort(-heights, kind="stable")[:size]
        points = Support.join([_rows(candidates, rows), found.design.support])
        few = WeightsProgram.build(instance, points.points)
        solution = Run(few.program, few.reference, budget, _ITERATIONS).advance(allowed / 100)
        if not np.isfinite(solution.residual):
            break
        dual = few.whitening @ solution.slope @ few.whitening.T
        multipliers = solution.multipliers * few.row_scales
        level = instance.sensitivity(points.points, dual, multipliers).max()
        polynomial = Christoffel.scaled(level, dual, multipliers)
        support = points._replace(weights=np.maximum(solution.w, 0.0)).normalised()
        design = _polished(candidates, support, polynomial, budget) if level > 0 else found.design
        found, heights = _updated(candidates, found, design, polynomial)
        if found.gap <= allowed or budget.expired or heights.max() <= heights[rows].max():
            break
    return found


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
