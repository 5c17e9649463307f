"""Weights on fixed points as a conic program, where the barrier's own path has been lost.

Near a kink of φ, as under E, Newton's method on the weights alone takes ever shorter steps. With
the dual as an unknown too it does not, but it cannot go on from earlier weights.
"""

import numpy as np

from jaxdesign.criteria.base import psd_root
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.base import row_scales, whiten
from jaxdesign.relaxation.objective import objective_of, program_of
from jaxdesign.solver.interior.cones import Conic
from jaxdesign.solver.interior.run import InteriorRun
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.operator import Blocks, Outer, dense_operator
from jaxdesign.solver.run import Budget


def conic_weights(
    instance: Instance, support: Support, gap: float, budget: Budget
) -> tuple[Support, Christoffel] | None:
    """Weights within that gap of the best, and their dual. None if φ has no exact conic form."""
    b, a = instance.regressors(support.points), instance.means.polynomials.values(support.points)
    (count, p), even = b.shape, np.full(support.size, 1 / support.size)
    turn, scales = whiten(b, even), row_scales(a, even)
    objective = objective_of(instance.criterion.turned(turn), p)
    signs = Blocks(np.ones((count, 1, 1)), 1 / even[:, None], np.arange(count)[:, None])
    operator = dense_operator((signs,), Outer(b @ turn), (a * scales).T)
    by_mass = isinstance(objective, Floor)
    program = program_of(operator, objective, instance.means.is_equality, p, by_mass)
    if (conic := Conic.of(program)) is None:
        return None
    solution = InteriorRun(program, conic, even, budget).advance(gap)
    if not (solution.w > 0).all():
        return None
    multipliers, root = solution.multipliers * scales, turn @ psd_root(solution.slope)
    design = support._replace(weights=solution.w).normalised()
    level = Christoffel(root, multipliers)(instance, support.points).max()
    return (design, Christoffel(root / level**0.5, multipliers / level)) if level > 0 else None
