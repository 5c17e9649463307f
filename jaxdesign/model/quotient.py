"""The polynomials on one piece, in a basis of products of its own free variables.

Linear equalities are solved for some of the variables, a variable with k levels keeps only
T₀, …, T_{k−1}, and a category has the contrasts of the labels that the piece allows. So a face of
a union costs what its own dimension does.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jaxdesign.algebra import series
from jaxdesign.algebra.exact import solve_linear, unit
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import Ring, Series
from jaxdesign.geometry.multipliers import Multiplier
from jaxdesign.geometry.piece import Piece
from jaxdesign.model.instance import Instance, mean_rows
from jaxdesign.spec import rounding
from jaxdesign.spec.polynomial import Terms

# More levels than this are treated as their range: no affordable degree could tell them from it.
_FEW_LEVELS = 12


class Quotient:
    """With m inequalities in n variables, the factors that are >= 0 on the piece are numbered:

    j < m            inequality j, over its largest coefficient in z
    m + i            (zᵢ − low)(high − zᵢ), for the piece's proved box
    m + (g + 1)n + i (zᵢ − lg)(zᵢ − lg₊₁), for the neighbouring levels g and g + 1 of axis i
    """

    def __init__(self, piece: Piece, frame: Frame, labels: np.ndarray) -> None:
        self.piece, self.frame, self.labels = piece, frame, labels
        # The labels that each category keeps, and the levels of the other variables, in z.
        self._allowed = {i: np.array(piece.levels[i], int) for i in np.flatnonzero(labels).tolist()}
        self._few = {
            axis: tuple(map(self.level, [axis] * len(own), range(len(own))))
            for axis, own in piece.levels.items()
            if not labels[axis] and len(own) <= _FEW_LEVELS
        }
        tables = {axis: series.contrast_table(len(own)) for axis, own in self._allowed.items()}
        self.ring = Ring(tables | {i: series.level_table(own) for i, own in self._few.items()})
        shifted = [frame.shift(h) for h in piece.equalities]
        self.solved, rest = solve_linear(shifted, set(piece.levels))
        self.equalities = [unit(h) for h in rest]  # those that are left

    @cached_property
    def highest(self) -> np.ndarray:
        """The highest order that each axis has."""
        highest = np.full(len(self.labels), np.iinfo(np.int16).max)
        highest[list(self.solved)] = 0
        for axis, own in (self._allowed | self._few).items():
            highest[axis] = len(own) - 1
        return highest

    def level(self, axis: int, index: int) -> Fraction:
        """One of the piece's levels, in z."""
        meant = rounding.meant(self.piece.part.levels[axis], self.piece.levels[axis][index])
        return (meant - Fraction(self.frame.centre[axis])) / Fraction(self.frame.half[axis])

    def reduced(self, polynomials: Series) -> Series:
        """Polynomials in the products of the whole space, written in those of the piece."""
        elements = polynomials.elements.copy()
        changed = elements.max(axis=0, initial=0) > self.highest
        for axis, own in self._allowed.items():
            changed[axis] = len(own) < self.labels[axis]
        # A fixed variable only scales each element, and a face has many of those.
        scales, fixed = np.ones(len(elements)), self._fixed
        for axis in (axis for axis in fixed if changed[axis]):
            table = np.polynomial.chebyshev.chebvander(fixed[axis], elements[:, axis].max())
            scales, changed[axis] = scales * table[0, elements[:, axis]], False
            elements[:, axis] = 0
        rows = np.arange(len(elements))
        images = Series.of(rows, elements * ~changed, scales, len(rows))
        for axis in np.flatnonzero(changed).tolist():
            orders = elements[:, axis]
            images = self.ring.times(
                images, rows, self._images(axis, int(orders.max(initial=0))), orders
            )
        return images.mixed(polynomials.coefficients)

    def of_terms(self, polynomials: Sequence[Terms]) -> Series:
        """Polynomials in z, written in the products of the piece."""
        return self.reduced(Series.of_terms(polynomials, self.labels))

    def means(self, instance: Instance) -> Series:
        """The polynomials that have required means, as the instance scales them."""
        rows = mean_rows(instance.statement, instance.parameters)
        return self.of_terms([unit(self.frame.shift(terms)) for terms, _ in rows])

    def multipliers(self, multipliers: Sequence[Multiplier]) -> Series:
        """Products of factors."""
        used = sorted({j for one in multipliers for j in one})
        one = {(0,) * len(self.labels): Fraction(1)}
        factors, depth = (
            self.of_terms([*map(self.factor, used), one]),
            max(map(len, multipliers), default=0),
        )
        rows = np.full((len(multipliers), max(depth, 1)), len(used))
        for row, multiplier in zip(rows, multipliers, strict=True):
            row[: len(multiplier)] = np.searchsorted(used, multiplier)
        products = factors.take(rows[:, 0])
        for column in rows.T[1:]:
            products = self.ring.times(products, np.arange(len(rows)), factors, column)
        return products

    def localised(
        self, multipliers: Series, g: np.ndarray, basis: Series, a: np.ndarray, b: np.ndarray
    ) -> Series:
        """The entries multipliers[g]·basis[a]·basis[b] of localizing matrices."""
        pairs, which = np.unique(a * basis.height + b, return_inverse=True)
        first, second = np.divmod(pairs, basis.height)
        return self.ring.times(multipliers, g, self.ring.times(basis, first, basis, second), which)

    def factor(self, number: int) -> Terms:
        """One factor, in z. It raises IndexError if the piece has no such factor."""
        m, n = len(self.piece.inequalities), len(self.labels)
        if number < m:
            return unit(self.frame.shift(self.piece.inequalities[number]))
        gap, axis = divmod(number - m, n)
        if gap and axis in self.piece.levels:
            sign, low, high = 1, self.level(axis, gap - 1), self.level(axis, gap)
        elif not gap and self.piece.enclosure.proved:
            centre, half = Fraction(self.frame.centre[axis]), Fraction(self.frame.half[axis])
            ends = self.piece.enclosure.low[axis], self.piece.enclosure.high[axis]
            sign, (low, high) = -1, ((Fraction(end) - centre) / half for end in ends)
        else:
            raise IndexError(number)
        if self.labels[axis]:
            raise IndexError(number)
        powers = (tuple(k * (i == axis) for i in range(n)) for k in range(3))
        values = sign * low * high, -sign * (low + high), Fraction(sign)
        return {e: c for e, c in zip(powers, values, strict=True) if c}

    def values(self, elements: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The piece's products at its own points, shape (ℓ, M)."""
        z, counts, n = z.copy(), np.zeros_like(self.labels), len(self.labels)
        for axis, own in self._allowed.items():
            label = np.rint(self.frame.outward(z)[:, axis])
            z[:, axis], counts[axis] = np.searchsorted(own, label), len(own)
        return ProductBasis.of(elements, counts, Frame(np.zeros(n), np.ones(n)))(z)

    def sizes(self, elements: np.ndarray) -> np.ndarray:
        """A bound on each of the piece's products: |Tⱼ| <= 1 and |hₐ| <= √k."""
        axes, counts = list(self._allowed), [len(own) for own in self._allowed.values()]
        return np.where(elements[:, axes], np.sqrt(counts), 1.0).prod(axis=1)

    @cached_property
    def _fixed(self) -> dict[int, float]:
        constants = {i: h for i, h in self.solved.items() if not any(map(any, h))}
        fixed = {axis: float(sum(terms.values())) for axis, terms in constants.items()}
        return fixed | {axis: float(own[0]) for axis, own in self._few.items() if len(own) == 1}

    def _images(self, axis: int, top: int) -> Series:
        """The whole space's functions 0, …, top of one axis."""
        if axis in self.solved:
            one = {(0,) * len(self.labels): Fraction(1)}
            images = self.of_terms([one, self.solved[axis]])
            for k in range(2, top + 1):  # T_k = 2 T₁ T_{k−1} − T_{k−2}
                product = self.ring.times(images, np.array([1]), images, np.array([k - 1]))
                step = np.eye(k + 1)
                step[k, [k, k - 2]] = 2.0, -1.0
                images = Series.join([images, product]).mixed(step)
            return images
        if axis in self._few:
            table = series.on_levels(self._few[axis], top + 1)
        else:
            own = self._allowed[axis]
            whole = series.contrast_values(int(self.labels[axis]))[own]
            table = whole.T @ series.contrast_values(len(own)) / len(own)
        elements = np.arange(table.shape[1])[:, None] * (np.arange(len(self.labels)) == axis)
        return Series(elements.astype(np.int16), sp.csr_array(table))
