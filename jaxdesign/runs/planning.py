"""A run sheet from a problem: a bound, a rough approximate design, and the search from that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdesign.algorithm.bounding import bound
from jaxdesign.algorithm.solve import budget_of
from jaxdesign.criteria.choice import Choice
from jaxdesign.criteria.doubt import widened
from jaxdesign.errors import EmptySpaceError, InputError, SingularModelError
from jaxdesign.messages import listed, quote
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options, check_integer
from jaxdesign.proof.claim import check_range
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.runs.augment import Augmented, augment
from jaxdesign.runs.bounds import checked_bound, refuse_moments, share_of
from jaxdesign.runs.model_rows import inestimable, model_rows, outside, unseen
from jaxdesign.runs.records import Plan
from jaxdesign.runs.search import Search
from jaxdesign.runs.settings import Settings
from jaxdesign.runtime import numerics
from jaxdesign.solver.run import Budget
from jaxdesign.spec.limits import check_limit
from jaxdesign.spec.space import Space
from jaxdesign.spec.statement import Statement
from jaxdesign.spec.steps import read_steps
from jaxdesign.tables.run_table import RunTable, read_runs

MAX_RUNS = 10_000
MAX_EXISTING_RUNS = 1_000_000
# Of a time limit, the share for the bound; and of the rest, that for the bound with existing runs.
_BOUND_SHARE = 0.4


def solve_exact(
    statement: Statement,
    choice: Choice,
    values: Mapping[str, float],
    n_runs: int,
    existing: Any,
    steps: Any,
    options: Options,
) -> Plan:
    """The best sheet of `n_runs` new runs that the search finds, with a proved bound."""
    refuse_moments(statement)
    check_integer("The number of runs", n_runs, least=1)
    check_limit(n_runs, MAX_RUNS, "The number of runs", "Apply round_weights to a solved design.")
    variables = statement.space.variables
    steps, done = read_steps(steps, statement.space), _read_existing(existing, statement.space)
    sizes = np.array([steps.get(name, 0.0) for name in variables])
    with numerics(), budget_of(options) as budget:
        survey = survey_for(Source.of(statement, choice, values), options)
        instance, settings = survey.instance, Settings(survey.instance, sizes, survey.rng)
        done_rows = model_rows(instance, done)
        _check_count(instance, done_rows, n_runs)
        criterion = Augmented.build(instance.criterion, done_rows, n_runs)
        guide, log_bound = _guide_and_bound(survey, criterion, done, options, budget)
        enough = _enough(replace(instance, criterion=criterion), guide, log_bound, options)
        if (
            found := Search(survey, criterion, settings, guide, n_runs, budget).run(enough)
        ) is None:
            raise EmptySpaceError(
                "No setting was found that lies in the space and is a whole multiple of the steps "
                f"{quote(steps)}. Use finer steps, or leave a variable without one."
            )
        runs = survey.rng.permutation(settings.to_user(found.runs))
        rows = np.vstack([done_rows, instance.regressors(instance.domain.frame.inward(runs))])
        value = float(np.exp(log_value := instance.criterion.log_value(rows / np.sqrt(len(rows)))))
        if log_value == -np.inf:
            raise _singular(instance, rows, n_runs, stepped=bool(steps), late=budget.expired)
    check_range(log_value)
    upper = checked_bound(log_bound, instance.domain, value)
    upper = widened(upper, value, instance.source.integration_error)
    return Plan(variables, runs, done.points, str(choice), value, upper, instance)


def _guide_and_bound(
    survey: Survey, criterion: Augmented, done: RunTable, options: Options, budget: Budget
) -> tuple[Support | None, float]:
    """A good approximate design of the new runs, if one comes cheaply, and the log of a bound."""
    proved, design = bound(survey, options, share := share_of(budget, _BOUND_SHARE))
    guide = design.support if design and design.log_value > -np.inf else None
    if not len(done.points):
        return guide, proved.log_value
    # With runs outside the space, a design can beat the bound on those inside it.
    plain = np.inf if outside(survey.instance, done.points).any() else proved.log_value
    if guide is None and plain < np.inf:
        return None, plain
    if guide is None:
        guide = Support.join([Support.on_part(k, z, 1.0) for k, z in enumerate(survey.clouds)])
    share = replace(share_of(budget, _BOUND_SHARE), tolerance=share.tolerance)
    guide, log_bound = augment(survey, criterion, guide.normalised(), options, share)
    return guide, min(log_bound, plain)


def _enough(instance: Instance, guide: Support | None, log_bound: float, options: Options) -> float:
    """The log φ of a sheet that is within tol of the bound, or of a design that itself is."""
    best = -np.inf if guide is None else instance.log_value(guide.points, guide.weights)
    return (best if log_bound - best <= options.log_gap else log_bound) - options.log_gap


def _read_existing(existing: Any, space: Space) -> RunTable:
    """The runs already made, with a row for each replicate."""
    table = read_runs([] if existing is None else existing, space.variables, space._labels)
    if table.weights is None:
        return table
    if (table.weights % 1).any():
        raise InputError(
            f"The existing runs have shares in the column {quote(table.weight_column)}. Give one "
            "row for each run that was made, or a column 'count'."
        )
    total = int(table.weights.sum())
    check_limit(total, MAX_EXISTING_RUNS, "The number of existing runs", "Check the counts.")
    rows = np.repeat(np.arange(len(table.rows)), table.weights.astype(int))
    return RunTable(table.points[rows], tuple(table.rows[row] for row in rows))


def _check_count(instance: Instance, done_rows: np.ndarray, n_runs: int) -> None:
    """Refuse too few runs for a criterion that needs every term."""
    criterion, p = instance.criterion, len(instance.regressors)
    if not criterion.needs_every_term:
        return
    if n_runs < (needed := len(unseen(done_rows))):
        more = f", and the existing runs leave {needed} of them open" if len(done_rows) else ""
        raise InputError(
            f"The model has {p} terms{more}, so it needs at least {needed} runs, not {n_runs}. "
            "Add runs, or use a smaller model."
        )


def _singular(
    instance: Instance, rows: np.ndarray, n_runs: int, *, stepped: bool, late: bool
) -> Exception:
    terms = listed([quote(term) for term in inestimable(instance, rows)])
    tries = "finer steps, " * stepped + "a longer time_limit, " * late
    return SingularModelError(
        f"No sheet of {n_runs} runs was found that estimates what the criterion needs: the best "
        f"cannot estimate {terms}. Use {tries}more runs or a smaller model."
    )
