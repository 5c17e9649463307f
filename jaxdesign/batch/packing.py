"""A member's pytree as one row of floats, which is far cheaper to send and to stack."""

from itertools import accumulate, pairwise
from typing import Any

import jax
import numpy as np


class Packing:
    """For the trees of one structure and shape. Their integers are small enough to stay exact."""

    def __init__(self, example: Any) -> None:
        leaves, structure = jax.tree.flatten(example)
        self._structure: Any = structure
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self._types = [np.asarray(leaf).dtype for leaf in leaves]
        self._ends = list(pairwise(accumulate(map(np.size, leaves), initial=0)))

    def __reduce__(self) -> Any:
        return Packing, (self.unpack(np.zeros(self._ends[-1][1])),)

    def fits(self, tree: Any) -> bool:
        leaves, structure = jax.tree.flatten(tree)
        return self._structure == structure and [*map(np.shape, leaves)] == self._shapes

    def pack(self, tree: Any, stack: tuple[int, ...] = ()) -> np.ndarray:
        """`stack` is the shape of any further axes that lead every leaf."""
        pairs = zip(jax.tree.leaves(tree), self._ends, strict=True)
        rows = [np.reshape(leaf, (*stack, end - start)) for leaf, (start, end) in pairs]
        return np.concatenate(rows, axis=-1, dtype=float)

    def unpack(self, rows: np.ndarray) -> Any:
        """The leaves are copies, so none keeps the rows alive."""
        fields = zip(self._ends, self._shapes, self._types, strict=True)
        return self._structure.unflatten(
            rows[..., start:end].astype(kind).reshape(rows.shape[:-1] + shape)
            for (start, end), shape, kind in fields
        )
