"""The bound of a sheet or a score: the time that it may take, and what to say if there is none."""

import time
import warnings
from dataclasses import replace

import numpy as np

from jaxdesign.errors import InputError, UncertifiedWarning
from jaxdesign.geometry.domain import Domain
from jaxdesign.solver.run import Budget
from jaxdesign.spec.statement import Statement


def refuse_moments(statement: Statement) -> None:
    if statement.moments:
        raise InputError(
            "Run sheets and scores do not take required moments, which whole numbers of runs "
            "seldom meet. Leave the moments out, or apply round_weights to the solved design."
        )


def share_of(budget: Budget, share: float) -> Budget:
    """A budget that ends after this share of the time that is left."""
    return replace(budget, deadline=time.monotonic() + share * max(budget.seconds_left, 0.0))


def checked_bound(log_bound: float, domain: Domain, reached: float = 0.0) -> float:
    """The bound; or inf, with a warning that says why. A design inside has the value `reached`."""
    bound = float(np.exp(log_bound))
    if reached <= bound < np.inf:
        return bound
    if bound < np.inf:
        reason = (
            "rounding has put the sheet above its bound. Code the variables to about [-1, 1], or "
            "use a smaller model"
        )
    elif all(piece.enclosure.proved for piece in domain.pieces):
        reason = (
            "the relaxation was cut short, or is too ill-conditioned on this space. Allow it more "
            "time, or state separate pieces of the space as a union"
        )
    else:
        reason = "no box is proved to hold the space. Give every variable a range"
    warnings.warn(
        f"No bound on the efficiency is proved: {reason}.", UncertifiedWarning, stacklevel=4
    )
    return np.inf
