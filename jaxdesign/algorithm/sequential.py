"""Algorithm 1 as the paper has it: step one to the end, then one recovery method on its own."""

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.feasibility import infeasible
from jaxdesign.algorithm.orders import Orders
from jaxdesign.errors import RecoveryError
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.programs import MATCHED
from jaxdesign.recovery.recover import Recovered, by_program, by_search
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy

_ACCURATE = 1e-8
_ITERATIONS = 2000
_TIGHT_ORDERS_TRIED = 2
# Without the polish, the required means hold as well as the moments do.
_MEANS_ROUGHLY_MET = 1e-4


def run(orders: Orders) -> tuple[Polished, Recovered]:
    """The design and its origin. `orders` is left holding the bound."""
    reasons: list[str] = []
    previous: Attempt | None = None
    tried: Attempt | None = None
    for attempt in orders:
        attempt.advance(_ACCURATE, _ITERATIONS)
        if not attempt.usable:
            continue
        if orders.ledger.refutes_means(attempt):
            break
        if (tight := _tight(orders, previous, attempt)) is not None:
            tried = attempt if tight is tried else tight
            found = _recover(orders, tried)
            if isinstance(found, Recovered):
                return _finish(orders, attempt, found), found
            reasons.append(found)
            if len(reasons) == _TIGHT_ORDERS_TRIED:
                break
        previous = attempt
    if orders.looks_infeasible:
        raise infeasible(orders.hierarchy.instance, proved=False)
    raise RecoveryError(
        f"The recovery {orders.options.recovery!r} gave no design: "
        f"{reasons[-1] if reasons else 'step one did not converge'}. "
        "Try recovery='auto' with the polish, or a higher delta or recovery_order."
    )


def _tight(orders: Orders, previous: Attempt | None, attempt: Attempt) -> Attempt | None:
    """With no design to compare with, an order counts as tight if the next one is no lower, if
    it is flat, or if it is the last."""
    if previous and previous.estimate - attempt.estimate <= orders.options.log_gap / 2:
        return previous if previous.residual <= _ACCURATE else attempt
    last = orders.next_order(attempt.relaxation.order) is None or attempt.run.exhausted
    return attempt if last or attempt.atoms().flat else None


def _recover(orders: Orders, attempt: Attempt) -> Recovered | str:
    """A support that has step one's moments, or the reason why none was found."""
    options, hierarchy, target = orders.options, orders.hierarchy, attempt.target()
    automatic, r = options.recovery == "auto", options.recovery_order
    if automatic and r is None and (atoms := attempt.atoms()).flat and atoms.support is not None:
        return Recovered(atoms.support, "flat", attempt.relaxation.order, atoms)
    with orders.clock("recovery"):
        if options.recovery != "search" and isinstance(hierarchy, NodeHierarchy):
            instance = hierarchy.instance
            order = None if r is None else max(instance.degree + r, instance.least_order)
            method = "nie" if automatic else options.recovery
            result = by_program(method, hierarchy, target, order, orders.budget)
            if isinstance(result, Recovered):
                return result
            if not automatic:
                if result.flat:
                    return "its atoms are only part of the support, and miss the optimal moments"
                return f"the ranks {list(result.ranks)} of the moment matrices are not flat"
        found, misfit = by_search(hierarchy, target, orders.budget, alone=True)
    return found if misfit <= MATCHED else f"the maxima found miss the moments by {misfit:.1e}"


def _finish(orders: Orders, attempt: Attempt, found: Recovered) -> Polished:
    instance = orders.hierarchy.instance
    with orders.clock("polish"):
        if orders.options.polish:
            guess = attempt.target().christoffel
            design = polish(instance, found.support, guess, orders.budget)
        else:
            design = Polished.score(instance, found.support, _MEANS_ROUGHLY_MET)
    orders.ledger.best, orders.gap = attempt, attempt.estimate - design.log_value
    orders.settle(design.log_value, attempt)
    return design
