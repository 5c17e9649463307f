"""A criterion as the solver's objective. Four have an exact conic form, and any other a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdesign.criteria.base import Criterion, psd_root
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Linear, Trace
from jaxdesign.solver.objectives import Anchored, Bordered, Floor, LogDet, Objective
from jaxdesign.solver.operator import Operator
from jaxdesign.solver.program import Program

# Keeps the dual of a linear objective definite, whatever the rounding.
_RIDGE = 1e-9


def objective_of(criterion: Criterion, p: int, xp: Any = np, last: Any = None) -> Objective:
    """The form of a criterion whose optimal M is near I. A model keeps the `last` one's anchor."""
    match criterion:
        case Determinant():
            return LogDet()
        case LeastEigenvalue(factor=factor):
            return Floor(factor @ factor.T, np.float64(np.inf))
        case Linear(factor=factor):
            return Bordered(factor, xp.zeros((p, p)))
        case Trace(factor=factor):
            return Bordered(xp.zeros((p, 1)), factor @ factor.T + _RIDGE * xp.eye(p))
    return Anchored.at(criterion, xp.eye(p) if last is None else last.anchor, xp)


def splits(criterion: Criterion) -> bool:
    """Whether the objective is a sum over the blocks of a block diagonal M."""
    return isinstance(criterion, Determinant | LeastEigenvalue | Linear | Trace)


def by_blocks(objective: Objective, columns: np.ndarray) -> Objective:
    """Such an objective on a stack of those blocks, each given by its columns in M."""
    blocks = columns[:, :, None], columns[:, None]
    match objective:
        case Floor(floor=floor):
            return replace(objective, floor=floor[blocks])
        case Bordered(border=border, tilt=tilt):
            return Bordered(psd_root(border[columns] @ border[columns].mT), tilt[blocks])
    return objective


def program_of(
    operator: Operator, objective: Objective, is_equality: Any, p: int, by_mass: bool
) -> Program:
    """The least eigenvalue is homogeneous, so `by_mass` fixes it and minimises the mass instead."""
    program = Program(operator, objective, is_equality, float(p * by_mass) * operator.mass)
    return program if by_mass else program.normalised()
