"""A program with an exact conic objective, as nothing but cones and equalities.

minimise    cost·w − Σ log det X, over the cones that are `rewarded`,  + Σ trace S
subject to  X = blocks(w) + offset + S ⪰ 0    for each cone
            equalities·w = targets

S is a free symmetric matrix on a cone's last `corner` rows and columns.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.pytree import STATIC, pytree
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.objectives import Bordered, Floor, LogDet, Objective, Separable
from jaxdesign.solver.operator import Blocks, Operator, Outer
from jaxdesign.solver.program import Program

# Rows have a size near 1. One that the space or the others imply is left as noise below this, which
# ADMM all but ignores, and an interior method would enforce.
_VANISHING = 1e-6


@pytree
@dataclass(frozen=True)
class Cone:
    """A stack of m matrices of size N."""

    blocks: Blocks
    offset: Any = None  # (m, N, N), if there is one
    rewarded: bool = field(default=False, metadata=STATIC)
    corner: int = field(default=0, metadata=STATIC)


class Conic(NamedTuple):
    """The cones are the program's blocks, then those of its objective, then its inequalities."""

    cones: tuple[Cone, ...]
    cost: Any  # (U,)
    equalities: Any  # (e, U): the program's, and then the mass if that is fixed
    targets: Any  # (e,)
    operator: Operator  # errors in the dual are measured as ADMM would

    @classmethod
    def of(cls, program: Program) -> "Conic | None":
        """None unless the maps are dense, the objective is exact, and every row says something."""
        operator, size = program.operator, len(program.cost)
        if program.waived or not all(isinstance(one, Blocks) for one in operator.blocks):
            return None
        cones, cost = [Cone(one) for one in operator.blocks], program.cost  # type: ignore[arg-type]
        for objective, model in _parts(program):
            if (cone := _cone(objective, model)) is None:
                return None
            cones.append(cone)
            if isinstance(objective, Bordered):
                cost = cost - model.adjoint(objective.tilt, size)
        if len(rows := operator.rows[~program.is_equality]):
            cones.append(Cone(Blocks(np.ones((*rows.shape, 1)), rows, None)))
        fixed = operator.mass[None][: int(operator.rescaling.any())]
        equalities = np.vstack([operator.rows[program.is_equality], fixed])
        targets = np.r_[np.zeros(len(equalities) - len(fixed)), np.ones(len(fixed))]
        sizes = np.r_[np.linalg.svd(equalities, compute_uv=False), np.linalg.norm(rows, axis=1)]
        if len(equalities) > size or sizes.min(initial=np.inf) < _VANISHING:
            return None
        return cls(tuple(cones), cost, equalities, targets, operator)


def solution_of(program: Program, w: np.ndarray, duals: list[Any], y: Any) -> Solution:
    """The duals of the cones and of the equalities, as those of the program. No residual yet."""
    count, is_equality = len(program.operator.blocks), program.is_equality
    parts = zip(_parts(program), duals[count:], strict=False)
    slopes = tuple(objective.slope(dual) for (objective, _), dual in parts)
    multipliers = np.zeros(len(is_equality))
    multipliers[is_equality] = y[: is_equality.sum()]
    if not is_equality.all():
        multipliers[~is_equality] = duals[-1].ravel()
    slope = slopes if isinstance(program.objective, Separable) else slopes[0][0]
    return Solution(w, tuple(duals[:count]), slope, multipliers, np.inf, 1)


def _parts(program: Program) -> list[tuple[Objective, Any]]:
    """Each stack of M's diagonal blocks, with its objective."""
    objective, model = program.objective, program.operator.model
    if isinstance(objective, Separable):
        return list(zip(objective.parts, model.stacks, strict=True))  # type: ignore[attr-defined]
    if isinstance(model, Outer):
        model = Blocks(model.vectors[None], np.ones((1, len(model.vectors))), None)
    return [(objective, model)]


def _cone(objective: Objective, model: Any) -> Cone | None:
    if not isinstance(model, Blocks):
        return None
    count, _, p = model.vectors.shape
    if isinstance(objective, LogDet):
        return Cone(model, rewarded=True)
    if isinstance(objective, Floor) and objective.headroom == np.inf:
        return Cone(model, np.broadcast_to(-objective.floor, (count, p, p)))
    if type(objective) is Bordered:
        corner = objective.border.shape[-1]
        offset = objective.start(np.zeros((*objective.border.shape[:-1], p)))
        # Any S would do. This one makes the first block definite where M is near I.
        offset = offset + np.diag(np.arange(p + corner) >= p)
        padded = model._replace(vectors=np.pad(model.vectors, ((0, 0), (0, 0), (0, corner))))
        return Cone(padded, offset.reshape(count, p + corner, -1), corner=corner)
    return None
