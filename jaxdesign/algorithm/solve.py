"""One whole solve, from a statement to a design."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algorithm import interleaved, sequential
from jaxdesign.algorithm.improve import State
from jaxdesign.algorithm.orders import Orders
from jaxdesign.errors import RecoveryError
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.proof.certificate import Bound, checked_bound
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.recovery.polish import Polished
from jaxdesign.recovery.recover import Recovered
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.thin import thin
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.relaxation.forms import node_hierarchy
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.runtime import Stopwatch, numerics, progress_bar
from jaxdesign.solver.run import Budget


class Solved(NamedTuple):
    """What a solve ends in. Batches, derivatives and run sheets go on from the rest."""

    claim: Claim
    hierarchy: Hierarchy
    support: Support  # the design in the scaled coordinates, in no particular order
    christoffel: Christoffel  # its polynomial
    relaxation: Relaxation | None  # the one that gave the bound
    iterations: int  # of ADMM on that relaxation


def solve(source: Source, options: Options, *, nodes: bool = False) -> Solved:
    """The optimal design, or the best one found. `nodes` insists on the node form."""
    clock = Stopwatch()
    with numerics(), budget_of(options) as budget:
        with clock("setup"):
            hierarchy = node_hierarchy(source, np.random.default_rng(options.seed))
        instance, orders = hierarchy.instance, Orders(hierarchy, options, budget, clock)
        design, origin = _find(orders)
        if options.polish:
            with clock("polish"):
                design = thin(instance, design, budget)
        report, best = _report(orders, origin), orders.best
        bound = orders.bound if orders.bound.certificate else _unproved(orders, design)
        points, _, weights = design.support
        claim = assemble(instance, points, weights, bound, options.tol, report)
        christoffel = design.christoffel or claim._sensitivity(instance)
    relaxation, iterations = (best.relaxation, best.run.iterations) if best else (None, 0)
    return Solved(claim, hierarchy, design.support, christoffel, relaxation, iterations)


@contextmanager
def budget_of(options: Options) -> Iterator[Budget]:
    """The limits of a solve that starts now, with its line of progress."""
    budget = Budget(time.monotonic() + (options.time_limit or np.inf), options.max_iterations)
    with progress_bar(options.progress, desc="jaxdesign", unit=" iterations") as bar:
        budget.watch = None if bar is None else partial(_show, bar)
        yield budget


def _find(orders: Orders) -> tuple[Polished, Recovered]:
    options = orders.options
    if options.is_default_method:
        state = interleaved.run(orders, State())
        design, origin = state.design, state.origin
    else:
        design, origin = sequential.run(orders)
    if design is not None and origin is not None and design.log_value > -np.inf:
        return design, origin
    if orders.looks_infeasible and options.max_iterations is None:
        raise orders.infeasible("No design that can estimate the model was found with")
    raise RecoveryError(
        "No design that can estimate the model was found: the relaxation is too ill-conditioned "
        "on this space, or the solve was cut short. Try a lower degree or another seed, loosen "
        "any required means, or state separate pieces of the space as a union."
    )


def _report(orders: Orders, origin: Recovered) -> Report:
    degree, best = orders.hierarchy.instance.degree, orders.best
    atoms = origin.atoms or (best.atoms() if best else None)
    return Report(
        delta=(best.relaxation.order if best else origin.order) - degree,
        recovery=origin.method,
        recovery_order=origin.order - degree,
        ranks=atoms.ranks if atoms else (),
        flat=bool(atoms and atoms.flat),
        iterations=orders.budget.iterations,
        seconds=dict(orders.clock.seconds),
        integration_error=orders.hierarchy.instance.source.integration_error,
    )


def _unproved(orders: Orders, design: Polished) -> Bound:
    """A certificate that proves nothing, and only records the problem and a sensitivity."""
    instance = orders.hierarchy.instance
    polynomial = design.christoffel or (orders.best.target().christoffel if orders.best else None)
    root, multipliers = polynomial or (
        np.eye(len(instance.regressors)),
        np.zeros(len(instance.means)),
    )
    return checked_bound(instance, 1.0, root @ root.T, multipliers, ())


def _show(bar: Any, iterations: int, residual: float) -> None:
    bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
    bar.update(iterations)
