"""The bound of a sheet or a score: which one applies, and what to say if there is none."""

import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdesign.algorithm.bounding import bound
from jaxdesign.algorithm.feasibility import infeasible
from jaxdesign.errors import UncertifiedWarning
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import Survey
from jaxdesign.options import Options
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.runs.augment import Augmented, augment
from jaxdesign.runs.block_bound import bound_blocks
from jaxdesign.runs.blocks import Blocks, joined
from jaxdesign.runs.made import Runs
from jaxdesign.runs.model_rows import outside
from jaxdesign.runs.whole_plot import WholePlot
from jaxdesign.solver.run import Budget


class Surveys(NamedTuple):
    """One problem, set up without its budgets and with them. The two share their pieces."""

    free: Survey
    budgeted: Survey

    @classmethod
    def of(cls, source: Source, options: Options) -> "Surveys":
        free = survey_for(source._replace(statement=replace(source.statement, moments=())), options)
        return cls(free, survey_for(source, options) if source.statement.moments else free)


class Yardstick(NamedTuple):
    log_bound: float
    guide: Support | None  # a good approximate design of the new runs, if one came cheaply
    plain: Support | None  # the same, without existing runs and blocks


def yardstick(
    surveys: Surveys,
    criterion: Augmented,
    existing: Runs | None,
    blocks: Blocks | None,
    options: Options,
    budget: Budget,
    share: float,
) -> Yardstick:
    """A bound on all choices of the new runs, which have these blocks. It is the lower of two.

    The first holds for any runs inside the space that keep the budgets. The second fixes the
    existing runs, and follows the blocks more closely. Each may take `share` of the time left.
    """
    survey, budgeted = surveys
    proved, design = bound(budgeted, options, brief := share_of(budget, share))
    plain = design.support if design and design.log_value > -np.inf else None
    listed = isinstance(budgeted, Candidates) and budgeted is not survey and not brief.expired
    if (first := proved.log_value) == -np.inf or (listed and plain is None):
        raise infeasible(budgeted.instance, proved=first == -np.inf)
    blocks, sharp = blocks if blocks is not None and blocks.ratio else None, existing is None
    if existing is not None and outside(survey.instance, existing.points).any():
        first = np.inf  # With runs outside the space, a design can beat all those inside it.
    elif blocks is not None:
        whole = WholePlot.of(survey, blocks.hard)
        sharp &= whole.is_sharp(criterion.base, blocks)
        if existing is None or existing.blocks is None:
            first = whole.lowered(criterion.base, first, blocks)
        else:  # Their hard variables need not have been constant.
            every = joined(existing.blocks, blocks)
            first = whole.intercept().lowered(criterion.base, first, every)
    if sharp or (plain is None and first < np.inf):
        return Yardstick(first, plain, plain)
    start = (plain or Support.spread(survey.clouds)).normalised()
    brief = replace(share_of(budget, share), tolerance=brief.tolerance)
    if blocks is None:
        guide, second = augment(survey, criterion, start, options, brief)
    else:
        guide, second = bound_blocks(survey, criterion, blocks, start, options, brief)
    # That guide knows nothing of the budgets.
    return Yardstick(min(first, second), guide if survey is budgeted else plain, plain)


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
