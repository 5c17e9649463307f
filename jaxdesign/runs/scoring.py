"""The value, efficiency and prediction variance of a design made anywhere."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algorithm.bounding import bound
from jaxdesign.algorithm.solve import budget_of
from jaxdesign.criteria.base import inverse_root
from jaxdesign.criteria.choice import Choice
from jaxdesign.criteria.doubt import widened
from jaxdesign.errors import InputError
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.proof.claim import check_range
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.runs.bounds import checked_bound, refuse_moments, share_of
from jaxdesign.runs.model_rows import inestimable, model_rows, outside
from jaxdesign.runs.peak import find_peaks
from jaxdesign.runs.records import Figures
from jaxdesign.runs.rounding import read_weights
from jaxdesign.runtime import numerics
from jaxdesign.solver.run import Budget
from jaxdesign.spec.statement import Statement
from jaxdesign.tables.run_table import RunTable, read_runs

_FRACTIONS = np.linspace(0, 1, 201)
# Of a time limit. The rest is for the variances.
_BOUND_SHARE = 0.7


class _Variances(NamedTuple):
    largest: float
    mean: float
    error: float = 0.0
    quantiles: np.ndarray = np.zeros(0)


def evaluate(
    statement: Statement,
    choice: Choice,
    values: Mapping[str, float],
    runs: Any,
    weights: Any,
    options: Options,
) -> Figures:
    """Score the runs. `weights` replace any that the table has."""
    refuse_moments(statement)
    space = statement.space
    table = read_runs(runs, space.variables, space._labels, weighted=weights is None)
    shares = _shares(table, weights)
    with numerics(), budget_of(options) as budget:
        survey = survey_for(Source.of(statement, choice, values), options)
        instance = survey.instance
        rows = model_rows(instance, table) * np.sqrt(shares)[:, None]
        check_range(log_value := instance.criterion.log_value(rows))
        proved, design = bound(survey, options, share_of(budget, _BOUND_SHARE))
        lost = inestimable(instance, rows)
        root = None if lost else inverse_root(rows)
        if root is None:
            variances = _Variances(np.inf, np.inf)
        else:
            hints = design.support if design else Support.on_part(0, survey.clouds[0][:1])
            variances = _variances(survey, root, hints, budget)
    strays = np.flatnonzero(outside(instance, table.points) & (shares > 0))
    upper = checked_bound(proved.log_value, instance.domain)
    return Figures(
        criterion=str(choice),
        value=float(np.exp(log_value)),
        upper_bound=widened(upper, float(np.exp(log_value)), instance.source.integration_error),
        max_variance=variances.largest,
        mean_variance=variances.mean,
        integration_error=variances.error,
        inestimable=lost,
        outside=tuple(table.rows[at] for at in strays),
        weight_column=table.weight_column,
        _quantiles=variances.quantiles,
    )


def _shares(table: RunTable, weights: Any) -> np.ndarray:
    count = len(table.points)
    if not count:
        raise InputError("There are no runs to score. Give one row for each run.")
    if weights is None:
        weights = np.ones(count) if table.weights is None else table.weights
    shares = read_weights(weights)
    if len(shares) != count:
        raise InputError(
            f"There are {count} runs but {len(shares)} weights. Give one for each run."
        )
    return shares


def _variances(survey: Survey, root: np.ndarray, hints: Support, budget: Budget) -> _Variances:
    """Those of ‖b·root‖² over the space."""
    from jaxdesign.geometry.integration.uniform import (  # It loads much of SciPy.
        NoUniformLawError,
        uniform_law,
    )

    instance, regressors = survey.instance, survey.instance.regressors
    largest = float(find_peaks(survey, root, hints, budget)[1][0])
    try:
        law = uniform_law(instance.domain, regressors.basis, rough=True)
    except NoUniformLawError:
        return _Variances(largest, np.nan)
    factor = regressors.span @ root
    sampled = ((regressors(law.sample) @ root) ** 2).sum(axis=1)
    quantiles = np.quantile(sampled, _FRACTIONS, weights=law.weights, method="inverted_cdf")
    quantiles[-1] = largest = max(largest, float(quantiles[-1]))
    return _Variances(largest, float((law.moments @ factor * factor).sum()), law.error, quantiles)
