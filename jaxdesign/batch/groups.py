"""Members of one shape: which is solved in full, and in what order the others follow it."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from jaxdesign.algorithm.solve import solve
from jaxdesign.batch.continuation import Continuation
from jaxdesign.batch.devices import Lanes
from jaxdesign.batch.host import MEMBER_ERRORS, End
from jaxdesign.batch.workers import Call, Crew
from jaxdesign.options import Options
from jaxdesign.relaxation.forms import form_to_continue
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.runtime import is_out_of_memory

# Fewer members than this are solved sooner than a continuation is compiled.
_FEWEST_FOLLOWERS = 7

Result = tuple[int, End]  # with the member's position in the batch


def solve_group(
    members: Mapping[int, np.ndarray], devices: list[Any], crew: Crew, options: Options
) -> Iterator[Result]:
    """Each member's result, as it is found, given the features at each position.

    Whoever a continuation leaves behind waits for a later representative, or becomes one.
    """
    order = np.lexsort(np.array(list(members.values())).T[::-1])
    pending = dict.fromkeys(np.array(list(members))[order].tolist())
    lanes = Lanes.of(devices, len(members))
    # After a continuation that gains nothing, `rest` members are solved in full before the next
    # try. `pause` is that number for the next failure, and doubles.
    rest = pause = 0
    while pending:
        del pending[first := next(iter(pending))]
        leads = len(pending) >= _FEWEST_FOLLOWERS and lanes.each > 0
        try:
            source = crew.host.source(first)
            solved = solve(source, options, form_to_continue(source, options) if leads else None)
        except MEMBER_ERRORS as error:
            yield first, error
            continue
        yield first, solved.claim
        rest -= 1
        # A named recovery method, or no polish, must run on every member.
        if rest >= 0 or not leads or not options.is_default_method:
            continue
        if solved.claim.status == "optimal" and isinstance(solved.relaxation, NodeRelaxation):
            path, before = _path(members, first, list(pending)), len(pending)
            try:
                for position, end in _follow(
                    Continuation(solved, options, lanes, crew), crew, path
                ):
                    del pending[position]
                    yield position, end
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
                lanes = lanes.halved()  # With none left, every member is solved in full.
                continue
            rest, pause = (0, 0) if len(pending) < before else (pause, 2 * pause + 1)


def _follow(continuation: Continuation, crew: Crew, path: Iterator[int]) -> Iterator[Result]:
    """The host checks one chunk while the devices work on the next."""
    outcomes: dict[int, Call] = {}
    while True:
        chunk = list(islice(path, continuation.capacity)) if continuation.alive else []
        prepared = crew.map("prepare", dict.fromkeys(chunk, ()))
        launch = partial(continuation.launch, prepared) if chunk else None
        checked = crew.map("check", outcomes, first=launch)
        proved = [(position, design) for position, design in checked.items() if design is not None]
        yield from proved
        # Where the check rejects most, the representative's bases have ceased to fit.
        if not chunk or 2 * len(proved) < len(checked):
            return
        outcomes = continuation.collect()


def _path(features: Mapping[int, np.ndarray], start: int, positions: list[int]) -> Iterator[int]:
    """The positions, each followed by the nearest of those left."""
    points, left = np.array([features[at] for at in positions]), np.ones(len(positions), bool)
    for _ in positions:
        steps = points - features[start]
        distances = np.einsum("ij,ij->i", steps, steps)
        left[nearest := np.where(left, distances, np.inf).argmin()] = False
        yield (start := positions[nearest])
