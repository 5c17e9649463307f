"""What a search for a run sheet and the scoring of a design end in, as plain records."""

from dataclasses import dataclass

import numpy as np

from jaxdesign.model.instance import Instance, Source
from jaxdesign.options import Options
from jaxdesign.runs.made import Runs


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The fields of a `RunSheet`."""

    variables: tuple[str, ...]
    runs: np.ndarray  # (n_runs, n): the new runs alone
    existing: np.ndarray  # (n_existing, n)
    blocks: np.ndarray | None  # (n_runs,): each new run's block, from 0
    criterion: str
    value: float  # of M = XᵀV⁻¹X / N, where V = I without blocks
    upper_bound: float  # no choice of the new runs has a larger value; inf if nothing is proved
    _instance: Instance  # which knows the space and the model
    _source: Source  # which also knows the budgets
    _runs: Runs  # the existing ones, and then the new
    _level: float  # under G, the variance is proved to stay below it; else inf

    @property
    def efficiency_bound(self) -> float:
        """The sheet is at least this efficient, against any other with the same existing runs."""
        return self.value / self.upper_bound


@dataclass(frozen=True, eq=False, repr=False)
class Figures:
    """The fields of a `Score`."""

    criterion: str
    value: float  # 0 if the design cannot estimate what the criterion needs
    upper_bound: float  # no design on the space has a larger value; inf if nothing is proved
    max_variance: float  # the largest found on the whole space; inf for a singular design
    mean_variance: float  # under the uniform law; NaN where that cannot be integrated
    integration_error: float  # of the mean, relative
    inestimable: tuple[str, ...]  # terms of the model
    outside: tuple[int, ...]  # rows that lie outside the space, counted from 1 as in their file
    missed: tuple[str, ...]  # the budgets and the hard variables that the runs do not keep
    blocks: np.ndarray | None  # each run's block, from 0
    _level: float  # the variance is proved to stay below it; inf if nothing is
    _quantiles: np.ndarray  # of the variance, at evenly spaced fractions of the space
    # What any further figure is worked out from:
    _instance: Instance
    _source: Source
    _runs: Runs
    _options: Options

    @property
    def efficiency_bound(self) -> float:
        """The design is at least this efficient. Runs outside the space can take it above 1."""
        return self.value / self.upper_bound
