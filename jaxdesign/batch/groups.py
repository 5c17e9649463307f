"""Members of one shape: which is solved in full, and in what order the others follow it."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import numpy as np
from jax.sharding import Mesh

from jaxdesign.algorithm.solve import solve
from jaxdesign.batch.continuation import MEMBER_ERRORS, Continuation, Entry, Outcome
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.proof.claim import Claim
from jaxdesign.relaxation.forms import form_to_continue
from jaxdesign.relaxation.nodes import NodeRelaxation

# Fewer members than this are solved sooner than a continuation is compiled.
_FEWEST_FOLLOWERS = 7
# The weight of size and position beside that of shape, in the distance between two members.
_PLACEMENT = 0.1

Result = tuple[int, Claim | Exception]  # with the member's position in the batch


def shape(member: Source) -> Hashable:
    """Members with equal shapes can share a compiled program."""
    model, choice = member.statement.model, member.choice
    pieces = tuple(
        (
            piece.enclosure.proved,
            piece.region.equality.tobytes(),
            piece.region.constraints.factors.tobytes(),
            piece.region.constraints.degrees.tobytes(),
        )
        for piece in member.domain.pieces
    )
    sizes = len(member.domain.frame.half), len(member.parameters), len(member.statement.moments)
    return sizes, model.degree, len(model.terms or ()), choice.kind, pieces


def solve_group(members: Sequence[Entry], mesh: Mesh, options: Options) -> Iterator[Result]:
    """Each member's result, as it is found.

    Whoever a continuation leaves behind waits for a later representative, or becomes one.
    """
    features = np.array([_features(member.source) for member in members])
    pending = dict.fromkeys(map(int, np.lexsort(features.T[::-1])))
    rest, pause = 0, 0
    while pending:
        del pending[first := next(iter(pending))]
        member = members[first]
        try:
            leads = len(pending) >= _FEWEST_FOLLOWERS
            solved = solve(
                member.source, options, form_to_continue(member.source, options) if leads else None
            )
        except MEMBER_ERRORS as error:
            yield member.position, error
            continue
        yield member.position, solved.claim
        rest -= 1
        # A named recovery method, or no polish, must run on every member.
        if rest >= 0 or len(pending) < _FEWEST_FOLLOWERS or not options.is_default_method:
            continue
        if solved.claim.status == "optimal" and isinstance(solved.relaxation, NodeRelaxation):
            continuation = Continuation(solved, options, mesh)
            rows, before = {members[row].position: row for row in pending}, len(pending)
            path = (members[row] for row in _path(features, first, list(pending)))
            for position, followed in _follow(continuation, path):
                del pending[rows[position]]
                yield position, followed
            # Where continuation gains nothing, it is tried ever more rarely.
            rest, pause = (0, 0) if len(pending) < before else (pause, 2 * pause + 1)


def _follow(continuation: Continuation, path: Iterator[Entry]) -> Iterator[Result]:
    """The host checks one chunk while the devices work on the next."""
    outcomes: list[Outcome] = []
    while True:
        chunk = list(islice(path, continuation.capacity)) if continuation.alive else []
        if chunk:
            continuation.launch(chunk)
        checked = {one.prepared.position: continuation.check(one) for one in outcomes}
        proved = [(position, design) for position, design in checked.items() if design is not None]
        yield from proved
        # Where the check rejects most, the representative's bases have ceased to fit.
        if not chunk or 2 * len(proved) < len(checked):
            return
        outcomes = continuation.collect()


def _path(features: np.ndarray, start: int, rows: list[int]) -> Iterator[int]:
    """The rows, each followed by the nearest of those left."""
    points, left = features[rows], np.ones(len(rows), bool)
    for _ in rows:
        distances = ((points - features[start]) ** 2).sum(axis=1)
        left[nearest := np.where(left, distances, np.inf).argmin()] = False
        yield (start := rows[nearest])


def _features(member: Source) -> np.ndarray:
    """Coordinates in which members with similar solutions are close."""
    centre, half = member.domain.frame
    placement = np.r_[np.arcsinh([*member.parameters.values(), *centre / half]), np.log(half)]
    shapes = (np.r_[r.constraints.coefficients.ravel(), *r.frame] for r in member.domain.regions)
    return np.concatenate([_PLACEMENT * placement, *shapes])
