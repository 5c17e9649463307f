"""The part of a model that blocks take information from, and what that costs in closed form.

In a block of k runs it keeps the share 1 − c = 1 / (1 + ηk).
"""

from typing import NamedTuple

import numpy as np

from jaxdesign.criteria.base import SINGULAR, Criterion
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.power import Linear
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.survey import Survey
from jaxdesign.runs.blocks import Blocks

# A function of the model is one of the hard variables if it misses one by this, relatively. Those
# that are miss by rounding alone, and one that is overlooked only loosens the bound.
_CONSTANT = 1e-11
# Covers that miss, and the rounding in the polar function.
ROUNDING = 1e-8


class WholePlot(NamedTuple):
    """The functions of the model that cannot vary within a block, as coefficients of b."""

    axes: np.ndarray  # A, (p, s)
    one: np.ndarray | None  # (p,): the constant 1, if the model spans it on the space

    @classmethod
    def of(cls, survey: Survey, hard: np.ndarray | None) -> "WholePlot":
        """They are found on the clouds, which determine all that divides a term of the model.

        So on a mixture x + y + z counts as 1, and x·T + y·T + z·T as T.
        """
        instance, z = survey.instance, np.concatenate(survey.clouds)
        products = product_basis(instance.statement, instance.parameters, instance.domain.frame)
        easy = np.ones(z.shape[1], bool) if hard is None else ~hard
        rows, sizes, axes = np.linalg.svd(instance.regressors(z), full_matrices=False)
        kept = sizes > SINGULAR * sizes[0]
        rows, to_b = rows[:, kept], axes[kept].T / sizes[kept]
        own = products(z)[:, ~products.orders[:, easy].any(axis=1)]
        ones = np.ones((len(z), 1))
        one = to_b @ rows.sum(axis=0) if _shared(rows, ones).size else None
        return cls(np.linalg.qr(to_b @ _shared(rows, own))[0], one)

    @property
    def size(self) -> int:
        return self.axes.shape[1]

    def intercept(self) -> "WholePlot":
        """The part that is constant whatever the runs in the space are."""
        return self._replace(axes=self.axes[:, :0] if self.one is None else self.one[:, None])

    def lowered(self, criterion: Criterion, log_bound: float, blocks: Blocks) -> float:
        """A bound for these blocks in closed form, from one on all designs without blocks.

        D: det M is the determinant for w, times a Schur complement that blocks can only lower. They
        multiply the first by that of diag(1 − c), compressed to s dimensions. By Cauchy's
        interlacing that is at most the product of its s largest entries, and by Fischer's
        inequality the constant accounts for one factor, their mean over the runs.

        A, I, c and L: with 1 = b·a and the mean size k̄, M⁻¹ grows by at least η·k̄·a aᵀ.
        """
        sizes = blocks.sizes
        if isinstance(criterion, Determinant):
            kept = np.sort(1 / (1 + blocks.ratio * sizes))[::-1]
            mean = (
                [] if self.one is None else [np.mean(1 / (1 + blocks.ratio * sizes[blocks.labels]))]
            )
            factors = np.r_[mean, kept][: self.size]
            return log_bound + float(np.log(factors).sum()) / len(self.axes) + ROUNDING
        if isinstance(criterion, Linear) and self.one is not None:
            added = blocks.ratio * sizes.mean() * np.mean((self.one @ criterion.factor) ** 2)
            if added > 0:
                return ROUNDING - float(
                    np.logaddexp(-log_bound, np.log(added) - criterion.log_scale)
                )
        return log_bound

    def is_sharp(self, criterion: Criterion, blocks: Blocks) -> bool:
        """Whether `lowered` is all that the relaxation has to give."""
        if self.one is None:
            return False
        equal, only_one = np.ptp(blocks.sizes) == 0, self.size == 1
        if isinstance(criterion, Determinant):
            return bool(equal or only_one)
        return bool(isinstance(criterion, Linear) and equal and only_one)


def _shared(rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """The combinations of the orthonormal columns of `rows` that those of `functions` span."""
    columns, sizes, _ = np.linalg.svd(functions, full_matrices=False)
    columns = columns[:, sizes > SINGULAR**0.5 * sizes[0]]
    _, misses, axes = np.linalg.svd(rows - columns @ (columns.T @ rows), full_matrices=False)
    return axes[misses <= _CONSTANT].T
