"""A problem at given parameter values, in the coordinates that every later stage shares."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.choice import Choice, square_root
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power
from jaxdesign.errors import InfeasibleMomentsError, InputError
from jaxdesign.moments.basis import Basis
from jaxdesign.moments.regressors import Regressors
from jaxdesign.region.domain import Domain
from jaxdesign.region.polynomials import Frame, Polynomials
from jaxdesign.spec.names import quote
from jaxdesign.spec.polynomial import Polynomial, Terms
from jaxdesign.spec.statement import Statement

# Within this distance of 0, φ_q and D agree to rounding.
_NEARLY_D = 1e-14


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
            low, high = (end and end.constant(parameters) for end in (bound.low, bound.high))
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
        criterion = _bind(choice, statement, parameters, regressors, uniform)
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


def _bind(
    choice: Choice,
    statement: Statement,
    parameters: Mapping[str, float],
    regressors: Regressors,
    uniform: np.ndarray | None,
) -> Criterion:
    """The criterion on the user's regressors, as a function of M in the basis b."""
    p, q = len(regressors), choice.q
    if choice.name == "Ds":
        columns = _columns(choice.argument, statement, parameters, regressors.texts)
        span, triangle = np.linalg.qr(regressors.from_user[:, columns])
        return Power(q, span, -2 * float(np.log(np.abs(triangle.diagonal())).mean()))
    if abs(q) < _NEARLY_D:
        return Determinant(2 * regressors.log_determinant / p)
    if q > 0:
        size = float(np.linalg.norm(regressors.to_user))
        return Power(q, regressors.to_user.T / size, 2 * np.log(size))
    if uniform is not None:
        factor = square_root(regressors.span.T @ uniform @ regressors.span)
    elif choice.argument is not None:
        if len(choice.argument) != p:
            raise InputError(
                f"The {choice} criterion needs one entry for each of the model's {p} terms, "
                f"{', '.join(regressors.texts)}, but has {len(choice.argument)}."
            )
        given = choice.argument[:, None] if choice.name == "c" else square_root(choice.argument)
        factor = regressors.from_user @ given
    else:
        factor = regressors.from_user
    size = float(np.linalg.norm(factor))
    if q == -np.inf:
        return LeastEigenvalue(factor / size, -2 * np.log(size))
    # φ_q averages over the columns, where I, c and L add them up.
    count = factor.shape[1] if choice.name in ("I", "c", "L") else 1
    return Power(q, factor / size, -2 * np.log(size) - np.log(count))


def _columns(
    terms: tuple[Polynomial, ...],
    statement: Statement,
    parameters: Mapping[str, float],
    texts: tuple[str, ...],
) -> list[int]:
    """The positions of these terms in the model."""
    model = [term.terms(parameters) for term in map(statement.polynomial, texts)]
    columns: list[int] = []
    for term in terms:
        if term.terms(parameters) not in model:
            raise InputError(
                f"The Ds term {quote(term.text)} is not in the model. "
                f"Choose from {', '.join(texts)}."
            )
        column = model.index(term.terms(parameters))
        if column in columns:
            raise InputError(f"The Ds term {quote(term.text)} is listed twice. Remove one.")
        columns.append(column)
    return columns
