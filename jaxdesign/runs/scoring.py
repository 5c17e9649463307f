"""The value, efficiency and prediction variance of a design made anywhere."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.algorithm.solve import budget_of
from jaxdesign.criteria.base import inverse_root
from jaxdesign.criteria.choice import Choice
from jaxdesign.criteria.doubt import widened
from jaxdesign.errors import DesignError
from jaxdesign.model.instance import Instance, Means, Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.proof.claim import check_range
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.blocks import whitened
from jaxdesign.runs.bounds import Surveys, Yardstick, checked_bound, yardstick
from jaxdesign.runs.made import Runs
from jaxdesign.runs.model_rows import inestimable, model_rows, outside
from jaxdesign.runs.peak import largest
from jaxdesign.runs.records import Figures
from jaxdesign.runtime import numerics
from jaxdesign.solver.run import Budget

_FRACTIONS = np.linspace(0, 1, 201)
# Of a time limit. The rest is for the variances.
_BOUND_SHARE = 0.7
# A mean, or a hard variable, may be off by this in z: about as much as a run may be outside.
_MISS = 1e-9


class _Variances(NamedTuple):
    largest: float
    level: float  # which it is proved not to exceed
    mean: float
    error: float = 0.0
    quantiles: np.ndarray = np.zeros(0)


def evaluate(source: Source, runs: Runs, options: Options, known: float | None = None) -> Figures:
    """Score the runs against all designs in blocks like theirs, or against a `known` bound."""
    with numerics(options.memory_limit), budget_of(options) as budget:
        surveys = Surveys.of(source, options)
        survey, instance = surveys.free, surveys.free.instance
        rows = information_rows(instance, runs)
        check_range(log_value := instance.criterion.log_value(rows))
        minimax, stick = is_minimax(source.choice), Yardstick(np.inf, None, None)
        if known is None:
            stick = _yardstick(
                surveys, runs._replace(blocks=None) if minimax else runs, options, budget
            )
        lost = inestimable(instance, rows)
        root = None if lost else inverse_root(rows)
        if root is None:
            variances = _Variances(np.inf, np.inf, np.inf)
        else:
            hints = stick.plain or Support.on_part(0, survey.clouds[0][:1])
            variances = _variances(survey, root, hints, budget)
    strays = np.flatnonzero(outside(instance, runs.points) & (runs.shares > 0))
    value, p = float(np.exp(log_value)), len(instance.regressors)
    error = instance.source.integration_error
    if minimax:  # Over the runs the variance has a mean of at least p, and only rounding hides it.
        value, known = 1 / max(variances.largest, 0 if len(strays) else p), known or 1 / p
    return Figures(
        criterion=str(source.choice),
        value=value,
        upper_bound=known or widened(checked_bound(stick.log_bound, instance.domain), value, error),
        max_variance=variances.largest,
        mean_variance=variances.mean,
        integration_error=variances.error,
        inestimable=lost,
        outside=tuple(dict.fromkeys(runs.rows[at] for at in strays)),
        missed=missed_budgets(source, runs) + _changing(source, runs),
        blocks=None if runs.blocks is None else runs.blocks.labels,
        _level=variances.level,
        _quantiles=variances.quantiles,
        _instance=instance,
        _source=source,
        _runs=runs,
        _options=options,
    )


def efficiency(source: Source, letter: str, runs: Runs, options: Options) -> float:
    """The runs' least efficiency under another criterion. NaN where that has no bound."""
    source = source._replace(choice=Choice.read(letter, source.statement))
    with numerics(options.memory_limit), budget_of(options) as budget:
        try:
            surveys = Surveys.of(source, options)
            instance = surveys.free.instance
            log_value = instance.criterion.log_value(information_rows(instance, runs))
            if log_value == -np.inf:
                return 0.0
            log_bound = _yardstick(surveys, runs, options, budget).log_bound
        except DesignError:  # As where the space has no uniform law.
            return np.nan
    if log_bound == np.inf:
        return np.nan
    share = float(np.exp(log_value - log_bound))
    return share / widened(1.0, share, instance.source.integration_error)


def is_minimax(choice: Choice) -> bool:
    """G has the same optimal weights as D, but not the same sheets or values."""
    return choice.name == "G"


def information_rows(instance: Instance, runs: Runs) -> np.ndarray:
    """Their Gram matrix is M."""
    return whitened(model_rows(instance, runs), runs.blocks) * np.sqrt(runs.shares)[:, None]


def missed_budgets(source: Source, runs: Runs) -> tuple[str, ...]:
    """The bounds on means that the runs do not keep, as text."""
    statement, frame, missed = source.statement, source.domain.frame, []
    for bound in statement.moments:
        means = Means.build(replace(statement, moments=(bound,)), source.parameters, frame)
        # Far from 0, the rounding of a setting is a larger share of its range.
        noise = np.spacing(np.abs(frame.centre) / frame.half).max() * len(means.polynomials.factors)
        if means.violation(frame.inward(runs.points), runs.shares) > _MISS + noise:
            missed.append(bound.source)
    return tuple(missed)


def _changing(source: Source, runs: Runs) -> tuple[str, ...]:
    if runs.blocks is None:
        return ()
    changes = np.abs(runs.blocks.levelled(runs.points) - runs.points).max(axis=0)
    names = np.array(source.statement.space.variables)[changes > _MISS * source.domain.frame.half]
    return tuple(f"{name} constant within each block" for name in names)


def _yardstick(surveys: Surveys, runs: Runs, options: Options, budget: Budget) -> Yardstick:
    instance = surveys.free.instance
    criterion = Augmented.build(instance.criterion, np.zeros((0, len(instance.regressors))), 1)
    return yardstick(surveys, criterion, None, runs.blocks, options, budget, _BOUND_SHARE)


def _variances(survey: Survey, root: np.ndarray, hints: Support, budget: Budget) -> _Variances:
    """Those of ‖b·root‖² over the space."""
    from jaxdesign.geometry.integration.uniform import (  # It loads much of SciPy.
        NoUniformLawError,
        uniform_law,
    )

    instance, regressors = survey.instance, survey.instance.regressors
    height, level = largest(survey, root, hints, budget)
    try:
        law = uniform_law(instance.domain, regressors.basis, rough=True)
    except NoUniformLawError:
        return _Variances(height, level, np.nan)
    factor = regressors.span @ root
    sampled = ((regressors(law.sample) @ root) ** 2).sum(axis=1)
    quantiles = np.quantile(sampled, _FRACTIONS, weights=law.weights, method="inverted_cdf")
    quantiles[-1] = height = max(height, float(quantiles[-1]))
    mean = float((law.moments @ factor * factor).sum())
    return _Variances(height, level, mean, law.error, quantiles)
