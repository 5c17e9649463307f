"""The criterion on the user's regressors f = L·R·b, as a function of M in the basis b.

Whatever the user gives in their own units meets L exactly: in floating point, a year raised to
the fourth power would leave no digits.
"""

from collections.abc import Mapping

import numpy as np

from jaxdesign.algebra import rational
from jaxdesign.criteria.base import Criterion
from jaxdesign.criteria.choice import Choice, square_root
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.model.regressors import Regressors
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.statement import Statement

# Within this distance of 0, φ_q and D agree to rounding.
_NEARLY_D = 1e-14
# Past this condition of the factor, its least singular values need the exact route.
_WELL_CONDITIONED = 1e6
# How indefinite the rounding of its entries may leave the L criterion's matrix, in the basis b.
_INDEFINITE = 1e-9


def bind(
    choice: Choice,
    statement: Statement,
    parameters: Mapping[str, float],
    regressors: Regressors,
    uniform: np.ndarray | None,
) -> Criterion:
    q = choice.q
    if choice.name == "Ds":
        return _subset(
            _columns(choice.argument, statement, parameters, regressors.texts), regressors
        )
    if abs(q) < _NEARLY_D:
        return Determinant(2 * regressors.log_determinant / len(regressors))
    if uniform is not None:
        factor = square_root(regressors.span.T @ uniform @ regressors.span)
    elif choice.argument is not None:
        factor = _linear_factor(choice, regressors)
    else:
        factor = _kiefer_factor(q, regressors)
    size = float(np.linalg.norm(factor))
    if q == -np.inf:
        return LeastEigenvalue(factor / size, -2 * np.log(size))
    # φ_q averages over the columns, where I, c and L add them up.
    count = factor.shape[1] if choice.name in ("I", "c", "L") else 1
    return Power(q, factor / size, np.sign(q) * 2 * np.log(size) - np.log(count))


def _kiefer_factor(q: float, regressors: Regressors) -> np.ndarray:
    """Tᵀ if q > 0 and T⁻¹ if not, up to a rotation from the right."""
    factor = regressors.to_user.T if q > 0 else regressors.from_user
    # The nearer q is to 0, the more the least singular values count.
    if abs(q) >= 1 or np.linalg.cond(factor) <= _WELL_CONDITIONED:
        return factor
    if q > 0:
        return regressors.scaled.T @ rational.graded_root(regressors.lower.T)
    return regressors.unscale(rational.graded_root(regressors.lower_inverse))


def _linear_factor(choice: Choice, regressors: Regressors) -> np.ndarray:
    """T⁻¹c, or a root of T⁻¹ K T⁻ᵀ."""
    p, given = len(regressors), rational.fractions(choice.argument)
    if len(given) != p:
        raise InputError(
            f"The {choice} criterion needs one entry for each of the model's {p} terms, "
            f"{', '.join(regressors.texts)}, but has {len(given)}."
        )
    if choice.name == "c":
        return regressors.unscale(rational.rounded(regressors.lower_inverse @ given[:, None]))
    change = rational.fractions(regressors.unscale(np.eye(p))) @ regressors.lower_inverse
    values, vectors = np.linalg.eigh(rational.rounded(change @ (given + given.T) @ change.T / 2))
    if values[0] < -_INDEFINITE * values[-1]:
        raise InputError(
            "In these units, the rounding of the L criterion's matrix makes it indefinite on the "
            "space. Code the variables to about [-1, 1], and state the matrix in those."
        )
    kept = values > max(p * np.finfo(float).eps * values[-1], -3 * values[0])
    return vectors[:, kept] * np.sqrt(values[kept])


def _subset(columns: list[int], regressors: Regressors) -> Power:
    """Ds depends only on the span of these columns of T⁻¹, and on their volume."""
    left, pivots, _ = rational.decompose(regressors.lower_inverse[:, columns])
    span, triangle = np.linalg.qr(regressors.unscale(left))
    volume = sum(map(rational.log_size, pivots)) + np.log(np.abs(triangle.diagonal())).sum()
    return Power(0.0, span, -2 * float(volume) / len(columns))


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
