"""The settings that the search offers in place of a run, as a table of changes to a point.

| change | what it is for |
| --- | --- |
| one coordinate goes to a level, an end or the middle | coordinate exchange |
| it goes to any value, or a little way | an optimum between those |
| a second coordinate then repairs a constraint | moves along a constraint, or within a mixture |
| two coordinates trade their values | from one face of a union to another |
| a group of tied coordinates, or all, are a candidate's | Fedorov's exchange |
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.groups import tied
from jaxdesign.geometry.constraints import plain_bound
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.region import LevelTable
from jaxdesign.recovery.support import Support
from jaxdesign.runs.constraint_stack import ConstraintStack
from jaxdesign.runs.settings import Settings

# The table has this many rows, so that all searches of one shape share a compilation.
LENGTH = 4096
# Of more levels than this, only a few are tried every time, and the others like a range.
_FEW_LEVELS = 12
# A short move is this long in z, evenly in the logarithm. Newton's method does the rest.
_SHORTEST, _LONGEST = 3e-3, 0.5
# The share of the changes that take a candidate's values, without and with constraints.
_JUMPS_FREE, _JUMPS_TIED = 1 / 16, 1 / 2
# An end of a box that was computed stands for a stated one within this distance in z.
_SAME_END = 1e-6


class Changes(NamedTuple):
    """Each field has the shape (changes, n). A coordinate becomes the first that applies of:

    its `value`; its `spare`, if it has that value already; that of its `source`, plus its `shift`.
    """

    value: Any  # NaN for none
    spare: Any
    source: Any
    shift: Any
    slack: Any  # the direction in which a constraint is then repaired

    @classmethod
    def none(cls, count: int, n: int) -> "Changes":
        unset, zero = np.full((count, n), np.nan), np.zeros((count, n))
        return cls(unset, unset.copy(), np.tile(np.arange(n), (count, 1)), zero, zero.copy())


class Grid(NamedTuple):
    """The values that each coordinate can take by itself, in z. A pytree."""

    low: Any
    high: Any
    origin: Any  # of the steps
    spacing: Any  # of the steps, or 0; None if no variable has any
    levels: LevelTable | None  # None if no change can end between two levels

    def nearest(self, z: Any, xp: Any = np) -> Any:
        z = xp.minimum(xp.maximum(z, self.low), self.high)
        if self.spacing is not None:
            count = xp.rint((z - self.origin) / xp.where(self.spacing > 0, self.spacing, 1.0))
            z = xp.where(self.spacing > 0, self.origin + count * self.spacing, z)
        if self.levels is not None:
            z = xp.where(self.levels.offsets > 0, self.levels.nearest(z, xp), z)
        return z


class Limits(NamedTuple):
    """What keeps a changed run in the space. A table needs neither: it only offers its rows."""

    grid: Grid | None
    stack: ConstraintStack | None  # None for a product of ranges and levels

    def apply(self, changes: Changes, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """The point z, (n,), after each change; and whether it is still in the space."""
        wanted = xp.where(xp.abs(changes.value - z) < _SAME_END, changes.spare, changes.value)
        if self.grid is None:
            return wanted, xp.ones(len(wanted), bool)
        moved = xp.where(xp.isnan(wanted), z[changes.source] + changes.shift, wanted)
        return self.repaired(self.grid.nearest(moved, xp), changes.slack, xp)

    def repaired(self, z: Any, slack: Any, xp: Any = np) -> tuple[Any, Any]:
        """Points of the grid after a repair along `slack`; and whether they are in the space."""
        if self.grid is None or self.stack is None:
            return z, xp.ones(len(z), bool)
        if len(self.stack.shared):
            z = self.grid.nearest(self.stack.repaired(z, slack, xp), xp)
        return z, self.stack.holds(z, xp)


class Proposals:
    """Draws tables of changes for one space. Coordinates that are not `moving` only repair."""

    def __init__(self, settings: Settings, moving: np.ndarray | None = None) -> None:
        domain, self._rng = settings.instance.domain, settings.rng
        self._n = n = len(domain.labels)
        self._moving = moving = np.ones(n, bool) if moving is None else moving
        self.limits, self.count = Limits(None, None), LENGTH
        if settings.is_table:
            return
        levels = settings.levels()
        grid = _grid(settings, levels)
        few = (domain.labels > 0) | [0 < len(levels.get(i, ())) <= _FEW_LEVELS for i in range(n)]
        piece, *others = domain.pieces
        stack = (
            ConstraintStack.of(domain) if others or not piece.region.split().plain.all() else None
        )
        self._numeric = (domain.labels == 0) & (grid.low < grid.high)
        self._ranges = np.flatnonzero(self._numeric & ~few & moving)
        self._partners, self._groups = _ties(stack, self._numeric)
        if not any(not few[axis] or self._partners[axis].any() for axis in levels):
            grid = grid._replace(levels=None)
        self.limits, self._grid = Limits(grid, stack), grid
        # For each axis, the few values that are tried every time.
        self.marks = [
            levels[axis] if few[axis] else np.unique(grid.nearest(own[:, None])[:, axis])
            for axis, own in enumerate(_marks(domain, grid, settings.instance.degree))
        ]
        # How many different changes a run has, but for the continuum.
        self.count = sum(len(own) - 1 for own in compress(self.marks, moving))
        self.count += 2 * len(self._ranges)

    def draw(self, candidates: np.ndarray, length: int = LENGTH) -> Changes:
        """Any stretch of the table holds each kind of change, and each coordinate, about evenly."""
        if self.limits.grid is None or not self.count:
            return self.jumps(candidates, length)
        share = _JUMPS_FREE if self.limits.stack is None else _JUMPS_TIED
        jumps = int(share * length) * bool(len(candidates))
        trades = (length - jumps) // 8 * bool(self._partners[self._moving].any())
        rest = length - jumps - trades
        continuous = rest * 2 * len(self._ranges) // self.count
        kinds = [
            self._repairing(*self._to_marks(rest - continuous)),
            self._repairing(*self._within_ranges(continuous)),
            self._trades(trades),
            self.jumps(candidates, jumps),
        ]
        places = [(np.arange(len(kind.value)) + 0.5) / max(len(kind.value), 1) for kind in kinds]
        order = np.argsort(np.concatenate(places), kind="stable")
        return Changes(*(np.concatenate(field)[order] for field in zip(*kinds, strict=True)))

    def jumps(self, candidates: np.ndarray, count: int = LENGTH) -> Changes:
        """Fedorov's exchange alone."""
        values = candidates[self._cycle(len(candidates), count)]
        if self.limits.grid is not None:
            kept = self._groups[self._rng.integers(len(self._groups), size=count)]
            values = np.where(kept & self._moving, values, np.nan)
        return Changes.none(count, self._n)._replace(value=values, spare=values)

    def neighbours(self, z: np.ndarray, count: int) -> Support:
        """What is left in the space of that many changes to each point."""
        moved = (self.limits.apply(self.draw(z, count), point) for point in z)
        return self.placed(np.concatenate([points[inside] for points, inside in moved]))

    def placed(self, z: np.ndarray) -> Support:
        """Points of the space, each with a piece that holds it."""
        if (stack := self.limits.stack) is None:
            return Support.on_part(0, z)
        return Support(z, stack.missed(z).argmin(axis=1), np.zeros(len(z)))

    def _to_marks(self, count: int) -> tuple[Changes, np.ndarray]:
        """With the last mark as the spare, k − 1 changes lead from any of k marks to the others."""
        marks = compress(enumerate(self.marks), self._moving)
        every = [(axis, mark, own[-1]) for axis, own in marks for mark in own[:-1]]
        count *= bool(every)
        axes, values, spares = np.reshape(every, (-1, 3))[self._cycle(len(every), count)].T
        changes, cells = Changes.none(count, self._n), (np.arange(count), axes.astype(int))
        changes.value[cells], changes.spare[cells] = values, spares
        return changes, cells[1]

    def _within_ranges(self, count: int) -> tuple[Changes, np.ndarray]:
        rng, changes = self._rng, Changes.none(count, self._n)
        axes, anywhere = (
            self._ranges[self._cycle(len(self._ranges), count)],
            rng.random(count) < 0.3,
        )
        values = rng.uniform(self._grid.low[axes], self._grid.high[axes])
        lengths = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random(count)
        if self._grid.spacing is not None:
            lengths = np.maximum(lengths, self._grid.spacing[axes])
        changes.value[np.arange(count), axes] = np.where(anywhere, values, np.nan)
        changes.shift[np.arange(count), axes] = lengths * rng.choice([-1, 1], count)
        return changes, axes

    def _repairing(self, changes: Changes, axes: np.ndarray) -> Changes:
        """A coordinate that repairs its own change stops at the boundary."""
        rows = np.flatnonzero(self._partners[axes].any(axis=1))
        changes.slack[rows, self._partner(axes[rows])] = 1.0
        return changes

    def _trades(self, count: int) -> Changes:
        changes = Changes.none(count, self._n)
        among = np.flatnonzero(self._partners.any(axis=1) & self._moving)
        one = among[self._cycle(len(among), count)]
        rows, other = np.arange(count), self._partner(one)
        changes.source[rows, one], changes.source[rows, other] = other, one
        return self._repairing(changes, one)

    def _partner(self, axes: np.ndarray) -> np.ndarray:
        return (self._partners[axes] * self._rng.random((len(axes), self._n))).argmax(axis=1)

    def _cycle(self, size: int, count: int) -> np.ndarray:
        """`count` indices below `size`: one random order of them all after another."""
        orders = np.tile(np.arange(size), (-(-count // max(size, 1)), 1))
        return self._rng.permuted(orders, axis=1).ravel()[:count]


def _grid(settings: Settings, levels: dict[int, np.ndarray]) -> Grid:
    domain, n = settings.instance.domain, len(settings.steps)
    frame, boxes = domain.frame, [piece.enclosure for piece in domain.pieces]
    low = frame.inward(np.min([box.low for box in boxes], axis=0))
    high = frame.inward(np.max([box.high for box in boxes], axis=0))
    for axis, own in levels.items():
        low[axis], high[axis] = own[0], own[-1]
    table = LevelTable.of(levels, n) if levels else None
    stepped = settings.stepped & ~settings.levelled
    if not stepped.any():
        return Grid(low, high, None, None, table)
    # The origin is the multiple nearest to the centre, so that a distant box loses no digits.
    steps = np.where(stepped, settings.steps, 1.0)
    origin, spacing = frame.inward(np.rint(frame.centre / steps) * steps), steps / frame.half
    first = origin + np.ceil((low - origin) / spacing - _SAME_END) * spacing
    last = origin + np.floor((high - origin) / spacing + _SAME_END) * spacing
    low, high = np.where(stepped, first, low), np.where(stepped, last, high)
    return Grid(low, high, origin, spacing * stepped, table)


def _marks(domain: Domain, grid: Grid, degree: int) -> list[np.ndarray]:
    """Where designs put each coordinate: at the stated ends, and near Chebyshev's extremes."""
    stated: list[set[float]] = [set() for _ in domain.labels]
    every = {id(g): g for piece in domain.pieces for g in piece.inequalities + piece.equalities}
    for axis, end in filter(None, map(plain_bound, every.values())):
        stated[axis].add(float(end))
    for piece in domain.pieces:
        for axis, levels in piece.levels.items():
            if len(levels) <= _FEW_LEVELS:
                stated[axis].update(levels)
    extremes, marks = np.sin(np.pi * np.linspace(-0.5, 0.5, max(degree, 1) + 1)), []
    for own, centre, half, low, high in zip(stated, *domain.frame, *grid[:2], strict=True):
        ends = (np.array(sorted(own)) - centre) / half
        usual = (low + high) / 2 + (high - low) / 2 * extremes
        fresh = (np.abs(usual[:, None] - ends) > _SAME_END).all(axis=1)
        marks.append(np.r_[ends, usual[fresh]])
    return marks


def _ties(stack: ConstraintStack | None, numeric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which numeric axes can make up for each other, (n, n); and what a jump changes, (·, n).

    The axes in which the pieces of a union differ count as one more constraint.
    """
    n = len(numeric)
    if stack is None:
        return np.zeros((n, n), bool), np.ones((1, n), bool)
    uses = stack.constraints.uses
    differing = uses[~stack.members.all(axis=1)].any(axis=0) | np.isin(range(n), stack.level_axes)
    ties = np.vstack([uses[stack.shared], differing])
    groups = tied((frozenset(np.flatnonzero(tie).tolist()) for tie in ties if tie.any()), range(n))
    masks = [np.isin(range(n), group) for group in groups if ties[:, list(group)].any()]
    return (ties.T @ ties) & numeric & numeric[:, None], np.array([np.ones(n, bool), *masks])
