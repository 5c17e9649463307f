"""Ascent along one axis at a time, for a model in a basis of products.

With ψ = r·φₖ(t) on the axis, for the product r of the other factors, ψᵀWψ is a quadratic form in
the few φₖ(t). So every level of the axis, or a grid of its range, is tried at little cost. That
crosses the valleys which stop a gradient, and is the only way to change a level or a label.
"""

import numpy as np

from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algebra.series import positions
from jaxdesign.geometry.region import ON_BOUNDARY
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.spec.rounding import nearest

_SWEEPS = 6
# A range is tried at this many points for each order, and then twice again around the best.
_POINTS_PER_ORDER, _ZOOMS = 4, 3
# Of more levels than this, only so many are tried at a time, and then those around the best.
_MOST_LEVELS = 33
# A move must gain more than rounding could, or ties would be traded for ever.
_GAIN = 1e-11


def sweep(
    instance: Instance, polynomial: Christoffel, part: int, z: np.ndarray, doubt: float = 0.0
) -> np.ndarray:
    """Points of one piece, moved along its axes with levels and its plain ranges.

    Of maxima whose heights differ by less than about `doubt`, the nearest is taken. Otherwise the
    error of an inexact polynomial would send all the points to a few of its many equal maxima.
    """
    basis, piece = instance.regressors.basis, instance.domain.pieces[part]
    assert isinstance(basis, ProductBasis)
    # A linear equality lets no variable move alone.
    held = set().union(*(axes_of(h) for h in piece.equalities if max(map(sum, h)) == 1))
    z = _traded(instance, polynomial, part, z, sorted(held & piece.levels.keys()))
    factor = instance.regressors.span @ polynomial.root
    form, todo, plain = factor @ factor.T, np.arange(len(z)), piece.region.split().plain
    axes = [
        _Axis(instance, part, i, plain[i])
        for i in range(z.shape[1])
        if plain[i] or (i in piece.levels and i not in held)
    ]
    axes = [axis for axis in axes if axis.values[0] < axis.values[-1]]
    values = basis(z)
    pull = values @ form
    for _ in range(_SWEEPS):
        moved = np.zeros(len(z), bool)
        for axis in axes:
            t, own = axis.best(polynomial, form, z[todo], values[todo], pull[todo], doubt)
            changed = t != z[todo, axis.index]
            rows, cells = todo[changed], np.ix_(todo[changed], axis.rows)
            pull[rows] += (own[changed] - values[cells]) @ form[axis.rows]
            z[rows, axis.index], values[cells], moved[rows] = t[changed], own[changed], True
        if not len(todo := np.flatnonzero(moved)):
            break
    return z


def _traded(
    instance: Instance, polynomial: Christoffel, part: int, z: np.ndarray, axes: list[int]
) -> np.ndarray:
    """A copy of the points, in which each axis has traded its value with its best partner."""
    z, region = z.copy(), instance.regions[part]
    for k, axis in enumerate(axes[:-1]):
        partners = np.array(axes[k + 1 :])
        rows, columns = np.nonzero(z[:, partners] != z[:, [axis]])
        trials, others = z[rows], (np.arange(len(rows)), partners[columns])
        trials[:, axis], trials[others] = trials[others], z[rows, axis]
        gains = np.zeros((len(z), len(partners)))
        gains[rows, columns] = polynomial(instance, trials) - polynomial(instance, z)[rows]
        best = (gains.argmax(axis=1)[rows] == columns) & (gains[rows, columns] > _GAIN)
        best[best] = region.violation(trials[best]) <= ON_BOUNDARY
        z[rows[best]] = trials[best]
    return z


