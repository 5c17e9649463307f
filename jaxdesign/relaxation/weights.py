"""The problem on a few points of a list: the unknowns are their weights, and nothing is relaxed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.base import BLOCK_WEIGHT, row_scales, whiten
from jaxdesign.relaxation.objective import objective_of, program_of
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.operator import Blocks, Outer, dense_operator
from jaxdesign.solver.program import Program


@dataclass(frozen=True)
class WeightsProgram:
    program: Program
    whitening: Any  # the program's M is that of the basis b @ whitening
    row_scales: Any
    reference: Any

    @classmethod
    def build(cls, instance: Instance, z: np.ndarray) -> "WeightsProgram":
        """The points z must determine the model."""
        b, even, p = instance.regressors(z), np.full(len(z), 1 / len(z)), len(instance.regressors)
        whitening, a = whiten(b, even), instance.means.polynomials.values(z)
        b, scales = b @ whitening, row_scales(a, even)
        # w >= 0 is a block of size 1 for each point, scaled as that point's share of M is.
        sizes = BLOCK_WEIGHT * np.maximum((b**2).sum(axis=1, keepdims=True), 1.0)
        signs = Blocks(np.ones((len(z), 1, 1)), sizes, np.arange(len(z))[:, None])
        operator = dense_operator((signs,), Outer(b), (a * scales).T)
        objective = objective_of(instance.criterion.turned(whitening), p)
        by_mass = isinstance(objective, Floor)
        program = program_of(operator, objective, instance.means.is_equality, p, by_mass)
        return cls(program, whitening, scales, even)
