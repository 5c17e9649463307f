"""Stacks of sparse polynomials in a basis of products, and their multiplication.

An element of the basis is a row of orders, one for each axis, as in `products`. Elements multiply
axis by axis: Tₐ·Tᵦ = (T_{a+b} + T_{|a−b|}) / 2, unless the axis has a table of its own.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from jaxdesign.algebra.products import helmert
from jaxdesign.spec.polynomial import Terms

# A mean of three contrasts is 0 or at least 1 / labels, so anything below this is rounding.
_ZERO = 1e-12

Table = Any  # sparse (k², k): row a·k + b has the product of the functions a and b


class Series(NamedTuple):
    """One polynomial in each row of `coefficients`."""

    elements: np.ndarray  # (M, n), distinct
    coefficients: Any  # sparse (count, M)

    @classmethod
    def of(cls, rows: Any, elements: Any, values: Any, count: int) -> "Series":
        """From terms, each with its row, its element and its coefficient. Like ones add up."""
        distinct, columns = unique_rows(elements)
        matrix = sp.csr_array((values, (rows, columns)), shape=(count, len(distinct)), dtype=float)
        matrix.eliminate_zeros()
        return cls(distinct, matrix)

    @classmethod
    def of_elements(cls, elements: np.ndarray) -> "Series":
        return cls.of(np.arange(len(elements)), elements, np.ones(len(elements)), len(elements))

    @classmethod
    def of_terms(cls, polynomials: Sequence[Terms], labels: np.ndarray) -> "Series":
        """Powers become Chebyshev polynomials. The exponent of a category is its contrast's."""
        rows, elements, values = [], [], []
        for row, terms in enumerate(polynomials):
            for exponent, coefficient in terms.items():
                parts = [(exponent, float(coefficient))]
                for axis, power in enumerate(exponent):
                    if power > 1 and not labels[axis]:
                        parts = [
                            ((*e[:axis], order, *e[axis + 1 :]), c * _power(power)[order])
                            for e, c in parts
                            for order in range(power, -1, -2)
                        ]
                rows += [row] * len(parts)
                elements += [e for e, _ in parts]
                values += [c for _, c in parts]
        return cls.of(rows, np.reshape(elements, (-1, len(labels))), values, len(polynomials))

    @classmethod
    def join(cls, stacks: Sequence["Series"]) -> "Series":
        """One stack after another."""
        distinct, columns = unique_rows(np.concatenate([stack.elements for stack in stacks]))
        apart = sp.block_diag([stack.coefficients for stack in stacks], format="csr")
        return cls(distinct, sp.csr_array(apart @ selection(columns, len(distinct))))

    @property
    def height(self) -> int:
        """How many polynomials there are."""
        return self.coefficients.shape[0]

    def take(self, rows: Any) -> "Series":
        return self._replace(coefficients=self.coefficients[np.asarray(rows, int)])

    def mixed(self, matrix: Any) -> "Series":
        """The combinations of the polynomials that the rows of a matrix give."""
        return self._replace(coefficients=sp.csr_array(sp.csr_array(matrix) @ self.coefficients))

    def support(self, row: int) -> np.ndarray:
        """The elements of one polynomial."""
        start, end = self.coefficients.indptr[row : row + 2]
        return self.elements[self.coefficients.indices[start:end]]

    def on(self, elements: np.ndarray) -> Any:
        """The coefficients on these elements. Those on any other are dropped."""
        return self.coefficients @ selection(positions(self.elements, elements), len(elements))