class _Axis:
    """The products that hold one axis, and the values that it may take."""

    def __init__(self, instance: Instance, part: int, index: int, plain: bool) -> None:
        basis, frame = instance.regressors.basis, instance.domain.frame
        assert isinstance(basis, ProductBasis)
        self.instance, self.piece = instance, instance.domain.pieces[part]
        self.index, self.plain = index, plain
        self.rows = np.flatnonzero(basis.orders[:, index])
        own = basis.orders[self.rows]
        self.others = positions(own * (np.arange(own.shape[1]) != index), basis.orders)
        top = int(own[:, index].max(initial=1))
        self.kinds = own[:, index, None] == np.arange(1, top + 1)
        alone = Frame(frame.centre[[index]], frame.half[[index]])
        self.functions = ProductBasis.of(
            np.arange(1, top + 1)[:, None], basis.labels[[index]], alone
        )
        self.stepped = index in self.piece.levels
        ends = self.piece.enclosure.low[index], self.piece.enclosure.high[index]
        grid = np.linspace(*ends, _POINTS_PER_ORDER * max(top, 2) + 1)
        self.values = alone.inward(np.array(self.piece.levels.get(index, grid)))

    def best(
        self,
        polynomial: Christoffel,
        form: np.ndarray,
        z: np.ndarray,
        values: np.ndarray,
        pull: np.ndarray,
        doubt: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best coordinate for each point, and the values of the axis's products there."""
        block, others = form[np.ix_(self.rows, self.rows)], values[:, self.others]
        linear = 2 * (others * (pull[:, self.rows] - values[:, self.rows] @ block)) @ self.kinds
        halves = [(others[:, kind] @ block[kind]) * others for kind in self.kinds.T]
        square = np.stack([half @ self.kinds for half in halves], axis=1)

        def heights(t: np.ndarray) -> np.ndarray:
            phi = self.functions(t.reshape(-1, 1)).reshape(*t.shape, -1)
            return ((linear[:, None] + phi @ square) * phi).sum(axis=2) + self._rest(
                polynomial, z, t
            )

        best, rows = z[:, self.index], np.arange(len(z))
        height = heights(best[:, None])[:, 0]
        tried = np.broadcast_to(self._spread(), (len(z), len(self._spread())))
        for zoom in range(1, _ZOOMS + 1):
            found = heights(tried)
            offers = found - doubt * (zoom == 1) * np.abs(tried - best[:, None])
            chosen = rows, offers.argmax(axis=1)
            better = offers[chosen] > np.nan_to_num(height, neginf=-1e300) + _GAIN
            best = np.where(better, tried[chosen], best)
            height = np.where(better, found[chosen], height)
            if self.stepped and len(self.values) <= _MOST_LEVELS:
                break
            tried = self._around(best, zoom)
        return best, others * (self.functions(best[:, None]) @ self.kinds.T)

    def _spread(self) -> np.ndarray:
        many = self.stepped and not self.functions.labels[0] and len(self.values) > _MOST_LEVELS
        last = len(self.values) - 1
        return self.values[np.linspace(0, last, _MOST_LEVELS).astype(int)] if many else self.values

    def _around(self, best: np.ndarray, zoom: int) -> np.ndarray:
        """A finer grid between the neighbours of the best value."""
        count = len(self._spread())
        reach = np.ptp(self.values) / (count - 1) * (2 / (count - 1)) ** (zoom - 1)
        tried = (best[:, None] + np.linspace(-reach, reach, count)).clip(*self.values[[0, -1]])
        return self.values[nearest(self.values, tried)] if self.stepped else tried

    def _rest(self, polynomial: Christoffel, z: np.ndarray, t: np.ndarray) -> np.ndarray | float:
        """The term of the required means, and -inf where a constraint fails."""
        if self.plain and not len(self.instance.means):
            return 0.0
        points = np.repeat(z, t.shape[1], axis=0)
        points[:, self.index] = t.ravel()
        rest = self.instance.means.polynomials.values(points) @ polynomial.multipliers
        if not self.plain:
            rest[self.piece.region.violation(points) > ON_BOUNDARY] = -np.inf
        return rest.reshape(t.shape)
