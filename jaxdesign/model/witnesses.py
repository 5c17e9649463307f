"""Points that tell the model's terms apart, if any points of the space do.

Random points can miss a level that constraints allow only in one corner. A term would then look as
if it depended on the others, and a design for the rest would pass as optimal.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from jaxdesign.algebra.groups import Group
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.errors import EmptySpaceError, SingularModelError
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain, Piece
from jaxdesign.messages import quote
from jaxdesign.model.echelon import DEPENDENT

# About this many values of a basis are held at once.
_CHUNK = 2**21
_POINTS_PER_POLYNOMIAL, _SPARE_POINTS = 4, 100
# Listing this many combinations of levels, or sampling this many slices, takes about a second.
_MOST_LISTED, _MOST_SLICES = 200_000, 200


def chunks(z: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """The points in pieces, on each of which a basis of this size takes little memory."""
    step = max(_CHUNK // width, 1)
    return (z[start : start + step] for start in range(0, len(z), step))


def determining(basis: ProductBasis, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of z such that a combination of the basis that vanishes there does on all of them.

    They are random but for the rare ones, which alone see some combination.
    """
    return _completed(basis, z, rng.permutation(len(z))[: _enough(basis)], rng)


def gated(piece: Piece) -> list[Group]:
    """The groups in which constraints tie a variable with levels to another."""
    tied = (group for group in piece.groups if len(group) > 1 and not piece.table)
    return [group for group in tied if any(axis in piece.levels for axis in group)]


def with_witnesses(
    domain: Domain, basis: ProductBasis, clouds: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """The pieces' clouds, led by the points that see what they are blind to."""
    if _rank(basis, np.concatenate(clouds)) == len(basis.orders):
        return clouds
    pairs = zip(domain.pieces, clouds, strict=True)
    return [_witnessed(domain, piece, basis, cloud, rng) for piece, cloud in pairs]


def _witnessed(
    domain: Domain, piece: Piece, basis: ProductBasis, cloud: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A piece is the product of its groups, so the settings that span each one are crossed."""
    settings = {group: _spanning(domain, piece, group, basis, cloud, rng) for group in gated(piece)}
    others = cloud[: _enough(basis)].copy()
    for group, own in settings.items():
        others[:, group] = own[rng.integers(len(own), size=len(others))]
    for group, own in settings.items():
        few = others[: max(_MOST_LISTED // len(own), 1) if len(group) < cloud.shape[1] else 1]
        crossed = np.tile(few, (len(own), 1))
        crossed[:, group] = np.repeat(own, len(few), axis=0)
        z = np.concatenate([cloud, crossed])
        cloud = z[np.roll(_completed(basis, z, np.arange(len(cloud)), rng), -len(cloud))]
    return cloud


def _spanning(
    domain: Domain,
    piece: Piece,
    group: Group,
    whole: ProductBasis,
    cloud: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """As few settings of the group as determine the basis in its variables.

    The group's levels are halved until each slice is listed, is empty, or has a sample that shows
    every polynomial that its equalities and levels leave independent.
    """
    inside = np.isin(np.arange(cloud.shape[1]), group)
    basis = ProductBasis.of(np.unique(whole.orders * inside, axis=0), whole.labels, whole.frame)

    def is_spanned(part: Piece, z: np.ndarray) -> bool:
        size = len(basis.orders)
        return _rank(basis, z) >= min(size, part.dimension(basis.degree, size, group))

    found, slices = _pivots(basis, cloud), [piece]
    for _ in range(_MOST_SLICES):
        if not slices or is_spanned(piece, found):
            return found[:, group]
        part = slices.pop(0)
        with suppress(EmptySpaceError):
            z, is_listed = _points(domain, part, group, _enough(basis), rng)
            z = z[determining(basis, z, rng)]
            found = _pivots(basis, np.concatenate([found, z]))
            counts = {axis: len(own) for axis, own in part.levels.items() if axis in group}
            if not (is_listed or max(counts.values()) == 1 or is_spanned(part, z)):
                slices += part.halves(_axis_to_halve(basis, found, counts), domain.frame)
    names = ", ".join(quote(piece.variables[axis]) for axis in group)
    raise SingularModelError(
        f"Some terms in {names} agree at every setting that was found, and the levels of these "
        "variables are too many to try. Use fewer levels, or give the settings as a table."
    )


def _axis_to_halve(basis: ProductBasis, found: np.ndarray, counts: dict[int, int]) -> int:
    """One with few levels, and if possible in a combination that has vanished so far."""
    blind = np.abs(_blind(basis, found)).max(axis=1, initial=0.0) > DEPENDENT**0.5
    suspect = basis.orders[blind].any(axis=0)
    return min((not suspect[axis], count, axis) for axis, count in counts.items() if count > 1)[2]


def _points(
    domain: Domain, piece: Piece, group: Group, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Points that are right on the group's axes, and whether they are all its settings."""
    stepped = all(axis in piece.levels for axis in group)
    if (listed := piece.combinations(group, _MOST_LISTED) if stepped else None) is None:
        return sample(domain, piece, count, rng), False
    if not len(listed):
        raise EmptySpaceError
    z = np.zeros((len(listed), len(domain.labels)))
    z[:, group] = domain.frame.on_axes(group).inward(listed)
    return z, True


def _enough(basis: ProductBasis) -> int:
    return _POINTS_PER_POLYNOMIAL * len(basis.orders) + _SPARE_POINTS


def _rank(basis: ProductBasis, z: np.ndarray) -> int:
    return len(basis.orders) - _blind(basis, z).shape[1]


def _blind(basis: ProductBasis, z: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the combinations of the basis that vanish at z."""
    _, lengths, axes = np.linalg.svd(np.linalg.qr(basis(z), mode="r"))
    return axes[(lengths > DEPENDENT * np.sqrt(len(z))).sum() :].T


def _pivots(basis: ProductBasis, z: np.ndarray) -> np.ndarray:
    """As many of the points as the basis has rank on them."""
    return z[scipy.linalg.qr(basis(z).T, mode="r", pivoting=True)[1][: _rank(basis, z)]]


def _completed(
    basis: ProductBasis, z: np.ndarray, rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The rows, and after them others of z until none sees a combination that they do not."""
    size = len(basis.orders)
    while len(rows) < len(z) and (blind := _blind(basis, z[rows])).size:
        seen = np.concatenate(
            [np.linalg.norm(basis(one) @ blind, axis=1) for one in chunks(z, size)]
        )
        seen[rows] = 0.0
        rare = np.flatnonzero(seen > _POINTS_PER_POLYNOMIAL * DEPENDENT * np.sqrt(size * len(rows)))
        if not len(rare):
            break
        rows = np.r_[rows, rng.permutation(rare)[:size]]
    return rows
