"""A finite list of settings, and the operations of a relational table on it."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.spec.limits import MAX_CELLS, MAX_PARTS, MAX_ROWS, check_limit
from jaxdesign.spec.outline import Labels, Outline, unite_labels

_STORED_FLOAT = np.dtype("<f8")
# Grids shrink a hundredfold even so, and random digits do not shrink at any level.
_QUICKEST_COMPRESSION = 1


@dataclass(frozen=True, eq=False)
class Candidates:
    """Rows in the user's units, in which a category is the index of its label."""

    variables: tuple[str, ...]
    labels: Labels
    rows: np.ndarray  # (ℓ, n)

    @classmethod
    def of_levels(cls, name: str, levels: Sequence[Any], labels: Labels) -> "Candidates":
        """One column, of numbers or of some of a category's labels."""
        if name in labels:
            return cls((name,), {name: tuple(levels)}, np.arange(float(len(levels)))[:, None])
        return cls((name,), {}, np.array(levels, dtype=float)[:, None])

    def column(self, name: str) -> np.ndarray:
        return self.rows[:, self.variables.index(name)]

    def take(self, kept: np.ndarray) -> "Candidates":
        return Candidates(self.variables, self.labels, self.rows[kept])

    def arranged(self, variables: tuple[str, ...], labels: Labels) -> "Candidates":
        """Some columns in another order, with other indices. `labels` has all that are in use."""
        rows = self.rows[:, [self.variables.index(name) for name in variables]]
        own = {name: labels[name] for name in variables if name in self.labels}
        for name, new in own.items():
            indices = [new.index(label) if label in new else -1 for label in self.labels[name]]
            rows[:, variables.index(name)] = np.take(indices, self.column(name).astype(int))
        return Candidates(variables, own, rows)

    def tidied(self) -> "Candidates":
        """The one form of this set: distinct rows in sorted order, and no label without a row."""
        if not len(self.rows):
            raise EmptySpaceError("No candidate of the table is left. Loosen what excludes them.")
        used = {
            name: tuple(labels[int(index)] for index in np.unique(self.column(name)))
            for name, labels in self.labels.items()
        }
        rows = self.arranged(self.variables, used).rows + 0.0  # The sum turns -0.0 into 0.0.
        rows = rows[np.unique(_ranks(rows), return_index=True)[1]]
        rows.flags.writeable = False
        return Candidates(self.variables, used, rows)

    def join(self, other: "Candidates") -> "Candidates":
        """Each pair of rows that agree on the shared variables: with none, the cross product."""
        labels = unite_labels(self.labels, other.labels)
        shared = tuple(name for name in self.variables if name in other.variables)
        added = tuple(name for name in other.variables if name not in shared)
        keys = _ranks(np.vstack([side.arranged(shared, labels).rows for side in (self, other)]))
        own, theirs = keys[: len(self.rows)], keys[len(self.rows) :]
        order = np.argsort(theirs, kind="stable")
        starts = np.searchsorted(theirs[order], own)
        counts = np.searchsorted(theirs[order], own, side="right") - starts
        check_size(int(counts.sum()), len(self.variables + added))
        left = np.repeat(np.arange(len(own)), counts)
        right = order[(starts - (np.cumsum(counts) - counts))[left] + np.arange(len(left))]
        columns = self.arranged(self.variables, labels).rows, other.arranged(added, labels).rows
        rows = np.hstack([columns[0][left], columns[1][right]])
        return Candidates(self.variables + added, labels, rows)

    def union(self, other: "Candidates") -> "Candidates":
        """The rows of both, which have the same variables."""
        labels = unite_labels(self.labels, other.labels)
        rows = np.vstack([side.arranged(self.variables, labels).rows for side in (self, other)])
        both = Candidates(self.variables, labels, rows).tidied()
        check_size(*both.rows.shape)
        return both

    def outlines(self, texts: tuple[str, ...]) -> list[Outline]:
        """A part for each row, which is how a table meets a space that is not finite."""
        check_limit(
            len(self.rows),
            MAX_PARTS,
            "The number of rows of a table that is combined with ranges or other parts",
            "Use fewer rows, or cross the table with Levels or Categories, by &.",
        )
        return [
            Outline(
                texts,
                {
                    name: (self._level(name, v),)
                    for name, v in zip(self.variables, row, strict=True)
                },
            )
            for row in self.rows.tolist()
        ]

    def _level(self, name: str, value: float) -> Any:
        return self.labels[name][int(value)] if name in self.labels else value


def check_size(rows: int, n: int) -> None:
    remedy = "Use a coarser list, or state the space by ranges and Levels."
    check_limit(rows, MAX_ROWS, "The number of rows of the table", remedy)
    check_limit(rows * n, MAX_CELLS, "The number of cells of the table", remedy)


def pack(rows: np.ndarray) -> str:
    """Text for a table: little-endian float64, column after column, through zlib and base64."""
    data = rows.T.astype(_STORED_FLOAT).tobytes()
    return base64.b64encode(zlib.compress(data, _QUICKEST_COMPRESSION)).decode()


def unpack(text: str, count: int, n: int) -> np.ndarray:
    """The inverse of `pack`. No more memory is taken than the stated size needs."""
    check_size(count, n)
    size, stream = count * n * _STORED_FLOAT.itemsize, zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(text, validate=True), max(size, 0) + 1)
    except (ValueError, zlib.error):
        data = b""
    if (
        len(data) != size
        or not stream.eof
        or not np.isfinite(np.frombuffer(data, _STORED_FLOAT)).all()
    ):
        raise InputError(f"The table does not hold {count} rows of {n} finite numbers.")
    return np.frombuffer(data, _STORED_FLOAT).reshape(n, count).T.astype(float)


def _ranks(rows: np.ndarray) -> np.ndarray:
    """Each row's position among the distinct rows, sorted. Far quicker than `np.unique` on rows."""
    ranks = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        if ranks.max(initial=0) == len(rows) - 1:
            break
        values, own = np.unique(column, return_inverse=True)
        ranks = np.unique(ranks * len(values) + own, return_inverse=True)[1]
    return ranks
