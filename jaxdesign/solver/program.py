"""The conic program that the solver takes.

minimise    objective(model(w)) + cost·w        over w in Rᵁ
subject to  block(w) ⪰ 0    for each block
            rows·w >= 0, or == 0 where marked
            mass·w = 1      if the operator is normalised
"""

from typing import Any, NamedTuple

from jaxdesign.solver.objectives import Objective
from jaxdesign.solver.operator import Operator


class Program(NamedTuple):
    """The data of one solve. Programs of one shape share a compilation."""

    operator: Operator
    objective: Objective
    is_equality: Any  # (r,)
    cost: Any  # (U,)
    waived: Any = 0  # this many of the first rows need not hold

    def normalised(self) -> "Program":
        """The same program over probability measures."""
        return self._replace(operator=self.operator.normalised())
