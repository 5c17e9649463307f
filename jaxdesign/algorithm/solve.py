"""One whole solve, from a statement to a design."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algorithm import interleaved, listed, sequential
from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.feasibility import check_list, infeasible
from jaxdesign.algorithm.improve import State
from jaxdesign.algorithm.loose import spread_out
from jaxdesign.algorithm.orders import Orders
from jaxdesign.errors import RecoveryError
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.proof.certificate import Bound, certificate_of
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.recovery.completion import simplified
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import Recovered
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.thin import thin
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.relaxation.forms import Form, survey_for
from jaxdesign.runtime import Stopwatch, numerics, progress_bar
from jaxdesign.solver.run import Budget


class Solved(NamedTuple):
    """What a solve ends in. Batches, derivatives and run sheets go on from the rest."""

    claim: Claim
    survey: Survey
    support: Support  # the design in the scaled coordinates, in no particular order
    christoffel: Christoffel  # its polynomial
    relaxation: Relaxation | None  # the one that gave the bound
    iterations: int  # of ADMM on that relaxation


def solve(source: Source, options: Options, form: Form | None = None) -> Solved:
    """The optimal design, or the best one found. It does not warn of the latter.

    A caller who names the form wants a relaxation that is tight, so the orders are tried first.
    """
    clock, best, shown = Stopwatch(), None, None
    with numerics(options.memory_limit), budget_of(options) as budget:
        with clock("setup"):
            survey = survey_for(source, options, form, needs_order=options.time_limit is None)
        instance = survey.instance
        if isinstance(survey, Candidates):
            with clock("polish"):
                check_list(survey)
                design, bound = listed.run(survey, options.log_gap, budget)
            refuted = bound.log_value == -np.inf
            _check_found(instance, design, refuted or budget.seconds_left > 0, refuted)
            movable, origin = (
                replace(instance, regions=()),
                Recovered(design.support, "list", instance.degree),
            )
        else:
            orders = Orders(survey, options, budget, clock)
            orders.patient = form is not None
            design, origin = _find(orders)
            orders.ledger.fall_back()
            movable, bound, best = instance, orders.ledger.bound, orders.ledger.best
            shown = best or (orders.latest if orders.latest and orders.latest.usable else None)
        with clock("polish"):
            design = simplified(movable, design, bound.log_value, budget)
            design = thin(movable, design, budget) if options.polish else design
        report = _report(instance, origin, shown, budget, clock)
        if bound.certificate is None:
            bound = unproved(
                instance, design.christoffel or (shown.target().christoffel if shown else None)
            )
        points, _, weights = design.support
        claim = assemble(instance, points, weights, bound, options.tol, report)
        christoffel = design.christoffel or claim.christoffel(instance)
    relaxation, iterations = (best.relaxation, best.run.iterations) if best else (None, 0)
    return Solved(claim, survey, design.support, christoffel, relaxation, iterations)


@contextmanager
def budget_of(options: Options) -> Iterator[Budget]:
    """The limits of a solve that starts now, with its line of progress."""
    budget = Budget(time.monotonic() + (options.time_limit or np.inf), options.max_iterations)
    budget.tolerance = options.log_gap
    with progress_bar(options.progress, desc="jaxdesign", unit=" iterations") as bar:
        budget.watch = None if bar is None else partial(_show, bar)
        yield budget


def unproved(instance: Instance, polynomial: Christoffel | None) -> Bound:
    """A certificate that proves nothing, and only records the problem and a sensitivity."""
    plain = np.eye(len(instance.regressors)), np.zeros(len(instance.means))
    root, multipliers = polynomial or plain
    return Bound(np.inf, certificate_of(instance, 1.0, root @ root.T, multipliers, ()))


def _find(orders: Orders) -> tuple[Polished, Recovered]:
    options = orders.options
    if options.is_default_method:
        state = interleaved.run(orders, State())
        design, origin = state.design, state.origin
        if design is None and orders.budget.seconds_left <= 0:
            design = spread_out(orders.hierarchy)
            origin = Recovered(design.support, "search", orders.hierarchy.instance.degree)
    else:
        design, origin = sequential.run(orders)
    doubt_means = orders.looks_infeasible and options.max_iterations is None
    _check_found(orders.hierarchy.instance, design, doubt_means)
    assert design is not None and origin is not None
    return design, origin


def _check_found(
    instance: Instance, design: Polished | None, doubt_means: bool, refuted: bool = False
) -> None:
    if design is not None and design.log_value > -np.inf:
        return
    if doubt_means and len(instance.means):
        raise infeasible(instance, proved=refuted)
    raise RecoveryError(
        "No design that can estimate the model was found: the relaxation is too ill-conditioned "
        "on this space, or the solve was cut short. Try a lower degree or another seed, loosen "
        "any required means, or state separate pieces of the space as a union."
    )


def _report(
    instance: Instance, origin: Recovered, best: Attempt | None, budget: Budget, clock: Stopwatch
) -> Report:
    atoms = origin.atoms or (best.atoms() if best else None)
    return Report(
        delta=(best.relaxation.order if best else origin.order) - instance.degree,
        recovery=origin.method,
        recovery_order=origin.order - instance.degree,
        ranks=atoms.ranks if atoms else (),
        flat=bool(atoms and atoms.flat),
        iterations=budget.iterations,
        seconds=dict(clock.seconds),
        integration_error=instance.source.integration_error,
    )


def _show(bar: Any, iterations: int, residual: float) -> None:
    bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
    bar.update(iterations)
