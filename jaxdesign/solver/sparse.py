"""The parts of an operator whose unknowns are moments: sparse maps."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse as sp

from jaxdesign.solver.costs import eigh_seconds, stream_seconds
from jaxdesign.solver.operator import Map, scatter

# A gather with its scatter costs about as much as streaming this many numbers.
_INDEXING = 16
_CHUNK = 2**22  # entries of the kernel that are held at once


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseBlocks:
    """Wᵀ X W, for one symmetric matrix X or a stack of them, whose entries are sparse in w."""

    shape: tuple[int, ...] = field(metadata={"static": True})  # of X
    places: Any  # for each coefficient: its entry in the upper triangle of the flattened X,
    unknowns: Any  # the unknown that it multiplies,
    values: Any  # and its value, halved on the diagonal
    whitening: Any  # W, shaped like X but for the last axis; None for the identity

    def matrices(self, w: Any) -> Any:
        upper = scatter(self.places, self.values * w[self.unknowns], prod(self.shape))
        whole = upper.reshape(self.shape) + upper.reshape(self.shape).mT
        return whole if self.whitening is None else self.whitening.mT @ whole @ self.whitening

    def adjoint(self, matrices: Any, size: int) -> Any:
        if self.whitening is not None:
            matrices = self.whitening @ matrices @ self.whitening.mT
        return scatter(
            self.unknowns, self.values * (matrices + matrices.mT).ravel()[self.places], size
        )

    @property
    def seconds(self) -> tuple[float, float]:
        count, size = prod(self.shape[:-2]), self.shape[-1]
        dense = 0.0 if self.whitening is None else count * size**3 / 5e9
        sparse = stream_seconds(_INDEXING * len(self.values) + 4 * count * size**2)
        return sparse + dense, count * eigh_seconds(size)

    def first(self) -> "SparseBlocks":
        """The one matrix of a stack that has no other."""
        whitening = None if self.whitening is None else self.whitening[0]
        return replace(self, shape=self.shape[1:], whitening=whitening)

    def diagonal(self, size: int) -> np.ndarray:
        """About this map's share of the diagonal of AᵀA: exactly, if it has no whitening."""
        row, column = np.unravel_index(self.places, self.shape)[-2:]
        return scatter(self.unknowns, self.values**2 * (2 + 2 * (row == column)), size)

    def normal_matrix(self, size: int) -> Any:
        """This map's share of AᵀA, dense or sparse. On the host, for a map with a whitening.

        With K = W Wᵀ, the entries (a, b) and (c, d) of X meet in ‖Wᵀ X W‖² with the weight
        2 (K_ac K_bd + K_ad K_bc).
        """
        width, count = self.shape[-1], prod(self.shape[:-2])
        a, b = np.triu_indices(width)
        block, row, column = np.unravel_index(self.places, (count, width, width))
        entry = block * len(a) + row * width - row * (row + 1) // 2 + column
        entries = sp.csr_array((self.values, (entry, self.unknowns)), (count * len(a), size))
        k = (self.whitening @ self.whitening.mT).reshape(count, width, width)
        total = sp.csr_array((size, size))
        for rows in np.array_split(
            np.arange(len(a)), min(len(a), count * len(a) ** 2 // _CHUNK + 1)
        ):
            ka, kb = k[:, a[rows]], k[:, b[rows]]
            kernel = 2 * (ka[..., a] * kb[..., b] + ka[..., b] * kb[..., a])
            own = entries[(np.arange(count)[:, None] * len(a) + rows).ravel()]
            if count == 1:
                total = total + own.T @ (kernel[0] @ entries)
            else:
                stacked = sp.bsr_array((kernel, np.arange(count), np.arange(count + 1)))
                total = total + own.T @ (stacked.tocsr() @ entries)
        return total


class Split(NamedTuple):
    """A block diagonal matrix, as one stack for each size of block."""

    stacks: tuple[Map, ...]

    def matrices(self, w: Any) -> Any:
        return tuple(stack.matrices(w) for stack in self.stacks)

    def adjoint(self, matrices: Any, size: int) -> Any:
        return sum(
            stack.adjoint(own, size) for stack, own in zip(self.stacks, matrices, strict=True)
        )

    @property
    def seconds(self) -> tuple[float, float]:
        product, projection = np.sum([stack.seconds for stack in self.stacks], axis=0)
        return product, projection
