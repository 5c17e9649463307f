"""A bound, and a rough design to go with it: all that a run sheet or a score needs.

A loose bound costs no solve. The sparse form starts from it, and the node form falls back on it.
Each order is solved only as far as its own bound needs, and δ rises only while that could move a
stated efficiency by a point. In few variables, subdivision usually spares it that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.algorithm import interleaved, listed
from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.improve import State
from jaxdesign.algorithm.orders import Orders
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.proof.certificate import Bound
from jaxdesign.recovery.completion import complete, patience, simplified
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.recover import by_search
from jaxdesign.relaxation.hierarchy import Hierarchy
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy
from jaxdesign.runtime import Stopwatch
from jaxdesign.solver.run import Budget

ACCURACY = 1e-4  # of the bound, relative to its relaxation's value
_POINT = 1e-2  # of efficiency
# In nominal seconds:
_FREE = 0.25  # an order that is always worth its cost
_HIGHER_ORDERS = 8.0  # all the orders after the first
_HIGHER_IF_UNPROVED = 32.0  # the same, if the first proves nothing
_DESIGN_WORK = 2.0  # a rough design
_DIVIDING = 1.0  # subdivision
# With more terms no rough design is sought.
_MOST_TERMS = 200
_TYPICAL_ITERATIONS = 200


class Bounded(NamedTuple):
    bound: Bound
    design: Polished | None  # optimal if that was cheap; None if even a rough one is not


def bound(
    survey: Survey, options: Options, budget: Budget, known: Polished | None = None
) -> Bounded:
    """A bound on the survey's criterion. `known` is a good design, if there is one.

    Even when the time is up, the bound is finite if the space has a proved box and products of
    Chebyshev polynomials on that box can express the model.
    """
    coarse = replace(options, tol=max(options.tol, ACCURACY))
    if isinstance(survey, Candidates):
        few = len(survey.instance.regressors) ** 2 <= 10 * _MOST_TERMS
        budget.tolerance = (options if few else coarse).log_gap
        design, found = listed.run(survey, budget.tolerance, budget)
        held = replace(survey.instance, regions=())
        return Bounded(found, simplified(held, design, found.log_value, budget))
    assert isinstance(survey, Hierarchy)
    least = survey.instance.least_order
    small = isinstance(survey, NodeHierarchy) and _seconds(survey, least) <= _FREE / 4
    orders = Orders(survey, options if small else coarse, budget, Stopwatch())
    budget.tolerance, orders.worth = orders.options.log_gap, _is_worth
    guide = interleaved.run(orders, State(known)).design if small else _roughly(orders, known)
    orders.ledger.fall_back()
    found = orders.ledger.bound
    return Bounded(found, guide and simplified(survey.instance, guide, found.log_value, budget))


def _roughly(orders: Orders, design: Polished | None) -> Polished | None:
    """Solve each order for its bound alone, until a rough design is within a point of that."""
    survey = orders.hierarchy
    if isinstance(survey, SparseHierarchy):
        orders.ledger.fall_back()
        if orders.options.delta is None and not survey.fits(survey.instance.least_order):
            return design
    for attempt in orders:
        attempt.advance(ACCURACY)
        while not attempt.finished and attempt.residual > ACCURACY**2:
            if (excess := attempt.provable() - attempt.estimate) <= orders.slack / 3:
                break
            attempt.advance(attempt.residual * np.clip(orders.slack / 5 / excess, 0.03, 0.5))
        orders.ledger.certify(attempt)
        design = _rough_design(orders, attempt, design)
        if (
            design
            and orders.options.allows_subdivision
            and not orders.ledger.proves(design.log_value)
        ):
            design = orders.ledger.divider.run(
                design, orders.budget, _DIVIDING - orders.ledger.divider.work
            )
            orders.ledger.prove_cells()
        # With no design to show a gap, nothing says that a higher order would help.
        orders.gap = (
            min(attempt.estimate, orders.ledger.bound.log_value) - design.log_value
            if design
            else 0.0
        )
        if orders.options.time_limit is None:
            more = _HIGHER_ORDERS if orders.ledger.bound.log_value < np.inf else _HIGHER_IF_UNPROVED
            orders.budget.most_work = min(orders.budget.most_work, orders.budget.work + more)
    orders.budget.most_work = np.inf
    return design


def _rough_design(orders: Orders, attempt: Attempt, design: Polished | None) -> Polished | None:
    survey, budget = orders.hierarchy, orders.budget
    if len(survey.instance.regressors) > _MOST_TERMS or not attempt.usable or budget.expired:
        return design
    instance, target, goal = survey.instance, attempt.target(), attempt.estimate - _POINT / 2
    with budget.lent(_DESIGN_WORK) as brief:
        if design is None:
            start, guess = by_search(survey, target, brief)[0].support, target.christoffel
            design = polish(instance, start, guess, brief, patience=patience(instance), goal=goal)
        design = complete(survey, design, goal, _POINT / 10, brief, brief.most_work)[0]
    return design if design.log_value > -np.inf else None


def _is_worth(orders: Orders, order: int) -> bool:
    seconds = _seconds(orders.hierarchy, order)
    timed = orders.options.time_limit is not None
    if orders.gap > _POINT:
        return timed or seconds <= min(orders.budget.most_work - orders.budget.work, _HIGHER_ORDERS)
    return (
        seconds <= _FREE and orders.gap > orders.options.log_gap and orders.options.tol < ACCURACY
    )


def _seconds(hierarchy: Hierarchy, order: int) -> float:
    return hierarchy.nominal_seconds(order, _TYPICAL_ITERATIONS)
