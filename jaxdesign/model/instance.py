"""A problem at given parameter values, in the coordinates that every later stage shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InfeasibleMomentsError
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.region import Region
from jaxdesign.messages import quote
from jaxdesign.model.fitting import fit_model
from jaxdesign.model.regressors import Regressors
from jaxdesign.pytree import HOST, pytree
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.statement import Statement

# A required mean counts as met within this share of its polynomial's size on the space's box.
MEAN_MISS = 1e-7


def mean_rows(statement: Statement, parameters: Mapping[str, float]) -> list[tuple[Terms, bool]]:
    """Each polynomial whose mean must be >= 0, in the user's units, and whether it must be 0."""
    origin, rows = (0,) * len(statement.space.variables), []
    for bound in statement.moments:
        terms = bound.polynomial.terms(parameters)
        low, high = (None if e is None else e.constant(parameters) for e in (bound.low, bound.high))
        if low is not None and high is not None and low > high:
            raise InfeasibleMomentsError(f"The range in {quote(bound.source)} is reversed.")
        for sign, end in [(1, low)] if low == high else [(1, low), (-1, high)]:
            if end is not None:
                moved = {**terms, origin: terms.get(origin, 0) - end}
                rows.append(({e: sign * c for e, c in moved.items() if c}, low == high))
    return rows


@pytree
@dataclass(frozen=True)
class Means:
    """Polynomials in z whose mean under the design must be >= 0, or == 0 where marked."""

    polynomials: Polynomials
    is_equality: np.ndarray

    @classmethod
    def build(cls, statement: Statement, parameters: Mapping[str, float], frame: Frame) -> "Means":
        rows = mean_rows(statement, parameters)
        shifted = [frame.shift(terms) for terms, _ in rows]
        polynomials = Polynomials.stack(shifted, len(frame.half), unit=True)
        return cls(polynomials, np.array([fixed for _, fixed in rows], bool))

    def __len__(self) -> int:
        return len(self.is_equality)

    def misses(self, means: np.ndarray) -> np.ndarray:
        """How far each of these means is from what is required."""
        return np.where(self.is_equality, np.abs(means), np.maximum(-means, 0.0))

    def violation(self, z: np.ndarray, weights: np.ndarray) -> float:
        """How far the design is from the required means, relative to their size on the box."""
        return float(self.misses(weights @ self.polynomials.values(z)).max(initial=0.0))


class Source(NamedTuple):
    """What an instance was made from. Only the host knows it."""

    statement: Statement
    choice: Choice
    parameters: Mapping[str, float]
    domain: Domain
    # For the I criterion: the uniform law's moment matrix in the basis, and its relative error.
    uniform: np.ndarray | None = None
    integration_error: float | None = None

    @classmethod
    def of(cls, statement: Statement, choice: Choice, parameters: Mapping[str, float]) -> "Source":
        return cls(statement, choice, parameters, Domain.build(statement.space, parameters))


@pytree
@dataclass(frozen=True)
class Instance:
    """The numerical problem, in coordinates z in which the space about fills [-1, 1]ⁿ.

    Solves, batches and derivatives all work on it. Instances of one shape share a compilation.
    """

    regions: tuple[Region, ...]
    regressors: Regressors
    criterion: Criterion
    means: Means
    source: Source = field(metadata=HOST)

    @classmethod
    def build(cls, source: Source, basis: Basis | ProductBasis, z: np.ndarray) -> "Instance":
        """`basis` spans the model, and the points z determine its polynomials on the space."""
        statement, choice, parameters, domain = source[:4]
        regressors = fit_model(statement, parameters, domain, basis, z)
        if choice.needs_uniform and source.uniform is None:
            from jaxdesign.geometry.integration.uniform import uniform_moments  # slow to import

            uniform, error = uniform_moments(domain, basis)
            source = source._replace(uniform=uniform, integration_error=error)
        if source.uniform is not None:
            uniform = regressors.span.T @ source.uniform @ regressors.span
            regressors = replace(regressors, units=replace(regressors.units, uniform=uniform))
        means = Means.build(statement, parameters, domain.frame)
        return cls(tuple(domain.regions), regressors, choice.bind(regressors.units), means, source)

    @property
    def statement(self) -> Statement:
        return self.source.statement

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.source.parameters

    @property
    def domain(self) -> Domain:
        return self.source.domain

    def rows(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A design as the criteria take it: M = rowsᵀ rows."""
        return self.regressors(z) * np.sqrt(weights)[:, None]

    def log_value(self, z: np.ndarray, weights: np.ndarray) -> float:
        """log φ of a design, in the user's units."""
        return self.criterion.log_value(self.rows(z, weights))

    def sensitivity(self, z: Any, dual: Any, multipliers: Any, xp: Any = np) -> Any:
        """bᵀ·dual·b + multipliers·a, for the polynomials a that have required means."""
        b = self.regressors(z, xp)
        return ((b @ dual) * b).sum(axis=1) + self.means.polynomials.values(z, xp) @ multipliers

    @property
    def degree(self) -> int:
        """The model's, in the variables that are not categories."""
        basis = self.regressors.basis
        if isinstance(basis, Basis):
            return self.statement.model.degree
        return basis.numeric_degree

    @property
    def least_order(self) -> int:
        """The lowest order at which the model, the inequalities and the means all fit."""
        degrees = [r.constraints.degrees[~r.equality] for r in self.regions]
        highest = np.concatenate([*degrees, self.means.polynomials.degrees]).max(initial=1)
        return max(self.degree, (int(highest) + 1) // 2)
