"""Algorithm 1 as the paper has it: step one to the end, then one recovery method on its own."""

import numpy as np

from jaxdesign.algorithm.attempt import Attempt
from jaxdesign.algorithm.ladder import Ladder
from jaxdesign.errors import RecoveryError
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.programs import MATCHED
from jaxdesign.recovery.recover import Recovered, by_program, by_search

_ACCURATE = 1e-8
_ITERATIONS = 2000
_TIGHT_ORDERS_TRIED = 2
# Without the polish, the required means hold as well as the moments do.
_MEANS_ROUGHLY_MET = 1e-4


def run(ladder: Ladder) -> tuple[Polished, Recovered]:
    """The design and its origin. The ladder is left holding the bound."""
    reasons: list[str] = []
    previous: Attempt | None = None
    tried: Attempt | None = None
    for attempt in ladder:
        attempt.advance(_ACCURATE, _ITERATIONS)
        if not attempt.usable:
            continue
        if ladder.is_hopeless(attempt.estimate):
            ladder.certify(attempt, -np.inf)
            break
        if (tight := _tight(ladder, previous, attempt)) is not None:
            tried = attempt if tight is tried else tight
            found = _recover(ladder, tried)
            if isinstance(found, Recovered):
                return _finish(ladder, attempt, found), found
            reasons.append(found)
            if len(reasons) == _TIGHT_ORDERS_TRIED:
                break
        previous = attempt
    if ladder.looks_infeasible:
        raise ladder.infeasible("No design that can estimate the model was found with")
    raise RecoveryError(
        f"The recovery {ladder.options.recovery!r} gave no design: "
        f"{reasons[-1] if reasons else 'step one did not converge'}. "
        "Try recovery='auto' with the polish, or a higher delta or recovery_order."
    )


def _tight(ladder: Ladder, previous: Attempt | None, attempt: Attempt) -> Attempt | None:
    """With no design to compare with, an order counts as tight if the next one is no lower, if
    it is flat, or if it is the last."""
    if previous and previous.estimate - attempt.estimate <= ladder.options.log_gap / 2:
        return previous if previous.residual <= _ACCURATE else attempt
    last = ladder.next_order(attempt.relaxation.order) is None or attempt.run.exhausted
    return attempt if last or attempt.atoms().flat else None


def _recover(ladder: Ladder, attempt: Attempt) -> Recovered | str:
    """A support that has step one's moments, or the reason why none was found."""
    options, hierarchy, target = ladder.options, ladder.hierarchy, attempt.target()
    automatic, r = options.recovery == "auto", options.recovery_order
    if automatic and r is None and (atoms := attempt.atoms()).flat and atoms.support is not None:
        return Recovered(atoms.support, "flat", attempt.relaxation.order, atoms)
    with ladder.clock("recovery"):
        if options.recovery != "search":
            instance = hierarchy.instance
            order = (
                None
                if r is None
                else max(instance.statement.model.degree + r, instance.least_order)
            )
            method = "nie" if automatic else options.recovery
            result = by_program(method, hierarchy, target, order, ladder.budget)
            if isinstance(result, Recovered):
                return result
            if not automatic:
                if result.flat:
                    return "its atoms are only part of the support, and miss the optimal moments"
                return f"the ranks {list(result.ranks)} of the moment matrices are not flat"
        found, misfit = by_search(hierarchy, target, ladder.budget, alone=True)
    return found if misfit <= MATCHED else f"the maxima found miss the moments by {misfit:.1e}"


def _finish(ladder: Ladder, attempt: Attempt, found: Recovered) -> Polished:
    instance = ladder.hierarchy.instance
    with ladder.clock("polish"):
        if ladder.options.polish:
            guess = attempt.target().christoffel
            design = polish(instance, found.support, guess, ladder.budget)
        else:
            design = Polished.score(instance, found.support, _MEANS_ROUGHLY_MET)
    ladder.best, ladder.gap = attempt, attempt.estimate - design.log_value
    ladder.settle(design.log_value, attempt)
    return design
