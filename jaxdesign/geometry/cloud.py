"""Clouds of points in a part. They precondition the solver; no result depends on them."""

import numpy as np

from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.piece import Piece, empty_space
from jaxdesign.geometry.region import ON_BOUNDARY, Region

_FEWEST_DRAWS = 64
_ROUNDS = 12
# Drawing from a slightly larger box puts points on every face.
_OVERSHOOT = 1.1
# Below this share of draws reaching the part, it is located by paving instead.
_POOR_YIELD = 0.5
_FLAT = 1e-9


def sample(
    domain: Domain, piece: Piece, count: int, rng: np.random.Generator, *, thorough: bool = False
) -> np.ndarray:
    """`count` points of a part, crowded toward its boundary as optimal designs are.

    `thorough` paves the part first, which also finds its small and distant components.
    """
    region = piece.region
    wanted = max(count // min(len(region.frame.half) + 1, 4), _FEWEST_DRAWS)
    seeds = _land(region, _from_box(region, wanted, rng))
    if thorough or len(seeds) < _POOR_YIELD * wanted:
        lows, highs = piece.cells(domain.frame)
        cell = rng.permutation(np.resize(np.arange(len(lows)), max(count, 2 * len(lows))))
        draws = lows[cell] + (highs - lows)[cell] * rng.random((len(cell), lows.shape[1]))
        seeds = rng.permutation(np.concatenate([seeds, _land(region, draws)]))
    if not len(seeds):
        raise empty_space([piece.part], proved=False)
    return spread(region, seeds[:wanted], count, rng)


def spread(region: Region, seeds: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Grow a cloud to `count` points, along chords between its points and normals from its walls.

    Projection leaves a thin or many-dimensional part with boundary points alone, often on one
    facet. The arcsine law along a chord keeps the boundary layer dense, and the chords that
    overshoot land on every facet. Outlying points are chosen most, which evens the cloud out.
    """
    cloud, rounds = seeds, 1 + (seeds.shape[1] > 2) + (seeds.shape[1] > 4)
    for done in range(_ROUNDS):
        missing = count - len(cloud)
        if missing <= 0:
            break
        size = (missing + missing // 8) // max(rounds - done, 1) + 4
        axes = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=False)
        leverage = (axes.U[:, _FLAT * axes.S[0] < axes.S] ** 2).sum(axis=1) + 1 / len(cloud)
        start, end = cloud[rng.choice(len(cloud), (2, size), p=leverage / leverage.sum())]
        distances, normals = region.distances(start[1::3])
        inward = (normals * ((distances <= ON_BOUNDARY) & ~region.equality)[..., None]).sum(axis=1)
        shots = inward.any(axis=1, keepdims=True) & (rounds > 1)
        end[1::3] = np.where(shots, start[1::3] + inward * region.frame.half, end[1::3])
        along = np.sin(np.pi / 2 * rng.random((size, 1))) ** 2
        along[::3] = 1 + along[::3] / 2
        cloud = np.concatenate([cloud, _land(region, start + along * (end - start))])
    return np.resize(cloud, (count, cloud.shape[1]))


def on_variety(region: Region, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points that meet the equalities alone, in and around the part's box."""
    shape = (count, len(region.frame.half))
    draws = rng.normal(size=shape) * rng.choice([1.0, 2.0, 4.0], (count, 1))
    return _land(region.variety, region.frame.outward(draws))


def _from_box(region: Region, count: int, rng: np.random.Generator) -> np.ndarray:
    n = len(region.frame.half)
    strata = rng.permuted(np.tile(np.arange(count)[:, None], n), axis=0)
    angles = np.pi * (strata + rng.random((count, n))) / count
    sizes = rng.choice([1.0, _OVERSHOOT, 0.7], (count, 1), p=[0.5, 0.3, 0.2])
    return region.frame.outward(sizes * np.cos(angles))


def _land(region: Region, draws: np.ndarray) -> np.ndarray:
    points, arrived = region.project(draws)
    return points[arrived]
