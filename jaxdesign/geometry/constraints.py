"""A part's constraints at given parameter values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.groups import axes_of
from jaxdesign.spec import membership
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial, Terms


class Rule(NamedTuple):
    """One constraint, both as it was written and expanded, in the user's units."""

    polynomial: Polynomial
    parameters: Mapping[str, float]
    is_equality: bool
    terms: Terms
    axes: frozenset[int]

    def holds(self, points: np.ndarray, doubts: np.ndarray) -> np.ndarray:
        """Whether each point meets it, if its coordinates may be off by `doubts`."""
        return membership.meets(self.polynomial, self.is_equality, points, doubts, self.parameters)


def rules_of(part: Part, parameters: Mapping[str, float]) -> list[Rule]:
    """The inequalities, then the equalities."""
    rules = []
    for is_equality, constraints in ((False, part.inequalities), (True, part.equalities)):
        for constraint in constraints:
            terms = constraint.polynomial.terms(parameters)
            rules.append(
                Rule(constraint.polynomial, parameters, is_equality, terms, axes_of(terms))
            )
    return rules
