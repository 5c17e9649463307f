"""What a solve claims, as a plain record: a design, its value, and a bound with its proof."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.criteria import doubt
from jaxdesign.errors import RecoveryError, TooLargeError
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.proof.cells import CellProof
from jaxdesign.proof.certificate import Bound, Certificate

# exp of anything larger is within a few powers of ten of overflow.
_LOG_RANGE = 700.0
# Coordinates that agree to this many digits of the box are equal for sorting.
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
class Claim:
    """Points and weights in the user's units. `proof.audit` checks every field but the report."""

    variables: tuple[str, ...]
    points: np.ndarray  # (ℓ, n), sorted
    weights: np.ndarray  # (ℓ,)
    value: float  # the criterion of exactly these points and weights
    upper_bound: float  # no design on the space has a larger value
    status: str  # "optimal" or "uncertified"
    certificate: Certificate
    report: Report
    tol: float  # the one that the status refers to

    @property
    def efficiency_bound(self) -> float:
        """The design is at least this efficient."""
        error = self.report.integration_error if self.report else None
        return doubt.efficiency(self.value / self.upper_bound, error, self.tol)

    def christoffel(self, instance: Instance) -> Christoffel:
        """The design's own polynomial where it is unique, and else the certificate's.

        Near a singular optimum its own is far less accurate than the one that cells have proved.
        """
        divided = any(isinstance(proof, CellProof) for proof in self.certificate.proofs)
        unique = instance.criterion.smoothings[-1] == 0 and not len(instance.means)
        if unique and not (divided and self.status == "optimal"):
            z = instance.domain.frame.inward(self.points)
            rows = instance.rows(z, self.weights)
            if expansion := instance.criterion.expand(rows, 0.0):
                return Christoffel(expansion.root, np.zeros(0))
        span, proof = instance.regressors.span, self.certificate
        return Christoffel.scaled(proof.level, span.T @ proof.dual @ span, proof.multipliers)


def check_range(log_value: float) -> None:
    """Refuse a value that no float holds. An exact 0 passes."""
    if _LOG_RANGE < abs(log_value) < np.inf:
        raise TooLargeError(
            f"The criterion's value, about 1e{log_value / np.log(10):.0f}, is out of the range of "
            "floating-point numbers. Use units in which the variables are nearer to 1."
        )


def assemble(
    instance: Instance, z: np.ndarray, weights: np.ndarray, bound: Bound, tol: float, report: Report
) -> Claim:
    """A design in the user's units. Its value is that of the rounded points that the user gets."""
    assert bound.certificate is not None
    order = np.lexsort(z.round(_SORTING_DIGITS).T[::-1])
    points, weights = instance.domain.to_user(z[order]), weights[order]
    log_value = instance.log_value(instance.domain.frame.inward(points), weights)
    if not np.isfinite(log_value):
        raise RecoveryError("The design is singular once its points are rounded to your units.")
    check_range(log_value)
    # A design above its bound shows that rounding has spoilt one of the two.
    trusted = log_value <= bound.log_value < _LOG_RANGE
    value, upper = float(np.exp(log_value)), float(np.exp(bound.log_value)) if trusted else np.inf
    efficiency = doubt.efficiency(value / upper, report.integration_error, tol)
    status = "optimal" if efficiency >= 1 - tol else "uncertified"
    variables = instance.statement.space.variables
    return Claim(variables, points, weights, value, upper, status, bound.certificate, report, tol)
