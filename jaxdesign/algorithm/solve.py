"""One whole solve, from a statement to a design."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxdesign.algorithm import sequential
from jaxdesign.algorithm.interleaved import Interleaved
from jaxdesign.algorithm.ladder import Ladder
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import RecoveryError
from jaxdesign.options import Options
from jaxdesign.proof.certificate import Bound
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.proof.prover import package
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import Recovered
from jaxdesign.recovery.thin import thin
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.runtime import Stopwatch, numerics, progress_bar
from jaxdesign.solver.run import Budget
from jaxdesign.spec.statement import Statement


def solve(
    statement: Statement, choice: Choice, parameters: Mapping[str, float], options: Options
) -> Claim:
    """The optimal design, or the best one found. It does not warn of the latter."""
    return climb(statement, choice, parameters, options)[0]


def climb(
    statement: Statement, choice: Choice, parameters: Mapping[str, float], options: Options
) -> tuple[Claim, Polished, Ladder]:
    """`solve`, also returning what it learnt: the polished support and the relaxation."""
    clock = Stopwatch()
    budget = Budget(time.monotonic() + (options.time_limit or np.inf), options.max_iterations)
    with numerics(), progress_bar(options.progress, desc="jaxdesign", unit=" iterations") as bar:
        budget.watch = None if bar is None else partial(_show, bar)
        with clock("setup"):
            hierarchy = Hierarchy(
                statement, choice, parameters, np.random.default_rng(options.seed)
            )
        ladder = Ladder(hierarchy, options, budget, clock)
        design, origin = _find(ladder)
        if options.polish:
            with clock("polish"):
                design = thin(hierarchy.instance, design, budget)
        report = _report(ladder, origin)
        bound = ladder.bound if ladder.bound.certificate else _unproved(ladder, design)
        return (
            assemble(
                hierarchy.instance,
                design.support.points,
                design.support.weights,
                bound,
                options.tol,
                report,
            ),
            design,
            ladder,
        )


def _find(ladder: Ladder) -> tuple[Polished, Recovered]:
    options = ladder.options
    if options.recovery == "auto" and options.polish and options.recovery_order is None:
        (search := Interleaved(ladder)).run()
        design, origin = search.design, search.origin
    else:
        design, origin = sequential.run(ladder)
    if design is not None and origin is not None and design.log_value > -np.inf:
        return design, origin
    if ladder.looks_infeasible and options.max_iterations is None:
        raise ladder.infeasible("No design that can estimate the model was found with")
    raise RecoveryError(
        "No design that can estimate the model was found: the relaxation is too ill-conditioned "
        "on this space, or the solve was cut short. Try a lower degree or another seed, loosen "
        "any required means, or state separate pieces of the space as a union."
    )


def _report(ladder: Ladder, origin: Recovered) -> Report:
    degree, best = ladder.hierarchy.instance.statement.model.degree, ladder.best
    atoms = origin.atoms or (best.atoms() if best else None)
    return Report(
        delta=(best.relaxation.order if best else origin.order) - degree,
        recovery=origin.method,
        recovery_order=origin.order - degree,
        ranks=atoms.ranks if atoms else (),
        flat=bool(atoms and atoms.flat),
        iterations=ladder.budget.iterations,
        seconds=dict(ladder.clock.seconds),
        integration_error=ladder.hierarchy.integration_error,
    )


def _unproved(ladder: Ladder, design: Polished) -> Bound:
    """A certificate that proves nothing, and only records the problem and a sensitivity."""
    instance = ladder.hierarchy.instance
    polynomial = design.christoffel or (ladder.best.target().christoffel if ladder.best else None)
    root, multipliers = polynomial or (
        np.eye(len(instance.regressors)),
        np.zeros(len(instance.means)),
    )
    return Bound(np.inf, package(instance, 1.0, root @ root.T, multipliers, ()))


def _show(bar: Any, iterations: int, residual: float) -> None:
    bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
    bar.update(iterations)
