"""The parts of an operator whose unknowns are moments: sparse maps."""

from dataclasses import dataclass, field, replace
from math import comb, prod
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from jaxdesign.solver.costs import eigh_seconds, stream_seconds
from jaxdesign.solver.operator import scatter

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

    def entries(self, size: int) -> Any:
        """The sparse map from w to the upper triangles, one matrix after another."""
        width, count = self.shape[-1], prod(self.shape[:-2])
        block, row, column = np.unravel_index(self.places, (count, width, width))
        entry = block * comb(width + 1, 2) + row * width - row * (row + 1) // 2 + column
        return sp.csr_array(
            (self.values, (entry, self.unknowns)), (count * comb(width + 1, 2), size)
        )

    def kernel(self, rows: Any = slice(None)) -> np.ndarray:
        """Some rows of the quadratic form ‖Wᵀ X W‖² in the `entries` of each matrix.

        With K = W Wᵀ, the entries (a, b) and (c, d) meet with the weight 2 (K_ac K_bd + K_ad K_bc).
        """
        a, b = np.triu_indices(self.shape[-1])
        k = (self.whitening @ self.whitening.mT).reshape(-1, *self.shape[-2:])
        ka, kb = k[:, a[rows]], k[:, b[rows]]
        return 2 * (ka[..., a] * kb[..., b] + ka[..., b] * kb[..., a])

    def normal_matrix(self, size: int) -> Any:
        """This map's share of AᵀA, dense or sparse. On the host, for a map with a whitening."""
        count, each = prod(self.shape[:-2]), comb(self.shape[-1] + 1, 2)
        entries, total = self.entries(size), sp.csr_array((size, size))
        for rows in np.array_split(np.arange(each), min(each, count * each**2 // _CHUNK + 1)):
            own, kernel = (
                entries[(np.arange(count)[:, None] * each + rows).ravel()],
                self.kernel(rows),
            )
            if count > 1:
                kernel = sp.bsr_array((kernel, np.arange(count), np.arange(count + 1))).tocsr()
            total = total + own.T @ ((kernel if count > 1 else kernel[0]) @ entries)
        return total
