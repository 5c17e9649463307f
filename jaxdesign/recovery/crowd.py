"""The polish of hundreds or thousands of points, where Newton's method would be slow.

It goes in rounds of L-BFGS. Between them, points that have met are merged, those that have faded
are dropped, and the others are scaled afresh.
"""

from dataclasses import replace

import numpy as np

from jaxdesign.geometry.walls import Walls
from jaxdesign.recovery.landscape import Landscape
from jaxdesign.recovery.orbits import Group, in_products
from jaxdesign.recovery.quadratic import Merit, Value
from jaxdesign.recovery.rounds import Aim, take_round
from jaxdesign.recovery.support import Support
from jaxdesign.solver.run import Budget

# Each part costs a step the same whatever its points, so with more parts the points are held.
MOST_PARTS = 32
# A round has so many steps. After one that leaves the points about as many, the next is longer by
# the factor, since starting afresh then only loses the memory.
_STEPS, _LONGER, _MOST_STEPS = 40, 3, 1200
_SETTLED = 0.9
# Once steps gain less than this share of the way to the goal, a search for more points does more.
_SLOW = 0.05
# Shares of the mean weight: that of a point that joins, and that below which one is dropped.
_NEWCOMER, _FADED = 0.1, 1e-2
# Points this near, relatively, are on their way to one maximum: two maxima are about 1 apart.
_MEETING, _SAME = 0.15, 1e-4
# Orbits that begin at random hold as many points as the crowd did, and these are to spare.
_SPARE_ORBITS = 40


def polish_crowd(
    merit: Merit, support: Support, enough: float, budget: Budget, goal: float = np.inf
) -> tuple[Support, Value | None]:
    """Go on until steps gain less than `enough`, or little of what log φ lacks of a `goal`.

    Points of weight 0 may join. An instance with no regions holds its points where they are. The
    value is None for a singular start.
    """
    plain, aim = Landscape.of(merit), Aim(goal - 1, enough, _SLOW)
    landscape = plain
    if plain.is_direct and (rewritten := in_products(merit.instance)):
        landscape = Landscape.of(replace(merit, instance=rewritten), Group.of(rewritten))
    support = (_by_orbits if landscape.group else _by_rounds)(
        landscape.turned(), support, aim, budget
    )
    return support, plain.value(support)


def _by_orbits(landscape: Landscape, support: Support, aim: Aim, budget: Budget) -> Support:
    instance, group = landscape.merit.instance, landscape.group
    assert group
    if not np.ptp(support.weights):
        support = support.take(
            np.arange(support.size)[: support.size // group.order + _SPARE_ORBITS]
        )
        support = support.normalised()
    aim = aim._replace(slow=aim.slow / group.order)  # Beside a search, steps cost that much less.
    orbits = _by_rounds(landscape, group.folded(support).merged(instance, _SAME), aim, budget)
    whole = group.unfolded(orbits).merged(instance, _SAME)
    if (value := landscape.value(orbits)) is None:
        return whole
    # A point near a mirror becomes one with its image, if that costs nothing that is needed.
    least = min(aim.goal, value.merit - aim.enough)
    for distance in (_MEETING, _MEETING / 10):
        fewer = whole.centred(instance, distance).inside(instance)
        if (own := replace(landscape, group=None).value(fewer)) and own.merit >= least:
            return fewer
    return whole


def _by_rounds(landscape: Landscape, support: Support, aim: Aim, budget: Budget) -> Support:
    instance, parts = landscape.merit.instance, np.unique(support.parts).tolist()
    moving = bool(instance.regions) and len(parts) <= MOST_PARTS
    walls = {part: Walls.of(instance.regions[part]) for part in parts if moving}
    if not support.weights.all():
        support = support.merged(instance, _MEETING if moving else _SAME)
        mass, joining = support.weights.sum(), support.weights == 0
        weights = support.weights + joining * _NEWCOMER * mass / max((~joining).sum(), 1)
        support = support._replace(weights=weights * mass / (weights.sum() or 1.0))
    support = support.take(np.argsort(support.parts, kind="stable"))
    best, highest, steps = support, -np.inf, _STEPS
    while steps <= _MOST_STEPS and not budget.expired and (value := landscape.value(support)):
        support, reached, done = take_round(landscape, walls, support, value, aim, steps, budget)
        if reached >= min(highest, aim.goal):
            best, highest = support, reached
        support, count = _tidied(landscape, support, moving), support.size
        if support.size > _SETTLED * count:
            if done:
                break
            steps *= _LONGER
    return best


def _tidied(landscape: Landscape, support: Support, moving: bool) -> Support:
    instance = landscape.merit.instance
    support = support.take(support.weights > _FADED * support.weights.mean())
    if landscape.group:
        support = landscape.group.folded(support)
    return support.centred(instance, _MEETING).inside(instance) if moving else support
