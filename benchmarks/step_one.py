"""jaxdesign's moment relaxation on its own, from the text of a case to its value."""

from typing import NamedTuple

import numpy as np

from benchmarks.cases import Case
from jaxdesign.criteria.choice import Choice
from jaxdesign.model.instance import Source
from jaxdesign.proof.identity import read_identity
from jaxdesign.proof.prover import log_estimate
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.runtime import numerics
from jaxdesign.solver.run import Budget, Run
from jaxdesign.spec.statement import Statement

_MOST_ITERATIONS = 20_000


class Relaxed(NamedTuple):
    value: float
    residual: float
    iterations: int


def hierarchy(case: Case) -> NodeHierarchy:
    """Parse, bound and sample the case, with a fixed seed."""
    statement = Statement.build(case.region.space(), case.model)
    choice = Choice.read(case.criterion, statement)
    return NodeHierarchy(
        Source.of(statement, choice, statement.parameter_values()), np.random.default_rng(0)
    )


def relax(case: Case, order: int, tolerance: float) -> Relaxed:
    """Everything from parsing to the relaxation's value."""
    with numerics():
        relaxation = hierarchy(case).relaxation(order)
        run = Run(relaxation.program, relaxation.reference, Budget(), _MOST_ITERATIONS)
        solution = run.advance(tolerance)
        value = np.exp(log_estimate(relaxation.instance, *read_identity(relaxation, solution)[:2]))
    return Relaxed(float(value), float(solution.residual), run.iterations)
