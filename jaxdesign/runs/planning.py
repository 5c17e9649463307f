"""A run sheet from a problem: the approximate optimum, its bound, and the search from it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdesign.algorithm.solve import solve
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import EmptySpaceError, InputError, SingularModelError, UncertifiedWarning
from jaxdesign.messages import quote
from jaxdesign.model.instance import Instance, Source
from jaxdesign.options import Options, check_integer
from jaxdesign.runs.augment import Augmented, augment
from jaxdesign.runs.model_rows import inestimable, model_rows, outside, unseen
from jaxdesign.runs.records import Plan
from jaxdesign.runs.search import Search
from jaxdesign.runtime import numerics
from jaxdesign.spec.limits import check_limit
from jaxdesign.spec.space import Space
from jaxdesign.spec.statement import Statement
from jaxdesign.spec.steps import read_steps
from jaxdesign.tables.run_table import RunTable, read_runs

MAX_RUNS = 10_000
MAX_EXISTING_RUNS = 1_000_000
# A sheet this close to the approximate optimum, in log φ, cannot be improved.
_AS_GOOD = 1e-10
_TRUSTED_GAP = 1e-5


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
    design, survey, optimum, *_ = solve(Source.of(statement, choice, values), options)
    instance = survey.instance
    with numerics():
        done_rows = model_rows(instance, done)
        _check_count(instance, done_rows, n_runs)
        criterion = Augmented.build(instance.criterion, done_rows, n_runs)
        guide, bound = optimum, design.upper_bound
        if len(done_rows):
            guide, log_bound = augment(survey, criterion, guide, options)
            # With runs outside the space, a design can beat the bound on those inside it.
            bound = min(
                np.exp(log_bound), np.inf if outside(instance, done.points).any() else bound
            )
        search = Search(survey, criterion, sizes, guide, n_runs)
        best = replace(instance, criterion=criterion).log_value(guide.points, guide.weights)
        if (found := search.run(_enough(best, bound))) is None:
            raise EmptySpaceError(
                "No setting was found that lies in the space and is a whole multiple of the steps "
                f"{quote(steps)}. Use finer steps, or leave a variable without one."
            )
        runs = survey.rng.permutation(search.settings.to_user(found.runs))
        rows = np.vstack([done_rows, instance.regressors(instance.domain.frame.inward(runs))])
        value = float(np.exp(instance.criterion.log_value(rows / np.sqrt(len(rows)))))
        if value == 0:
            raise _singular(instance, rows, n_runs, stepped=bool(steps))
    # A sheet above its bound shows that rounding has spoilt one of the two.
    bound = checked_bound(float(bound) if value <= bound else np.inf)
    return Plan(variables, runs, done.points, str(choice), value, bound, design)


def _enough(log_guide: float, bound: float) -> float:
    """The log φ at which the search may stop: the guide's, if that is proved nearly optimal."""
    return log_guide - _AS_GOOD if np.log(bound) - log_guide <= _TRUSTED_GAP else np.inf


def refuse_moments(statement: Statement) -> None:
    if statement.moments:
        raise InputError(
            "Run sheets and scores do not take required moments, which whole numbers of runs "
            "seldom meet. Leave the moments out, or apply round_weights to the solved design."
        )


def checked_bound(bound: float) -> float:
    """The bound, with a warning if it proves nothing."""
    if bound == np.inf:
        warnings.warn(
            "No bound on the efficiency is proved. Give every variable a range, or state separate "
            "pieces of the space as a union.",
            UncertifiedWarning,
            stacklevel=4,
        )
    return bound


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


def _singular(instance: Instance, rows: np.ndarray, n_runs: int, stepped: bool) -> Exception:
    terms = ", ".join(map(quote, inestimable(instance, rows)))
    return SingularModelError(
        f"No sheet of {n_runs} runs was found that estimates what the criterion needs: the best "
        f"cannot estimate {terms}. Use {'finer steps, ' if stepped else ''}more runs or a "
        "smaller model."
    )
