"""A run sheet from a problem: a bound, a rough approximate design, and the search from that."""

from dataclasses import replace

import numpy as np

from jaxdesign.algorithm.solve import budget_of
from jaxdesign.criteria.base import inverse_root
from jaxdesign.criteria.doubt import widened
from jaxdesign.errors import EmptySpaceError, InfeasibleMomentsError, InputError, SingularModelError
from jaxdesign.messages import listed, quote
from jaxdesign.model.instance import Instance, Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.proof.claim import check_range
from jaxdesign.recovery.support import Support
from jaxdesign.runs.augment import Augmented
from jaxdesign.runs.blocks import joined, whitened
from jaxdesign.runs.bounds import Surveys, Yardstick, checked_bound, share_of, yardstick
from jaxdesign.runs.demands import Demands, check_counts, unused_settings
from jaxdesign.runs.made import Runs
from jaxdesign.runs.minimax import MinimaxSearch
from jaxdesign.runs.model_rows import inestimable, model_rows, outside
from jaxdesign.runs.peak import largest
from jaxdesign.runs.records import Plan
from jaxdesign.runs.rules import Budgets, Distinct, Rules
from jaxdesign.runs.scoring import is_minimax, missed_budgets
from jaxdesign.runs.search import Search
from jaxdesign.runs.settings import Settings
from jaxdesign.runtime import numerics

# Of a time limit, the share for the bound; and of the rest, that for its second stage.
_BOUND_SHARE = 0.4
# Under G, the share of the search's time for the D-optimal sheets from which it starts.
_START_SHARE = 0.25
# Its value is the highest peak, which is sought for this long after the time is up.
_PEAK_SECONDS = 1.0


def solve_exact(source: Source, demands: Demands, options: Options) -> Plan:
    """The best sheet of new runs that the search finds, with a proved bound."""
    n_runs, done, steps, _, blocks = demands
    variables = source.statement.space.variables
    before = np.zeros((0, len(variables))) if done is None else done.points
    with numerics(options.memory_limit), budget_of(options) as budget:
        surveys = Surveys.of(source, options)
        survey, instance = surveys.free, surveys.free.instance
        sizes = np.array([steps.get(name, 0.0) for name in variables])
        settings, done_rows = Settings(instance, sizes, survey.rng), _rows(instance, done)
        check_counts(survey, done_rows, demands)
        rules = _rules(surveys, demands, instance.domain.frame.inward(before))
        unused = rules.distinct and unused_settings(settings, rules.distinct, demands)
        criterion = Augmented.build(instance.criterion, done_rows, n_runs)
        stick = yardstick(surveys, criterion, done, blocks, options, budget, _BOUND_SHARE)
        task = survey, criterion, settings, rules, stick.guide, unused, n_runs
        minimax = is_minimax(source.choice)
        search = Search(*task, share_of(budget, _START_SHARE) if minimax else budget)
        found = search.run(_enough(replace(instance, criterion=criterion), stick, rules, options))
        if not found:
            raise EmptySpaceError(
                "No setting was found that lies in the space and is a whole multiple of the steps "
                f"{quote(steps)}. Use finer steps, or leave a variable without one."
            )
        log_bound = _minimax_bound(survey, stick, before) if minimax else stick.log_bound
        if minimax:
            found = MinimaxSearch(*task, budget).starting(found).run(log_bound - options.log_gap)
        runs = _in_random_order(settings, found[0].runs, rules)
        every = _together(done, runs, demands)
        _check_rules(surveys.budgeted.instance, every, demands, late=budget.expired)
        rows = _rows(instance, every) / np.sqrt(len(every.points))
        if (log_value := instance.criterion.log_value(rows)) == -np.inf:
            raise _singular(instance, rows, demands, late=budget.expired)
        level = np.inf
        if minimax and (root := inverse_root(rows)) is not None:
            hints = Support.join([found[0].runs, stick.plain or found[0].runs])
            overtime = budget.extended(_PEAK_SECONDS - min(budget.seconds_left, 0.0))
            height, level = largest(survey, root, hints, overtime)
            log_value = min(-float(np.log(height)), log_bound)  # Only rounding can put it above.
    check_range(log_value)
    value = float(np.exp(log_value))
    upper = checked_bound(log_bound, instance.domain, value)
    upper = widened(upper, value, instance.source.integration_error)
    labels = None if blocks is None else blocks.labels
    return Plan(
        variables,
        runs,
        before,
        labels,
        str(source.choice),
        value,
        upper,
        instance,
        source,
        every,
        level,
    )


