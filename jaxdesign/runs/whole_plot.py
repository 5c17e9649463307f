"""The part of a model that blocks take information from, and what that costs in closed form.

In a block of k runs it keeps the share 1 − c = 1 / (1 + ηk).
"""

from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria.base import SINGULAR, Criterion
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.power import Linear
from jaxdesign.model.candidates import Candidates
from jaxdesign.model.fitting import is_free, product_basis
from jaxdesign.model.survey import Survey, sample_for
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
        """On a mixture, x + y + z counts as 1, and x·T + y·T + z·T as T."""
        instance = survey.instance
        products = product_basis(instance.statement, instance.parameters, instance.domain.frame)
        model, every = _determining_values(survey, products)
        rows, sizes, axes = np.linalg.svd(model, full_matrices=False)
        if len(sizes) < model.shape[1] or sizes[-1] <= SINGULAR * sizes[0]:
            return cls(np.zeros((model.shape[1], 0)), None)  # These values would prove nothing.
        to_b, uses = axes.T / sizes, products.orders > 0
        easy = uses if hard is None else uses & ~hard
        ones = every[:, ~uses.any(axis=1)]
        one = to_b @ (rows.T @ ones[:, 0]) if _shared(rows, ones).size else None
        return cls(np.linalg.qr(to_b @ _shared(rows, every[:, ~easy.any(axis=1)]))[0], one)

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


def _determining_values(survey: Survey, products: ProductBasis) -> tuple[np.ndarray, np.ndarray]:
    """Values of b and of the products, with just the linear relations that they have on the space.

    Where nothing ties the products, their coefficients are such values. Random points can miss a
    combination of labels, so with categories the clouds are not enough.
    """
    instance, z = survey.instance, np.concatenate(survey.clouds)
    basis, span = instance.regressors.basis, instance.regressors.span
    same = isinstance(basis, ProductBasis) and np.array_equal(basis.orders, products.orders)
    if same and is_free(instance.domain, products):
        return span, np.eye(len(span))
    if products.labels.any() and not isinstance(survey, Candidates):
        z = np.vstack([z, sample_for(instance.source, products, np.random.default_rng(0))])
    return instance.regressors(z), products(z)


def _shared(rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """The combinations of the orthonormal columns of `rows` that those of `functions` span."""
    columns, sizes, _ = np.linalg.svd(functions, full_matrices=False)
    columns = columns[:, sizes > SINGULAR**0.5 * sizes[0]]
    _, misses, axes = np.linalg.svd(rows - columns @ (columns.T @ rows), full_matrices=False)
    return axes[misses <= _CONSTANT].T
