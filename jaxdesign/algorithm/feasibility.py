"""Required means that no design has, proved so before any design is sought.

On an infeasible program ADMM's iterates run off in a fixed direction, and its duals with them.
That direction is an identity like any certificate's,

    level - bᵀ·N·b - y·a  =  σ₀ + Σ gσ,      so every design has trace(M·N) <= level.

A level below 0 leaves no design at all, and a level of 0 only designs whose M is singular.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdesign.algorithm.attempt import prover_for
from jaxdesign.errors import InfeasibleMomentsError
from jaxdesign.messages import quote
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Instance, Means
from jaxdesign.model.survey import Survey
from jaxdesign.model.witnesses import determining
from jaxdesign.proof.identity import Identity
from jaxdesign.proof.prover import Prover
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.solver.admm import ROUND
from jaxdesign.solver.objectives import Floor, Separable
from jaxdesign.solver.program import Program
from jaxdesign.solver.run import Budget, Run

# A direction shows within some dozens of iterations, or the program is too nearly feasible.
_ITERATIONS = 500
_FEASIBLE = 1e-6  # a residual that only a feasible program reaches
# A design that has this share of an even spread's information on some combination of the terms
# owes it to the tolerance on the means. With the second share it may exist, but is not found.
_SINGULAR, _NEARLY_SINGULAR = 1e-10, 1e-6
# Of polynomials of size 1 on the box: what rounding explains, and what it cannot.
_ROUNDING, _CLEAR = 1e-13, 1e-9


def infeasible(instance: Instance, proved: bool) -> InfeasibleMomentsError:
    """The refusal of required means."""
    listed = ", ".join(quote(bound.source) for bound in instance.statement.moments)
    return InfeasibleMomentsError(
        f"No design that can estimate the model {'has' if proved else 'was found with'} all of "
        f"{listed}. Loosen one of them, or give it a range."
    )


def check_relaxation(survey: Survey, relaxation: Relaxation, budget: Budget) -> None:
    """Refuse required means that this order proves impossible."""
    instance, cloud = survey.instance, np.concatenate(survey.clouds)
    if _usable(instance.means, cloud).all():
        return
    any_design, regular_design = _programs(relaxation)
    # The prover's interior identity must not rest on the means that are in doubt.
    waived = any_design._replace(waived=len(instance.means))
    prover = prover_for(replace(relaxation, program=waived), budget)  # type: ignore[type-var]
    for identity in _identities(any_design, relaxation, prover, budget):
        if identity.level < 0 and prover.prove(identity).log_value == -np.inf:
            raise infeasible(instance, proved=True)
    if not instance.criterion.needs_every_term:
        return
    b, span, share = instance.regressors(cloud), instance.regressors.span, np.inf
    spread = b.T @ b / len(b)
    for identity in _identities(regular_design, relaxation, prover, budget):
        promising = identity.level < _NEARLY_SINGULAR * np.vdot(spread, identity.dual)
        if promising and (c := prover.prove(identity).certificate):
            share = min(share, c.level / np.vdot(spread, span.T @ c.dual @ span))
            if share < _SINGULAR:
                break
    if share < _NEARLY_SINGULAR:
        raise infeasible(instance, proved=share < _SINGULAR)


def check_list(candidates: Candidates) -> None:
    """Refuse required means that leave weight only to points which give the criterion no value."""
    instance, z = candidates.instance, candidates.listing.points
    if not (usable := _usable(instance.means, z)).all():
        if usable.any():
            products = product_basis(instance.statement, instance.parameters, instance.domain.frame)
            z = z[usable][determining(products, z[usable], candidates.rng)]
        if not usable.any() or instance.log_value(z, np.full(len(z), 1 / len(z))) == -np.inf:
            raise infeasible(instance, proved=True)


def _programs(relaxation: Relaxation) -> tuple[Program, Program]:
    """One that any design is feasible for, and one that a multiple of any regular design is."""
    operator = relaxation.program.operator
    operator = operator._replace(rescaling=0 * operator.mass)
    inside = operator.model.matrices(relaxation.reference)

    def above(share: float, cost: np.ndarray) -> Program:
        def floor(matrix: Any) -> Floor:
            return Floor(share * matrix, np.float64(np.inf))

        split = isinstance(inside, tuple)
        objective = Separable(tuple(map(floor, inside))) if split else floor(inside)
        return Program(operator, objective, relaxation.program.is_equality, cost)

    # Any cost would do that keeps the duals of a feasible program away from 0.
    trace, p = operator.model.adjoint(inside, len(operator.mass)), len(relaxation.whitening)
    return above(0.0, -trace).normalised(), above(1.0, p * operator.mass)


def _identities(
    program: Program, relaxation: Relaxation, prover: Prover, budget: Budget
) -> Iterator[Identity]:
    """The duals after each round, until the program has shown itself feasible."""
    run = Run(program, relaxation.reference, budget, _ITERATIONS)
    while not run.exhausted:
        solution = run.advance(_FEASIBLE, ROUND)
        if not np.isfinite(solution.residual):
            return
        # The level is read off a measure, and the iterate of an infeasible program is none.
        yield prover.read(solution._replace(w=relaxation.reference))
        if solution.residual <= _FEASIBLE:
            return


def _usable(means: Means, z: np.ndarray) -> np.ndarray:
    """The points that have weight in some design on z with the required means.

    All have, if a sum of their values a(z) and of slacks cancels the mean of a over them. Otherwise
    what it misses by is a y with y·a <= 0 at every point (Farkas), and where y·a < 0 none can be.
    """
    usable = np.ones(len(z), bool)
    if not len(means):
        return usable
    from scipy.optimize import nnls  # slow to import

    a, slacks = means.polynomials.values(z), -np.eye(len(means))[~means.is_equality]
    while usable.any():
        generators, target = np.vstack([a[usable], slacks]), -a[usable].mean(axis=0)
        y = target - nnls(generators.T, target, maxiter=100 * len(generators))[0] @ generators
        if (size := np.linalg.norm(y)) <= _CLEAR:
            break
        heights = generators @ y / size
        lost = heights[: usable.sum()] < -_CLEAR
        if heights.max() > _ROUNDING or not lost.any():
            break
        usable[usable] = ~lost
    return usable
