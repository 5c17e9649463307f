"""Making a proof by subdivision: the cells with the highest levels are halved first.

It can stop at any time with a bound. Where the polynomial is really above the goal, the highest
cells close in on the points that show it.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from jaxdesign.algebra.basis import Basis
from jaxdesign.geometry.piece import Piece
from jaxdesign.geometry.slices import Cells, free_axes
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.survey import Survey
from jaxdesign.proof.cells import LEAF, CellProof, Expansion, layout
from jaxdesign.proof.certificate import Bound, least_bound, lifted_root
from jaxdesign.proof.inequality import PROVERS_CAUTION, Inequality
from jaxdesign.proof.prover import log_estimate
from jaxdesign.proof.tightening import Terms, inherited
from jaxdesign.solver.run import Budget

# A round halves cells with so many coefficients in all, which takes some tens of milliseconds.
_ROUND, _MOST_HALVED = 2**21, 2048
# A saved design with more cells is over 10 MB.
_MOST_CELLS = 600_000
# Nominal seconds: of a round, and of each open cell in it.
_ROUND_SECONDS, _SORT_SECONDS = 3e-3, 3e-7
_VALUE_SECONDS = 3e-8  # of one polynomial of the basis at one point
# Where no axis shows an excess, the widest is halved.
_LEAST_EXCESS = 1e-10
# No more is gained below this width: the excess over the true maximum is rounding.
_NARROWEST = 1e-9


class _Judged(NamedTuple):
    """Leaves, with what is known of each."""

    numbers: np.ndarray  # in the order in which the cells were made
    cells: Cells
    levels: np.ndarray
    multipliers: sp.csr_array  # as in `CellProof`. Few constraints cut any one cell.
    places: np.ndarray  # the best axis to halve each across, or LEAF if none would help
    peaks: np.ndarray  # (ℓ, k): about where the polynomial is highest

    @classmethod
    def join(cls, several: list["_Judged"]) -> "_Judged":
        numbers, cells, levels, multipliers, places, peaks = zip(*several, strict=True)
        first, last = np.concatenate(numbers), map(np.concatenate, (places, peaks))
        stacked = sp.vstack(multipliers, format="csr")
        return cls(first, Cells.join(cells), np.concatenate(levels), stacked, *last)

    def take(self, rows: np.ndarray) -> "_Judged":
        return _Judged(self.numbers[rows], self.cells.take(rows), *(x[rows] for x in self[2:]))


class _Tree:
    """The cells of one piece. `open` are the leaves that were above the goal when last asked."""

    def __init__(self, terms: Terms, goal: float, budget: Budget) -> None:
        self._terms, self.expansion = terms, terms.expansion
        self.count, self._closed, self._closed_level = 0, list[_Judged](), -np.inf
        self._halved: list[tuple[np.ndarray, np.ndarray]] = []  # numbers and places, by round
        whole = self.expansion.slices.whole
        self.open = self._judged(whole, np.zeros((whole.size, *terms.shape)), goal, budget)

    @property
    def level(self) -> float:
        return max(self._closed_level, self.open.levels.max(initial=-np.inf))

    def close(self, goal: float) -> None:
        done = (self.open.levels <= goal) | (self.open.places == LEAF)
        if done.any():
            self._closed.append(self.open.take(done))
            self._closed_level = max(self._closed_level, self._closed[-1].levels.max())
            self.open = self.open.take(~done)

    def refine(self, goal: float, budget: Budget) -> None:
        most = int(np.clip(_ROUND // self.expansion.size, 1, _MOST_HALVED))
        order = np.argsort(-self.open.levels, kind="stable")
        chosen = self.open.take(order[:most])
        self._halved.append((chosen.numbers, chosen.places))
        halves = self.expansion.slices.halves(chosen.cells, chosen.places)
        theirs = chosen.multipliers.toarray().reshape(len(chosen.places), *self._terms.shape)
        fresh = self._judged(halves, inherited(theirs, chosen.places), goal, budget)
        self.open = _Judged.join([self.open.take(order[most:]), fresh])
        budget.work += _ROUND_SECONDS + _SORT_SECONDS * len(order)

    def proof(self, nodes: np.ndarray) -> CellProof:
        """The tree, in the order of depth."""
        slices, places = self.expansion.slices, np.full(self.count, LEAF)
        lower, made = np.zeros(self.count, int), len(slices.origins)
        for numbers, own in self._halved:
            places[numbers], lower[numbers] = own, made + 2 * np.arange(len(numbers))
            made += 2 * len(numbers)
        layers = [np.arange(len(slices.origins))]
        while len(halved := layers[-1][places[layers[-1]] != LEAF]):
            layers.append((lower[halved, None] + np.arange(2)).ravel())
        order, leaves = np.concatenate(layers), _Judged.join([*self._closed, self.open])
        rows = np.zeros(self.count, int)
        rows[leaves.numbers] = np.arange(len(leaves.numbers))
        multipliers = leaves.multipliers[rows[order[places[order] == LEAF]]]
        return CellProof(slices.axes, places[order], multipliers, nodes)

    def _judged(self, cells: Cells, start: np.ndarray, goal: float, budget: Budget) -> _Judged:
        """New cells, with multipliers no worse than `start`."""
        levels, multipliers, centres, excesses = self._terms.tightened(cells, start, goal, budget)
        widths = cells.high - cells.low
        scores = np.where(widths > _NARROWEST, excesses + _LEAST_EXCESS * widths**2, 0.0)
        places = np.where(scores.any(axis=1), scores.argmax(axis=1), LEAF)
        numbers, self.count = self.count + np.arange(cells.size), self.count + cells.size
        levels = np.nan_to_num(levels, nan=np.inf, posinf=np.inf)
        sparse = sp.csr_array(multipliers.reshape(cells.size, -1))
        return _Judged(numbers, cells, levels, sparse, places, cells.low + widths * centres)


class Subdivision:
    """The proof that a polynomial stays below a goal, on all the pieces of a space."""

    def __init__(
        self,
        survey: Survey,
        axes: list[tuple[int, ...]],
        polynomial: Christoffel,
        goal: float,
        budget: Budget,
    ) -> None:
        """`axes` are those of `suitable_axes`. The goal may be raised at any time."""
        instance, (root, multipliers) = survey.instance, polynomial
        signed = np.where(instance.means.is_equality, multipliers, np.maximum(multipliers, 0.0))
        self._survey, self._dual, self._multipliers = survey, root @ root.T, signed
        self.polynomial, self.goal, self._trees = polynomial, goal, list[_Tree]()
        self.work = 0.0  # the nominal seconds of all its rounds
        inequality = Inequality(instance, goal, lifted_root(self._dual), signed, PROVERS_CAUTION)
        for piece, own in zip(instance.domain.pieces, axes, strict=True):
            expansion = Expansion.of(inequality, piece, own)
            assert expansion is not None
            self._trees.append(_Tree(Terms(expansion, piece), goal, budget))
            values = expansion.heights.coefficients.size * len(instance.regressors.span)
            budget.work += _ROUND_SECONDS + _VALUE_SECONDS * values

    @property
    def level(self) -> float:
        """What is proved so far."""
        return max(tree.level for tree in self._trees)

    @property
    def log_bound(self) -> float:
        """About that of `prove`."""
        return log_estimate(self._survey.instance, self.level, self._dual)

    @property
    def rounding(self) -> float:
        """The allowance that every level includes, however small its cell."""
        return max(float(tree.expansion.heights.errors.max()) for tree in self._trees)

    @property
    def cells(self) -> int:
        return sum(tree.count for tree in self._trees)

    def refine(self, budget: Budget) -> bool:
        """Halve the highest cells. False if there is nothing more to do."""
        for tree in self._trees:
            tree.close(self.goal)
        tree = max(self._trees, key=lambda one: one.open.levels.max(initial=-np.inf))
        if not tree.open.cells.size or self.cells > _MOST_CELLS or self.level == np.inf:
            return False
        before = budget.work
        tree.refine(self.goal, budget)
        self.work += budget.work - before
        return True

    def suspects(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """A point in each of the highest cells, which may be just outside; and their pieces."""
        points, parts = [], []
        for part, tree in enumerate(self._trees):
            top = tree.open.take(np.argsort(-tree.open.levels, kind="stable")[:most])
            local = tree.expansion.slices.points(top.cells.slices, top.peaks)
            points.append(self._survey.instance.regions[part].frame.outward(local))
            parts.append(np.full(len(local), part))
        return np.concatenate(points), np.concatenate(parts)

    def prove(self) -> Bound:
        """A certificate, and the bound that the independent check gives for it."""
        proofs = [tree.proof(self._nodes(part)) for part, tree in enumerate(self._trees)]
        return least_bound(self._survey.instance, self._dual, self._multipliers, proofs)

    def _nodes(self, part: int) -> np.ndarray:
        """Points of the cloud that determine the polynomials of an adapted basis's degree."""
        instance, cloud = self._survey.instance, self._survey.clouds[part]
        if not isinstance(basis := instance.regressors.basis, Basis):
            return cloud[:0]
        local = instance.regions[part].frame.inward(cloud)
        values = Basis.orthonormal(local, basis.degree)(local)
        return cloud[sl.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]]]


def suitable_axes(survey: Survey) -> list[tuple[int, ...]] | None:
    """The axes to divide on each piece; None if some piece has too many, or no proved box."""
    found = [_axes(survey, piece) for piece in survey.instance.domain.pieces]
    return None if None in found else [axes for axes in found if axes is not None]


def _axes(survey: Survey, piece: Piece) -> tuple[int, ...] | None:
    """Few levels cost less as slices than as an axis, with its 2d + 1 coefficients."""
    instance, free = survey.instance, free_axes(piece)
    counts = {axis: len(own) for axis, own in piece.levels.items()}
    for few in (2 * instance.degree + 1, np.inf):
        axes = tuple(
            a for a in free if not instance.domain.labels[a] and counts.get(a, np.inf) >= few
        )
        if layout(instance, piece, axes):
            return axes
    return None