class Ring(NamedTuple):
    """The polynomials on a space in which the axes with `tables` take few values."""

    tables: Mapping[int, Table]

    def times(self, left: Series, i: np.ndarray, right: Series, j: np.ndarray) -> Series:
        """The products of the polynomials left[i] and right[j], pair by pair."""
        a, b = left.coefficients, right.coefficients
        widths = np.diff(b.indptr)[j]
        rows, places = ragged(np.diff(a.indptr)[i] * widths)
        first = a.indptr[i][rows] + places // widths[rows]
        second = b.indptr[j][rows] + places % widths[rows]
        keys = a.indices[first].astype(np.int64) * b.shape[1] + b.indices[second]
        pairs, columns = np.unique(keys, return_inverse=True)
        mix = sp.csr_array((a.data[first] * b.data[second], (rows, columns)), (len(i), len(pairs)))
        one, other = np.divmod(pairs, max(b.shape[1], 1))
        return self._of_elements(left.elements[one], right.elements[other]).mixed(mix)

    def _of_elements(self, left: np.ndarray, right: np.ndarray) -> Series:
        rows, elements, values = np.arange(len(left)), left + right, np.ones(len(left))
        for axis in np.flatnonzero(((left > 0) & (right > 0)).any(axis=0)).tolist():
            a, b = left[rows, axis].astype(int), right[rows, axis].astype(int)
            table = self.tables.get(axis)
            table = _chebyshev_table(int(max(a.max(), b.max())) + 1) if table is None else table
            keys = a * round(table.shape[0] ** 0.5) + b
            terms, places = ragged(np.diff(table.indptr)[keys])
            entries = table.indptr[keys][terms] + places
            rows, elements, values = rows[terms], elements[terms], values[terms]
            elements[:, axis], values = table.indices[entries], values * table.data[entries]
        return Series.of(rows, elements, values, len(left))


@lru_cache(maxsize=256)
def contrast_table(count: int) -> Table:
    """Contrasts are orthonormal, so the coefficient of h_c in hₐ·hᵦ is the mean of all three."""
    h = contrast_values(count)
    table = (h[:, :, None] * h[:, None]).reshape(count, -1).T @ h / count
    return sp.csr_array(table * (np.abs(table) > _ZERO))


def contrast_values(count: int) -> np.ndarray:
    """1, h₁, h₂, … in the columns, with a row for each label."""
    label, order = np.arange(count)[:, None], np.arange(1, count)
    return np.column_stack([np.ones(count), helmert(label, order, count)])


@lru_cache(maxsize=256)
def level_table(levels: tuple[Fraction, ...]) -> Table:
    """That of T₀, …, T_{k−1} on k levels."""
    k = len(levels)
    return sp.csr_array(_chebyshev_table(k) @ on_levels(levels, 2 * k - 1))


@lru_cache(maxsize=256)
def on_levels(levels: tuple[Fraction, ...], count: int) -> np.ndarray:
    """Row j has Tⱼ on k levels as a combination of T₀, …, T_{k−1}. It is divided out exactly."""
    zeros, table = chebyshev.chebfromroots(np.array(levels)), np.zeros((count, len(levels)))
    for order, row in enumerate(table):
        rest = chebyshev.chebdiv(np.array([Fraction(0)] * order + [Fraction(1)]), zeros)[1]
        row[: len(rest)] = rest
    return table


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For lists of these lengths laid end to end: each item's list, and its place there."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def upper_pairs(sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix, row and column of each entry in the upper triangles of these sizes."""
    matrices, rows = ragged(np.array(sizes, int))
    owners, places = ragged(np.array(sizes, int)[matrices] - rows)
    return matrices[owners], rows[owners], rows[owners] + places


def unique_rows(elements: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, with the row of zeros first if it is there; and where each row went."""
    elements = np.ascontiguousarray(elements, np.int16)
    keys = elements.view(f"S{2 * elements.shape[1]}")[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return elements[first], inverse


def positions(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The index of each row among the others, or -1."""
    distinct, inverse = unique_rows(np.concatenate([among, rows]))
    found = np.full(len(distinct), -1)
    found[inverse[: len(among)]] = np.arange(len(among))
    return found[inverse[len(among) :]]


def selection(columns: np.ndarray, width: int) -> Any:
    """The sparse matrix with a 1 in each row's column, or nothing where that is -1."""
    rows = np.flatnonzero(columns >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), width))


@lru_cache(maxsize=64)
def _chebyshev_table(size: int) -> Table:
    a, b = np.divmod(np.arange(size**2), size)
    entries = np.tile(np.arange(size**2), 2), np.r_[a + b, np.abs(a - b)]
    return sp.csr_array((np.full(2 * size**2, 0.5), entries), shape=(size**2, 2 * size - 1))


@lru_cache(maxsize=512)
def _power(power: int) -> np.ndarray:
    """The coefficients of z^power. None is negative, so nothing cancels."""
    return chebyshev.poly2cheb(np.eye(power + 1)[power])
