"""Clouds of points in a part. They precondition the solver; no result depends on them.

A part is a product of plain axes and of groups of tied ones, and each factor is drawn by itself.
"""

from collections.abc import Callable
from math import prod

import numpy as np

from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.refusal import empty_space
from jaxdesign.geometry.region import ON_BOUNDARY, Region

# With fewer draws, a part that half of them reach would too often be taken for a hard one.
_FEWEST_DRAWS = 64
# A cloud that has not grown to its size after this many rounds is filled with repeats.
_ROUNDS = 12
# Drawing from a slightly larger box puts points on every face, and a smaller one fills the middle.
_SIZES, _SHARES = (1.0, 1.1, 0.7), (0.5, 0.3, 0.2)
# Below this share of draws reaching the part, it is located by paving instead.
_POOR_YIELD = 0.5
# A direction in which a cloud spreads by less than this share of the most is flat.
_FLAT = 1e-9
# So many points are probed. A part is thin if most have less room than this share of half its box.
_PROBES, _THIN = 32, 1 / 16
_HALVINGS = 30  # take a step of half the box down to ON_BOUNDARY
# Tied levels are listed if that takes no longer than drawing them.
_MOST_LISTED = 20_000


def sample(
    domain: Domain, piece: Piece, count: int, rng: np.random.Generator, *, thorough: bool = False
) -> np.ndarray:
    """`count` points of a part, crowded toward its boundary as optimal designs are.

    Levels and labels occur equally often. A table gives rows, and more than `count` if it needs
    them for its extreme and rare ones. `thorough` paves the part first, which also finds its
    small and distant components.
    """
    if piece.table:
        return piece.table.sample(count, rng)

    def draw(axes: np.ndarray, group: Region) -> np.ndarray:
        listed = piece.combinations(axes.tolist(), _MOST_LISTED) if group.stepped.all() else None
        if listed is not None and len(listed):
            z = domain.frame.on_axes(axes).inward(listed)
            return group.rounded(z[_evenly(len(z), count, rng)])
        wanted = max(count // min(len(axes) + 1, 4), _FEWEST_DRAWS)
        seeds = _land(
            group, _from_box(group, max(wanted, count) if group.stepped.any() else wanted, rng)
        )
        if thorough or len(seeds) < _POOR_YIELD * wanted:
            lows, highs = (corners[:, axes] for corners in piece.cells(domain.frame, axes.tolist()))
            cell = rng.permutation(np.resize(np.arange(len(lows)), max(count, 2 * len(lows))))
            draws = lows[cell] + (highs - lows)[cell] * rng.random((len(cell), len(axes)))
            seeds = rng.permutation(np.concatenate([seeds, _land(group, draws)]))
        if not len(seeds):
            raise empty_space([piece.part], proved=False)
        return _along_chords(group, seeds if group.stepped.any() else seeds[:wanted], count, rng)

    return _product(piece.region, count, rng, draw)


def spread(region: Region, seeds: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Grow a cloud to `count` points. The region is not a table's."""
    if count <= len(seeds):
        return seeds[:count]

    def draw(axes: np.ndarray, group: Region) -> np.ndarray:
        return _along_chords(group, seeds[:, axes], count, rng)[len(seeds) :]

    return np.concatenate([seeds, _product(region, count - len(seeds), rng, draw)])


def on_variety(region: Region, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points that meet the equalities alone, in and around the part's box."""
    shape = (count, len(region.frame.half))
    draws = rng.normal(size=shape) * rng.choice([1.0, 2.0, 4.0], (count, 1))
    if region.stepped.any():
        draws = np.where(region.stepped, region.frame.inward(_from_box(region, count, rng)), draws)
    return _land(region.variety, region.frame.outward(draws))


def _product(
    region: Region,
    count: int,
    rng: np.random.Generator,
    draw: Callable[[np.ndarray, Region], np.ndarray],
) -> np.ndarray:
    """Fresh points on the plain axes, beside those that `draw` gives for each tied group."""
    split = region.split()
    z = np.clip(_from_box(region, count, rng, split.plain), split.low, split.high)
    for axes, _, group in region.groups(split):
        points = draw(axes, group)
        z[:, axes] = points if len(axes) == z.shape[1] else rng.permutation(points)
    return z


def _from_box(
    region: Region, count: int, rng: np.random.Generator, among: np.ndarray | bool = True
) -> np.ndarray:
    """A Latin hypercube under the arcsine law, with even shares of the levels `among` the axes."""
    n = len(region.frame.half)
    strata = rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    angles = np.pi * (strata + rng.random((count, n))) / count
    local = rng.choice(_SIZES, (count, 1), p=_SHARES) * np.cos(angles)
    if region.levels is not None and (stepped := np.flatnonzero(region.stepped & among).tolist()):
        levels = {axis: region.levels.on(axis) for axis in stepped}
        # As many whole factorials as there is room for leave no combination out.
        whole = count - count % prod(map(len, levels.values()))
        order, cycle = rng.permutation(count), np.arange(whole)
        for axis, own in levels.items():
            cycle, digits = np.divmod(cycle, len(own))
            local[order, axis] = own[np.r_[digits, _evenly(len(own), count - whole, rng)]]
    return region.frame.outward(local)


def _evenly(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` indices below `size`, in random order: all equally often, or evenly spaced."""
    rest = np.rint(np.linspace(0, size - 1, count % size)).astype(int)
    return rng.permutation(np.r_[np.arange(count - len(rest)) % size, rest])


def _along_chords(
    region: Region, seeds: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Grow a cloud along chords between its points, and along the normals of its constraints.

    Projection leaves a thin or many-dimensional part with boundary points alone, often on one
    facet. The arcsine law along a chord keeps the boundary layer dense, and the chords that
    overshoot land on every facet. Outlying points are chosen most, which evens the cloud out.
    Chords leave a thin, curved part at once, so there most go just across it.
    """
    cloud, rounds = seeds, 1 + (seeds.shape[1] > 2) + (seeds.shape[1] > 4)
    thin = _is_thin(region, seeds[:_PROBES])
    for done in range(_ROUNDS):
        missing = count - len(cloud)
        if missing <= 0:
            break
        size = (missing + missing // 8) // max(rounds - done, 1) + 4
        axes = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=False)
        leverage = (axes.U[:, _FLAT * axes.S[0] < axes.S] ** 2).sum(axis=1) + 1 / len(cloud)
        start, end = cloud[rng.choice(len(cloud), (2, size), p=leverage / leverage.sum())]
        if thin or rounds > 1:
            shot = np.arange(size) % 3 > 0 if thin else np.arange(size) % 3 == 1
            steps = _inward(region, start[shot])
            steps = _shortened(region, start[shot], steps) if thin else steps
            end[shot] = np.where(steps.any(axis=1, keepdims=True), start[shot] + steps, end[shot])
        along = np.sin(np.pi / 2 * rng.random((size, 1))) ** 2
        along[::3] = 1 + along[::3] / 2
        draws = start + along * (end - start)
        if region.stepped.any():
            # Between two levels lies no new one, so each is taken from an end or drawn afresh.
            choices = np.stack([start, end, _from_box(region, size, rng)])
            picks = rng.choice(3, (1, *draws.shape), p=[0.4, 0.4, 0.2])
            draws = np.where(region.stepped, np.take_along_axis(choices, picks, axis=0)[0], draws)
        cloud = np.concatenate([cloud, _land(region, draws)])
    return np.resize(cloud, (count, cloud.shape[1]))


def _inward(region: Region, z: np.ndarray) -> np.ndarray:
    """A step of half the box along the normals of the inequalities that each point is on."""
    distances, normals = region.distances(z)
    touched = (distances <= ON_BOUNDARY) & ~region.equality
    return (normals * touched[..., None]).sum(axis=1) * region.frame.half


def _is_past_a_wall(region: Region, z: np.ndarray) -> np.ndarray:
    return (region.distances(z)[0][:, ~region.equality] < -ON_BOUNDARY).any(axis=1)


def _is_thin(region: Region, z: np.ndarray) -> bool:
    """Whether a short step inward takes most of these points out again."""
    return bool(_is_past_a_wall(region, z + _THIN * _inward(region, z)).mean() > 0.5)


def _shortened(region: Region, z: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each step, halved until it ends inside, and then half as long again."""
    steps, far = steps.copy(), np.arange(len(z))
    for _ in range(_HALVINGS):
        far = far[_is_past_a_wall(region, z[far] + steps[far])]
        steps[far] /= 2
    return 1.5 * steps


def _land(region: Region, draws: np.ndarray) -> np.ndarray:
    points, arrived = region.project(draws)
    return points[arrived]
