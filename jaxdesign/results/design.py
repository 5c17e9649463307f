"""The result of a solve."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.files.csv_out import write_csv
from jaxdesign.files.saved import read_claim, save
from jaxdesign.files.saved_certificate import certificate_data
from jaxdesign.messages import dropped_lines, efficiency_text
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.proof.certificate import rebuild
from jaxdesign.proof.claim import Claim
from jaxdesign.results.loaded import with_second_check
from jaxdesign.tables.labels import LabelsByAxis, labelled_rows
from jaxdesign.tables.points import read_points
from jaxdesign.tables.tabulate import data_frame, format_table
from jaxdesign.tables.text import FilePath

if TYPE_CHECKING:
    import pandas
    import sympy
    from matplotlib.axes import Axes

    from jaxdesign.proof.audit import Check


@dataclass(frozen=True, eq=False, repr=False)
class Design(Claim):
    """Points and weights in the user's units, with a proved bound on how good they are.

    A member of a batch that could not be solved has the status "failed", no points, no report
    and no certificate, and its exception in `error`.
    """

    error: Exception | None = None

    @classmethod
    def of(cls, claim: Claim) -> "Design":
        return cls(**{field.name: getattr(claim, field.name) for field in fields(Claim)})

    @classmethod
    def failed(cls, variables: tuple[str, ...], error: Exception) -> "Design":
        points, weights, none = np.zeros((0, len(variables))), np.zeros(0), cast(Any, None)
        return cls(variables, points, weights, np.nan, np.inf, "failed", none, none, 0.0, error)

    @property
    def criterion(self) -> str:
        """The name of the criterion, such as "D"."""
        self._require_points()
        return str(self.certificate.choice)

    @property
    def terms(self) -> tuple[str, ...]:
        """The model's terms as text, in the order of the information matrix."""
        return tuple(self._instance.regressors.texts)

    @cached_property
    def regressors(self) -> list["sympy.Expr"]:
        """The model's terms, as SymPy polynomials."""
        return self._instance.regressors.units.columns.expressions()

    @cached_property
    def information_matrix(self) -> np.ndarray:
        """M = Σ w f fᵀ, in the user's regressors and units."""
        rows = self._instance.regressors.units.columns.values(self.points)
        rows *= np.sqrt(self.weights)[:, None]
        return rows.T @ rows

    def sensitivity(self, points: Any) -> np.ndarray:
        """The Christoffel polynomial over its bound, at points of shape (..., n).

        For an optimal design it is at most 1 on the space, and 1 on the support.
        """
        instance = self._instance
        x = read_points(points, self.variables, self._labels)
        z = instance.domain.frame.inward(x.reshape(-1, len(self.variables)))
        return self._christoffel(instance, z).reshape(x.shape[:-1])[()]

    def audit(self, *, rigorous: bool = False) -> list["Check"]:
        """Check each claim anew, without the solver. They all hold if every check has passed.

        With `rigorous`, the arithmetic is rational or in balls. A design of a kind or a size that
        this does not cover raises a DesignError that says why.
        """
        from jaxdesign.proof.audit import Check, verify

        self._require_points()
        if not rigorous:
            return verify(self)
        from jaxdesign.rigorous import audit

        c = self.certificate
        problem = c.statement, c.choice.to_data(), c.parameters
        return [Check(*one) for one in audit.verify(self, *problem, certificate_data(c))]

    def save(self, path: FilePath) -> None:
        """Write the problem, the design and its proof as JSON, which `load` reads."""
        self._require_points()
        save(self, path)

    def to_csv(self, path: FilePath) -> None:
        """Write a column for each variable and one for the weights, in full precision."""
        headers, rows, labels = self._table()
        write_csv(path, headers, labelled_rows(rows, labels))

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a column for each variable and one for the weights."""
        return data_frame(*self._table())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the design on matplotlib axes, by default those of a new figure; return them."""
        from jaxdesign.plot import Scene, draw_scene

        self._require_points()
        return draw_scene(Scene.of(self), ax)

    def __str__(self) -> str:
        if self.error is not None:
            return f"No design: {self.error}"
        return "\n".join(
            [
                format_table(*self._table()),
                "",
                f"{self.criterion} value: {self.value:.10g}",
                f"upper bound: {self.upper_bound:.10g}",
                f"efficiency: at least {efficiency_text(self.efficiency_bound)} ({self.status})",
                *self._notes(),
            ]
        )

    def __repr__(self) -> str:
        return f"<Design: {len(self.weights)} points, value {self.value:.10g}, {self.status}>"

    def _require_points(self) -> None:
        if self.certificate is None:
            raise InputError(f"This member of the batch has no design. {self.error}")

    def _table(self) -> tuple[list[str], np.ndarray, LabelsByAxis]:
        self._require_points()
        headers = [*self.variables, weight_header(self.variables)]
        return headers, np.column_stack([self.points, self.weights]), self._labels

    def _notes(self) -> list[str]:
        """A line for the terms that a model given by its degree loses on this space, if any."""
        model, parts = self.certificate.statement.model, self.certificate.statement.space._parts
        # Only these can lose a term, and listing the terms sets the problem up anew.
        thin = any(part.levels or part.equalities or part.table is not None for part in parts)
        if model.terms is not None or not thin:
            return []
        return dropped_lines(model.dropped(self.variables, self._labels, self.terms))

    @property
    def _labels(self) -> LabelsByAxis:
        self._require_points()
        return self.certificate.statement.space._labels

    @cached_property
    def _instance(self) -> Instance:
        self._require_points()
        return rebuild(self.certificate)

    @cached_property
    def _christoffel(self) -> Christoffel:
        return self.christoffel(self._instance)


def weight_header(variables: tuple[str, ...]) -> str:
    """The name of the weights' column, which gives way to a variable called weight."""
    header = "weight"
    while header in variables:
        header = f"design_{header}"
    return header


def load(path: FilePath) -> Design:
    """Read a design that `Design.save` wrote. Nothing in the file is executed.

    The file's claims are taken as they stand; `Design.audit` checks them.
    """
    claim = read_claim(path)
    certificate = with_second_check(claim.certificate, claim.upper_bound)
    return Design.of(replace(claim, certificate=certificate))
