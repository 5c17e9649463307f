"""What a sheet is asked to be, and the refusal of what no sheet can be."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import listed, quote
from jaxdesign.model.instance import Instance
from jaxdesign.model.survey import Survey
from jaxdesign.options import check_integer
from jaxdesign.recovery.support import Support
from jaxdesign.runs.blocks import Blocks
from jaxdesign.runs.made import Runs, read_existing
from jaxdesign.runs.model_rows import outside, unseen
from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.rules import SAME, Distinct
from jaxdesign.runs.settings import Settings
from jaxdesign.runs.whole_plot import WholePlot
from jaxdesign.spec.blocking import read_hard, read_ratio, read_sizes
from jaxdesign.spec.limits import check_limit
from jaxdesign.spec.names import read_list
from jaxdesign.spec.space import StatedSpace
from jaxdesign.spec.steps import read_steps

MAX_RUNS = 10_000
# A grid with more coordinates than this is not counted. It is far larger than any sheet.
_MOST_CELLS = 2**21


class Demands(NamedTuple):
    n_runs: int
    existing: Runs | None
    steps: dict[str, float]
    replicates: bool
    blocks: Blocks | None

    @classmethod
    def read(
        cls,
        space: StatedSpace,
        n_runs: int,
        *,
        existing: Any,
        steps: Any,
        replicates: Any,
        blocks: Any,
        hard: Any,
        variance_ratio: Any,
    ) -> "Demands":
        """The arguments of `Problem.solve_exact`."""
        _check_runs(n_runs)
        if not isinstance(replicates, bool | np.bool_):
            raise InputError(f"replicates must be True or False, not {quote(replicates)}.")
        hard, ratio = read_hard(hard, space), read_ratio(variance_ratio)
        if blocks is not None:
            blocks = Blocks.of_sizes(read_sizes(blocks, n_runs), ratio, hard)
        elif hard is not None:
            raise InputError(
                "Hard variables are constant within blocks, but there are no blocks. Give their "
                "number too: it is how often the hard variables are set."
            )
        existing = read_existing(existing, space, None if blocks is None else ratio)
        return cls(int(n_runs), existing, read_steps(steps, space), bool(replicates), blocks)


def read_counts(counts: Any, blocks: Any) -> list[int]:
    """The numbers of runs of a sweep, in rising order, so that too few are refused at once."""
    if isinstance(counts, range):
        counts = counts[: MAX_RUNS + 1]
    counts = read_list(counts, "The numbers of runs", "[8, 12, 16] or range(8, 17)")
    if not counts:
        raise InputError("There are no numbers of runs to try. Give some, such as [8, 12, 16].")
    for count in counts:
        _check_runs(count)
    if len(set(counts)) > 1 and blocks is not None and read_sizes(blocks):
        raise InputError("Block sizes fit only one number of runs. Give the number of blocks.")
    return sorted(set(counts))


def _check_runs(n_runs: Any) -> None:
    check_integer("The number of runs", n_runs, least=1)
    check_limit(n_runs, MAX_RUNS, "The number of runs", "Apply round_weights to a solved design.")


def check_counts(survey: Survey, done_rows: np.ndarray, demands: Demands) -> None:
    """Refuse too few runs or blocks, for a criterion that needs every term."""
    instance, blocks = survey.instance, demands.blocks
    if not instance.criterion.needs_every_term:
        return
    if demands.n_runs < (needed := len(open_directions := unseen(done_rows))):
        more = f", and the existing runs leave {needed} of them open" if len(done_rows) else ""
        raise InputError(
            f"The model has {len(instance.regressors)} terms{more}, so it needs at least {needed} "
            f"runs, not {demands.n_runs}. Add runs, or use a smaller model."
        )
    if blocks is None or blocks.hard is None:
        return
    whole = WholePlot.of(survey, blocks.hard)
    # The cosines between the two subspaces are 1 on what they have in common.
    cosines = np.linalg.svd(open_directions @ whole.axes, compute_uv=False)
    if len(blocks.sizes) < (needed := int((cosines > 1 - SAME).sum())):
        names = listed(np.array(instance.statement.space.variables)[blocks.hard].tolist())
        more = f", and the existing runs leave {needed} of them open" if len(done_rows) else ""
        raise InputError(
            f"{whole.size} terms of the model are constant within a block, since they depend on "
            f"nothing but {names}{more}. They need at least {needed} blocks, not "
            f"{len(blocks.sizes)}. Use more blocks, or fewer terms in the hard variables."
        )


def unused_settings(settings: Settings, distinct: Distinct, demands: Demands) -> Support | None:
    """For a sheet without replicates: all the settings that it may use, if they can be listed.

    It refuses a space with too few, and one in which any two runs could be as near as they like.
    """
    instance, n_runs, blocks = settings.instance, demands.n_runs, demands.blocks
    _check_finite(instance, settings.stepped)
    if (every := _listing(settings)) is None or not every.size:
        return None
    unused = every.take(~distinct.is_taken(every.points))
    if unused.size < n_runs:
        used = every.size - unused.size
        raise InputError(
            f"Without replicates, {n_runs} runs need at least {n_runs + used} distinct settings"
            f"{f', with the {used} that existing runs use' if used else ''}, but the space has "
            f"{every.size}. Ask for at most {unused.size} runs, add levels or finer steps, or "
            "allow replicates."
        )
    if blocks is not None and blocks.hard is not None:
        counts = np.unique(unused.points[:, blocks.hard], axis=0, return_counts=True)[1]
        if (largest := blocks.sizes.max()) > counts.max():
            raise InputError(
                f"Without replicates, a block of {largest} runs needs at least {largest} distinct "
                f"settings with the same hard variables, but there are at most {counts.max()}. "
                f"Use at least {-(-n_runs // counts.max())} blocks, or allow replicates."
            )
    return unused


def _check_finite(instance: Instance, stepped: np.ndarray) -> None:
    """Each equality can fix one variable, as the last part of a mixture is by the others."""
    for piece in instance.domain.pieces:
        free = [axis for axis in np.flatnonzero(~stepped).tolist() if axis not in piece.levels]
        if not piece.is_finite and len(free) > len(piece.equalities):
            names = listed([instance.statement.space.variables[axis] for axis in free])
            raise InputError(
                "A sheet without replicates needs a finite list of settings, or its runs would "
                f"differ by a hair. Give steps or levels to {names}."
            )


def _listing(settings: Settings) -> Support | None:
    instance, n = settings.instance, len(settings.steps)
    if (listing := instance.domain.listing(_MOST_CELLS // n)) is not None:
        every = Support(*listing, np.zeros(len(listing.parts)))
        return every.take(settings.on_steps(every.points))
    if not (settings.stepped | settings.levelled).all():
        return None
    proposals, levels = Proposals(settings), settings.levels()
    assert proposals.limits.grid is not None
    low, high, _, spacing, _ = proposals.limits.grid
    counts = [
        len(levels[i]) if i in levels else max(round((high[i] - low[i]) / spacing[i]) + 1, 0)
        for i in range(n)
    ]
    if prod(counts) * n > _MOST_CELLS:
        return None
    axes = [levels.get(i, np.linspace(low[i], high[i], counts[i])) for i in range(n)]
    z = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, n)
    z = z[~outside(instance, instance.domain.frame.outward(z))]
    return settings.near(proposals.placed(z))
