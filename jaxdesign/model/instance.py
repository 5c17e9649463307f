"""A problem at given parameter values, in the coordinates that every later stage shares."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InfeasibleMomentsError
from jaxdesign.geometry.domain import Domain
from jaxdesign.messages import quote
from jaxdesign.model.binding import bind
from jaxdesign.model.regressors import Regressors
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.statement import Statement


@dataclass(frozen=True)
class Means:
    """Polynomials in z whose mean under the design must be >= 0, or == 0 where marked."""

    polynomials: Polynomials
    is_equality: np.ndarray

    @classmethod
    def build(cls, statement: Statement, parameters: Mapping[str, float], frame: Frame) -> "Means":
        n = len(frame.half)
        rows: list[tuple[Terms, bool]] = []
        for bound in statement.moments:
            terms = frame.shift(bound.polynomial.terms(parameters))
            low, high = (
                None if e is None else e.constant(parameters) for e in (bound.low, bound.high)
            )
            if low is not None and high is not None and low > high:
                raise InfeasibleMomentsError(f"The range in {quote(bound.source)} is reversed.")
            for sign, end in [(1, low)] if low == high else [(1, low), (-1, high)]:
                if end is not None:
                    moved = {**terms, (0,) * n: terms.get((0,) * n, 0) - end}
                    rows.append(({e: sign * c for e, c in moved.items() if c}, low == high))
        polynomials = Polynomials.stack([terms for terms, _ in rows], n, unit=True)
        return cls(polynomials, np.array([fixed for _, fixed in rows], bool))

    def __len__(self) -> int:
        return len(self.is_equality)

    def violation(self, z: np.ndarray, weights: np.ndarray) -> float:
        """How far the design is from the required means, relative to their size on the box."""
        means = weights @ self.polynomials.values(z)
        return float(np.where(self.is_equality, np.abs(means), -means).max(initial=0.0))


@dataclass(frozen=True)
class Instance:
    """The space, the model, the criterion and the required means, as numbers."""

    statement: Statement
    choice: Choice
    parameters: Mapping[str, float]
    domain: Domain
    regressors: Regressors
    criterion: Criterion
    means: Means
    uniform: np.ndarray | None  # for the I criterion: the uniform law's moment matrix in `basis`

    @classmethod
    def build(
        cls,
        statement: Statement,
        choice: Choice,
        parameters: Mapping[str, float],
        domain: Domain,
        basis: Basis,
        z: np.ndarray,
        uniform: np.ndarray | None,
    ) -> "Instance":
        """`basis` spans the polynomials of the model's degree, independent on the points z."""
        regressors = Regressors.build(statement, parameters, domain.frame, basis, z)
        criterion = bind(choice, statement, parameters, regressors, uniform)
        means = Means.build(statement, parameters, domain.frame)
        return cls(statement, choice, parameters, domain, regressors, criterion, means, uniform)

    def log_value(self, z: np.ndarray, weights: np.ndarray) -> float:
        """log φ of a design, in the user's units."""
        return self.criterion.log_value(self.regressors(z) * np.sqrt(weights)[:, None])

    @property
    def least_order(self) -> int:
        """The lowest order at which the model, the inequalities and the means all fit."""
        degrees = [r.constraints.degrees[~r.equality] for r in self.domain.regions]
        highest = np.concatenate([*degrees, self.means.polynomials.degrees]).max(initial=1)
        return max(self.statement.model.degree, (int(highest) + 1) // 2)
