"""The result of a solve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.files.csv_out import write_csv
from jaxdesign.files.text import FilePath
from jaxdesign.moments.bound import Bound
from jaxdesign.moments.certificate import rebuild
from jaxdesign.moments.instance import Instance
from jaxdesign.recovery.search import Christoffel
from jaxdesign.recovery.support import Support
from jaxdesign.spec.membership import read_points
from jaxdesign.tabulate import format_table

_LOG_RANGE = 700.0
# Coordinates that agree to this share of the box are equal for sorting.
_SORTING_DIGITS = 7


@dataclass(frozen=True)
class Report:
    """How a design was found."""

    delta: int  # the paper's δ: the order of the bound's relaxation, less the model's degree
    recovery: str  # "flat" for atoms of step one's own moments, or a method's name
    recovery_order: int  # the paper's r
    ranks: tuple[int, ...]  # of M₀, M₁, …: the recovery program's if one ran, else step one's
    flat: bool
    iterations: int  # of ADMM, over all runs
    seconds: dict[str, float]  # by stage
    integration_error: float | None = None  # of the I criterion's uniform moments, relative


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Points and weights in the user's units, with a proved bound on how good they are.

    A member of a batch that could not be solved has the status "failed", no points, no report
    and no certificate, and its exception in `error`.
    """

    variables: tuple[str, ...]
    points: np.ndarray  # (ℓ, n), sorted
    weights: np.ndarray  # (ℓ,)
    value: float  # the criterion of exactly these points and weights
    upper_bound: float  # no design on the space has a larger value
    status: str  # "optimal", "uncertified" or "failed"
    certificate: Any
    report: Any
    error: Exception | None = None
    _tol: float = 0.0

    @property
    def efficiency_bound(self) -> float:
        """The design is at least this efficient."""
        return self.value / self.upper_bound

    @cached_property
    def regressors(self) -> list[Any]:
        """The model's terms, as SymPy polynomials."""
        polynomial = self._instance.statement.polynomial
        values = self._instance.parameters
        terms = map(polynomial, self._instance.regressors.texts)
        return [term.expr.subs(values) if term.parameters else term.expr for term in terms]

    @cached_property
    def information_matrix(self) -> np.ndarray:
        """M = Σ w f fᵀ, in the user's regressors and units."""
        instance = self._instance
        terms = map(instance.statement.polynomial, instance.regressors.texts)
        rows = np.array([term.evaluate(self.points, instance.parameters) for term in terms])
        rows *= np.sqrt(self.weights)
        return rows @ rows.T

    def sensitivity(self, points: Any) -> Any:
        """The Christoffel polynomial over its bound, at points of shape (..., n).

        For an optimal design it is at most 1 on the space, and 1 on the support.
        """
        instance = self._instance
        x = read_points(points, self.variables)
        z = instance.domain.frame.inward(x.reshape(-1, len(self.variables)))
        return self._christoffel(instance, z).reshape(x.shape[:-1])[()]

    def save(self, path: FilePath) -> None:
        """Write the problem, the design and its proof as JSON, which `load` reads."""
        from jaxdesign.files.saved import save

        self._require_points()
        save(self, path)

    def to_csv(self, path: FilePath) -> None:
        """Write a column for each variable and one for the weights, in full precision."""
        write_csv(path, *self._table())

    def to_frame(self) -> Any:
        """A pandas DataFrame with a column for each variable and one for the weights."""
        import pandas

        headers, rows = self._table()
        return pandas.DataFrame(rows, columns=headers)

    def plot(self, ax: Any = None) -> Any:
        """Draw the design on matplotlib axes, by default those of a new figure; return them."""
        from jaxdesign.plot import draw_design

        self._require_points()
        return draw_design(self, ax)

    def __str__(self) -> str:
        if self.error is not None:
            return f"No design: {self.error}"
        return "\n".join(
            [
                format_table(*self._table()),
                "",
                f"{self.certificate._choice} value: {self.value:.10g}",
                f"upper bound: {self.upper_bound:.10g}",
                f"efficiency: at least {efficiency_text(self.efficiency_bound)} ({self.status})",
            ]
        )

    def __repr__(self) -> str:
        return f"<Design: {len(self.weights)} points, value {self.value:.10g}, {self.status}>"

    def _require_points(self) -> None:
        if self.certificate is None:
            raise InputError(f"This member of the batch has no design. {self.error}")

    def _table(self) -> tuple[list[str], np.ndarray]:
        self._require_points()
        headers = [*self.variables, weight_header(self.variables)]
        return headers, np.column_stack([self.points, self.weights])

    @cached_property
    def _instance(self) -> Instance:
        self._require_points()
        return rebuild(self.certificate)

    @cached_property
    def _christoffel(self) -> Christoffel:
        """The design's own polynomial where it is unique, and else the certificate's."""
        instance = self._instance
        if instance.criterion.smoothings[-1] == 0 and not len(instance.means):
            z = instance.domain.frame.inward(self.points)
            rows = instance.regressors(z) * np.sqrt(self.weights)[:, None]
            if expansion := instance.criterion.expand(rows, 0.0):
                return Christoffel(expansion.root, np.zeros(0))
        span, proof = instance.regressors.span, self.certificate
        return Christoffel.scaled(proof._level, span.T @ proof._weight @ span, proof._multipliers)


def assemble(
    instance: Instance, support: Support, bound: Bound, tol: float, report: Report
) -> Design:
    """A design in the user's units. Its value is that of the rounded points that the user gets."""
    order = np.lexsort(support.points.round(_SORTING_DIGITS).T[::-1])
    points, weights = instance.domain.to_user(support.points[order]), support.weights[order]
    log_value = instance.log_value(instance.domain.frame.inward(points), weights)
    if not abs(log_value) < _LOG_RANGE:
        raise TooLargeError(
            f"The criterion's value, about 1e{log_value / np.log(10):.0f}, is out of the range of "
            "floating-point numbers. Use units in which the variables are nearer to 1."
        )
    # A design above its bound shows that rounding has spoilt one of the two.
    trusted = log_value <= bound.log_value < _LOG_RANGE
    value, upper = float(np.exp(log_value)), float(np.exp(bound.log_value)) if trusted else np.inf
    status = "optimal" if value / upper >= 1 - tol else "uncertified"
    variables, certificate = instance.statement.space.variables, bound.certificate
    return Design(variables, points, weights, value, upper, status, certificate, report, None, tol)


def weight_header(variables: tuple[str, ...]) -> str:
    """The name of the weights' column, which gives way to a variable called weight."""
    header = "weight"
    while header in variables:
        header = f"design_{header}"
    return header


def efficiency_text(efficiency: float) -> str:
    """A percentage that is rounded down, as a bound must be."""
    return f"{np.floor(efficiency * 1e8) / 1e6:.6f}%"