def _rows(instance: Instance, runs: Runs | None) -> np.ndarray:
    """Their Gram matrix is XᵀV⁻¹X."""
    if runs is None:
        return np.zeros((0, len(instance.regressors)))
    return whitened(model_rows(instance, runs), runs.blocks)


def _rules(surveys: Surveys, demands: Demands, existing: np.ndarray) -> Rules:
    means = surveys.budgeted.instance.means
    return Rules(
        demands.blocks,
        Budgets.of(means, existing, demands.n_runs) if len(means) else None,
        None if demands.replicates else Distinct.of(existing, surveys.free.rng),
    )


def _enough(instance: Instance, stick: Yardstick, rules: Rules, options: Options) -> float:
    """The log φ of a sheet that is within tol of the bound, or of a design that itself is."""
    log_bound, guide, _ = stick
    if rules.blocks is not None or rules.budgets is not None:
        return log_bound - 2 * options.log_gap  # One is for the bound's own slack.
    best = -np.inf if guide is None else instance.log_value(guide.points, guide.weights)
    return (best if log_bound - best <= options.log_gap else log_bound) - options.log_gap


def _minimax_bound(survey: Survey, stick: Yardstick, existing: np.ndarray) -> float:
    """The variance has a mean of at least p over the runs, so G is at most 1/p if they are inside.

    Else take any design M′ that is: its mean trace(M′M⁻¹) is at least p·(det M′ / det M)^(1/p).
    """
    instance = survey.instance
    excess = 0.0
    if outside(instance, existing).any():
        inside = stick.plain or Support.spread(survey.clouds)
        excess = max(stick.log_bound - instance.log_value(inside.points, inside.weights), 0.0)
    return excess - float(np.log(len(instance.regressors)))


def _in_random_order(settings: Settings, runs: Support, rules: Rules) -> np.ndarray:
    """In the user's units."""
    x, blocks = settings.to_user(runs), rules.blocks
    if blocks is None:
        return settings.rng.permutation(x)
    return blocks.levelled(x)[blocks.shuffled(settings.rng)]


def _together(done: Runs | None, runs: np.ndarray, demands: Demands) -> Runs:
    blocks = demands.blocks
    if done is not None:
        runs = np.vstack([done.points, runs])
        blocks = blocks and done.blocks and joined(done.blocks, blocks)
    return Runs.each_once(runs, range(1, len(runs) + 1), blocks)


def _check_rules(instance: Instance, every: Runs, demands: Demands, *, late: bool) -> None:
    """Refuse the best sheet if it misses a budget or repeats a setting."""
    n_runs, tries = demands.n_runs, _remedies(demands, late)
    if missed := missed_budgets(instance.source, every):
        existing = ", with the existing ones," if demands.existing else ""
        raise InfeasibleMomentsError(
            f"No sheet of {n_runs} runs was found that{existing} estimates the model and keeps "
            f"{listed(list(map(quote, missed)))}. Use {tries}another number of runs, or a wider "
            "range for that mean."
        )
    if not demands.replicates:
        first = np.unique(every.points + 0.0, axis=0, return_index=True)[1]
        if (count := np.count_nonzero(first >= len(every.points) - n_runs)) < n_runs:
            raise InputError(
                f"Without replicates, {n_runs} runs need at least {n_runs} distinct settings, but "
                f"the best sheet that was found has {count}. Use {tries}more levels or fewer "
                "runs, or allow replicates."
            )


def _singular(instance: Instance, rows: np.ndarray, demands: Demands, *, late: bool) -> Exception:
    terms = listed([quote(term) for term in inestimable(instance, rows)])
    return SingularModelError(
        f"No sheet of {demands.n_runs} runs was found that estimates what the criterion needs: the "
        f"best cannot estimate {terms}. Use {_remedies(demands, late)}more runs or a smaller model."
    )


def _remedies(demands: Demands, late: bool) -> str:
    split = demands.blocks is not None and demands.blocks.hard is not None
    applying = {"finer steps": demands.steps, "more blocks": split, "a longer time_limit": late}
    return "".join(f"{remedy}, " for remedy, applies in applying.items() if applies)
