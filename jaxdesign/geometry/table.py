"""The rows of a list of candidates that a part's constraints allow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from jaxdesign.algebra.polynomials import Frame

# A column with no more values than this is a factor with levels, all of which a model may need.
_FEW_VALUES = 16
# Rare pairs of levels are looked for in this many cells in all: about half a second.
_MOST_PAIR_CELLS = 3 * 10**7
# A direction in which the rows spread by less than this share of the most is flat.
_FLAT = 1e-7


@dataclass(frozen=True, eq=False)
class Table:
    """Candidates, in the user's units and in z."""

    rows: np.ndarray  # (ℓ, n)
    frame: Frame
    stepped: tuple[int, ...]  # the axes that have levels or labels

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.inward(self.rows)

    def find(self, z: np.ndarray) -> np.ndarray:
        """The index of the row at exactly each of these points, or -1."""
        order, keys = self._index
        rows = order[np.searchsorted(keys[:-1], _hashes(z))]
        return np.where((self.points[rows] == z).all(axis=1), rows, -1)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` rows in z, or more if that is too few for those that are extreme or rare."""
        if count >= len(self.rows):
            return self.points[np.resize(rng.permutation(len(self.rows)), count)]
        essential, rare = self._notable
        drawn = rng.choice(len(self.rows), count, replace=False)
        rows = np.concatenate([essential, rare[: count // 2], drawn])
        first = np.sort(np.unique(rows, return_index=True)[1])
        return self.points[rows[first[: max(count, len(essential))]]]

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        keys = _hashes(self.points)
        order = np.argsort(keys)
        return order, keys[order]

    @cached_property
    def _notable(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows that span the table and show each level; then a row for each pair, rarest first."""
        z, codes = self.points, []
        essential = [z.argmin(axis=0), z.argmax(axis=0), _spanning(z)]
        for axis, column in enumerate(z.T):
            if axis in self.stepped or len(np.unique(column[: 64 * _FEW_VALUES])) <= _FEW_VALUES:
                values = np.unique(column)
                if axis in self.stepped or len(values) <= _FEW_VALUES:
                    codes.append(np.searchsorted(values, column))
                    essential.append(_examples(codes[-1])[0])
        pairs = list(combinations(codes, 2))[: _MOST_PAIR_CELLS // len(z)]
        found = [_examples(a * (b.max() + 1) + b) for a, b in pairs]
        rows, counts = np.concatenate([np.zeros((2, 0), int), *found], axis=1)
        return np.unique(np.concatenate(essential)), rows[np.argsort(counts, kind="stable")]


def _examples(codes: np.ndarray) -> np.ndarray:
    """A row for each code that occurs, and how often it does: shape (2, codes)."""
    if codes.max() > len(codes):
        codes = np.unique(codes, return_inverse=True)[1]
    counts = np.bincount(codes)
    rows = np.zeros_like(counts)
    rows[codes] = np.arange(len(codes))
    return np.stack([rows, counts])[:, counts > 0]


def _spanning(z: np.ndarray) -> np.ndarray:
    """Rows that span the affine hull of all: each is the farthest from the hull of the others."""
    rest = z - z[0]
    heights, directions = np.einsum("ij,ij->i", rest, rest), np.zeros((0, z.shape[1]))
    rows, least = [0], _FLAT**2 * heights.max()
    while heights.max() > least and len(directions) < z.shape[1]:
        rows.append(int(heights.argmax()))
        fresh = rest[rows[-1]] - (directions @ rest[rows[-1]]) @ directions
        directions = np.vstack([directions, fresh / np.linalg.norm(fresh)])
        heights -= (rest @ directions[-1]) ** 2
    return np.array(rows)


def _hashes(z: np.ndarray) -> np.ndarray:
    """64 bits for each row, which two different rows of a million share once in 10⁷ tables."""
    keys = np.zeros(len(z), np.uint64)
    for column in z.T:
        # Adding 0 turns -0 into 0. The multiplier is 2⁶⁴ over the golden ratio.
        keys ^= (column + 0.0).view(np.uint64)
        for _ in range(2):
            keys = (keys ^ (keys >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return keys
