"""A basis of products of functions of one variable each, as many as the model needs and no more.

A numeric variable brings the Chebyshev polynomials T₁, T₂, … of its coordinate. A category brings
Helmert's contrasts h₁, h₂, …, which have mean 0 and variance 1 over its k labels:

    hₐ(label) = √(k / (a (a + 1))) · (1 if label < a, −a if label = a, 0 if label > a).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxdesign.algebra.polynomials import Exponent, Frame, gathered_products, graded, lowered


class ProductBasis(NamedTuple):
    """N products. With the order j, an axis contributes Tⱼ or hⱼ, and with 0 nothing. A pytree."""

    orders: np.ndarray  # (N, n)
    labels: np.ndarray  # (n,): how many each category has; 0 for a numeric variable
    frame: Frame  # takes a category's coordinate back to the index of its label
    # What the evaluation needs, in arrays that JAX may trace:
    factors: np.ndarray  # (N, most axes in one product): indices among the `columns`
    powers: np.ndarray  # 0, 1, …, the highest order of a numeric variable
    contrasts: np.ndarray  # (C, 2): the axis and the order of each contrast

    @classmethod
    def of(cls, orders: Any, labels: np.ndarray, frame: Frame) -> "ProductBasis":
        orders, n = np.array(orders, int), len(labels)
        powers = np.arange(orders[:, labels == 0].max(initial=1) + 1)
        contrasts = np.array([(i, a) for i in range(n) for a in range(1, labels[i])], int)
        counts = np.maximum(labels - 1, 0)
        before = np.where(
            labels, n * len(powers) + np.cumsum(counts) - counts - 1, np.arange(n) * len(powers)
        )
        # Column 0 is T₀ = 1, which pads the products of fewer factors.
        columns = np.sort(np.where(orders, before + orders, 0), axis=1)
        depth = max(1, int(np.count_nonzero(orders, axis=1).max()))
        return cls(orders, labels, frame, columns[:, -depth:], powers, contrasts.reshape(-1, 2))

    @classmethod
    def dividing(cls, tops: Iterable[Exponent], labels: np.ndarray, frame: Frame) -> "ProductBasis":
        """The basis of all that divides one of these products. It is closed under derivatives."""
        return cls.of(divisors(tops, labels), labels, frame)

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each product, in which a category counts as 1."""
        return np.where(self.labels, self.orders > 0, self.orders).sum(axis=1)

    @property
    def degree(self) -> int:
        return max(1, int(self.degrees.max()))

    @property
    def numeric_degree(self) -> int:
        """The highest degree in the variables that are not categories."""
        return int(self.orders[:, self.labels == 0].sum(axis=1).max())

    def columns(self, z: Any, xp: Any = np) -> Any:
        """Every function of one variable, at points of shape (ℓ, n)."""
        table = [xp.ones_like(z), z]
        for _ in range(2, len(self.powers)):
            table.append(2 * z * table[-1] - table[-2])
        numeric = xp.stack(table, axis=2).reshape(len(z), z.shape[1] * len(table))
        if not len(self.contrasts):
            return numeric
        axes, orders = self.contrasts.T
        label = xp.rint(self.frame.outward(z))[:, axes]
        return xp.concatenate([numeric, helmert(label, orders, self.labels[axes], xp)], axis=1)

    def __call__(self, z: Any, xp: Any = np) -> Any:
        """Values of shape (ℓ, N) at points of shape (ℓ, n)."""
        return gathered_products(self.columns(z, xp), self.factors, xp)

    def derivatives(self) -> Any:
        """The sparse (N, n·N) matrix that takes values to slopes, one axis after another.

        Tⱼ′ = 2j (Tⱼ₋₁ + Tⱼ₋₃ + …), where T₀ counts half. A category has no slope.
        """
        size, n = self.orders.shape
        position = {orders: row for row, orders in enumerate(map(tuple, self.orders.tolist()))}
        entries = [(0, 0, 0.0)]
        for row, axis in np.argwhere(self.orders * (self.labels == 0)).tolist():
            orders = self.orders[row].tolist()
            top = orders[axis]
            for orders[axis] in range(top - 1, -1, -2):
                weight = top * (2.0 if orders[axis] else 1.0)
                entries.append((position[tuple(orders)], axis * size + row, weight))
        rows, columns, weights = zip(*entries, strict=True)
        return sp.csr_array((weights, (rows, columns)), shape=(size, n * size))


def helmert(label: Any, order: Any, count: Any, xp: Any = np) -> Any:
    """The contrast of an order, among `count` labels, at the index of a label."""
    pattern = (label < order) - order * (label == order)
    return pattern * xp.sqrt(count / (order * (order + 1)))


def divisors(tops: Iterable[Exponent], labels: np.ndarray) -> list[Exponent]:
    """The orders of all that divides one of these products, graded. Only 1 divides a contrast."""
    found, todo = {(0,) * len(labels)}, list(tops)
    while todo:
        if (orders := todo.pop()) not in found:
            found.add(orders)
            todo += [
                (*orders[:axis], 0, *orders[axis + 1 :]) if labels[axis] else lowered(orders, axis)
                for axis, order in enumerate(orders)
                if order
            ]
    return sorted(found, key=graded)
