"""The rank test, and the atoms of a flat moment matrix by one eigendecomposition."""

from typing import NamedTuple

import numpy as np

from jaxdesign.geometry.region import Region
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.nodes import NodeRelaxation

# Eigenvalues count toward a rank above this many residuals of the solve, relative to the largest.
_NOISE = 30.0
_RANK_THRESHOLDS = (1e-7, 3e-3)
_DIRECTIONS = 4
_SHARE_APART = 0.02  # of the way to the nearest atom, which is as far as one may be moved


class Atoms(NamedTuple):
    """The outcome of the rank test."""

    ranks: tuple[int, ...]  # of M₀, …, M_k, summed over the parts of a union
    flat: bool  # rank M_t = rank M_{t-v} on every part, for some t that covers the model
    support: Support | None  # also there if the ranks stall for one step only, not v


def extract(relaxation: NodeRelaxation, w: np.ndarray, residual: float, least: int) -> Atoms:
    """Test the moments w for flatness at the orders from `least` up."""
    weights = relaxation.by_part(w / w.sum())
    pairs = list(zip(relaxation.layouts, weights, strict=True))
    spectra = [_spectra(layout, own) for layout, own in pairs]
    share = float(np.clip(_NOISE * residual, *_RANK_THRESHOLDS))
    floors = share * np.max([[values[-1] for values in part] for part in spectra], axis=0)
    ranks = np.array(
        [[(v > f).sum() for v, f in zip(part, floors, strict=True)] for part in spectra]
    )
    flat, found = True, []
    for part, ((layout, own), rank) in enumerate(zip(pairs, ranks, strict=True)):
        region = relaxation.instance.regions[part]
        degrees = region.constraints.degrees[~region.equality]
        v = (int(degrees.max(initial=1)) + 1) // 2
        stalls = [t for t in range(max(least, 1), len(rank)) if rank[t] == rank[t - 1]]
        full = [t for t in stalls if t >= v and rank[t] == rank[t - v]]
        flat = flat and bool(full)
        if stalls:
            t = (full or stalls)[0]
            points, masses = _atoms(layout, own, t - 1, rank[t])
            found.append(Support.on_part(part, _onto_boundary(region, points, share**0.5), masses))
    whole = len(found) == len(pairs)
    support = Support.join(found).inside(relaxation.instance) if whole else None
    return Atoms(tuple(map(int, ranks.sum(axis=0))), flat, support)


def _onto_boundary(region: Region, points: np.ndarray, error: float) -> np.ndarray:
    """An interior method leaves atoms just short of their constraints, which would trip the polish.

    They go onto those that are within the `error`, and much nearer than any other atom.
    """
    local = region.frame.inward(points)
    apart = np.linalg.norm(local[:, None] - local, axis=2) + np.diag(np.full(len(local), np.inf))
    reach = np.minimum(error, _SHARE_APART * apart.min(axis=1, initial=np.inf))
    moved, arrived = region.project(points, region.distances(points)[0] < reach[:, None])
    kept = arrived & (np.linalg.norm(region.frame.inward(moved) - local, axis=1) <= 2 * reach)
    return np.where(kept[:, None], moved, points)


def _spectra(layout: Layout, w: np.ndarray) -> list[np.ndarray]:
    matrix = layout.moment_matrix(w)
    sizes = [layout.basis.size(t) for t in range(layout.basis.degree + 1)]
    return [np.linalg.eigvalsh(matrix[:size, :size]) for size in sizes]


def _atoms(layout: Layout, w: np.ndarray, order: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, given that M_order and the next moment matrix both have this rank.

    In an orthonormal basis of the range, multiplying by a variable is a symmetric matrix, and
    these commute. Their common eigenvectors are the atoms.
    """
    n = layout.nodes.shape[1]
    if not rank:
        return np.zeros((0, n)), np.zeros(0)
    size = layout.basis.size(order)
    matrix, *shifted = (layout.moment_matrix(w, axis)[:size, :size] for axis in [None, *range(n)])
    values, axes = np.linalg.eigh(matrix)
    q = axes[:, -rank:] / np.sqrt(values[-rank:])
    shifts = q.T @ np.array(shifted) @ q
    # Atoms that nearly coincide along a direction mix, so the one that parts them best is used.
    directions = np.cos(np.arange(1, _DIRECTIONS + 1)[:, None] * np.sqrt(np.arange(2, n + 2)))
    positions, bases = np.linalg.eigh(np.tensordot(directions, shifts, 1))
    basis = bases[np.diff(positions).min(axis=1, initial=np.inf).argmax()]
    return ((shifts @ basis) * basis).sum(axis=1).T, (matrix[0] @ q @ basis) ** 2
