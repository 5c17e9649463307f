"""The local optimum near a sheet whose runs are tied by blocks or budgets, or under G, by SLSQP.

It maximises t, where each of some logarithmic values must be at least t. A criterion has one such
value, and G has one for each probe.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.linalg as sl

from jaxdesign.recovery.support import Support
from jaxdesign.runs.blocks import whitened
from jaxdesign.runs.proposals import Limits
from jaxdesign.runs.rules import FORBIDDEN, Rules
from jaxdesign.runs.settings import Settings

# From the new runs' rows to J values and a root (p, K) of their gradients in M; None if M is
# singular. Each value has its own column of the root, or else there is one value with them all.
Goal = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray] | None]

# A step factorises matrices of this side. In a larger sheet, the other coordinates stay.
_MOST_UNKNOWNS = 160
# Measured for a step: its overhead, and each product in its quadratic program and in the slopes.
_STEP, _PRODUCT = 6e-4, 2e-9
_STEPS = (10, 400)  # the fewest and the most, where each trial point counts as one
_ACCURACY = 1e-11
# A coordinate this near to the box, in z, is the last to become an unknown.
_AT_END = 1e-9
# An equality whose gradient is this near to the span of the others' follows from them.
_DEPENDENT = 1e-8


class _StalledError(Exception):
    """Where more values tie than there are unknowns, SLSQP searches along its lines in vain."""


class Descent:
    """The unknowns are coordinates of the runs. A hard variable is one unknown in each block."""

    def __init__(self, settings: Settings, limits: Limits, rules: Rules, runs: Support) -> None:
        self._settings, self._limits, self._rules, self._runs = settings, limits, rules, runs
        self._index = self._unknowns()
        self._cells = np.nonzero(self._index >= 0)
        self.size = int(self._index.max()) + 1
        self._held = np.zeros((runs.size, 0), bool)
        if (stack := limits.stack) is not None:
            # The box takes care of the ranges that all pieces have.
            own = (stack.members.T[runs.parts] > 0) & (stack.shared | ~stack.members.all(axis=1))
            self._held = own & ((self._index >= 0) @ stack.constraints.uses.T)

    def __call__(self, goal: Goal, seconds: float) -> Support:
        """The runs after about that many nominal seconds. They may end slightly outside."""
        u = np.zeros(self.size)
        u[self._index[self._cells]] = self._runs.points[self._cells]
        if not self.size or (first := self._values(goal, u)) is None:
            return self._runs
        count = len(first[0]) + self._held.sum() + 2 * self.size
        each = _STEP + _PRODUCT * self.size * (self.size * count + len(self._runs.points))
        u = self._solve(goal, np.r_[u, first[0].min()], int(np.clip(seconds / each, *_STEPS)))
        if self._rules.penalty(self._points(u)):  # A solve that is cut short ends off its budget.
            u = self._solve(None, np.r_[u, 0.0], _STEPS[1])
        return self._runs._replace(points=self._points(u))

    def _solve(self, goal: Goal | None, start: np.ndarray, steps: int) -> np.ndarray:
        from scipy.optimize import Bounds, minimize  # slow to import, and most sheets do without

        _, slopes, equality = self._constraints(start[:-1])
        kept = np.flatnonzero(equality)[_independent(slopes[equality])]
        count = 0 if goal is None else len((self._values(goal, start[:-1]) or ((),))[0])

        @lru_cache(maxsize=1)
        def at(key: bytes) -> dict[str, tuple[np.ndarray, np.ndarray]]:
            u, t = np.frombuffer(key)[:-1], np.frombuffer(key)[-1]
            found = self._values(goal, u) if goal else None
            logs, rises = found or (np.full(count, -FORBIDDEN), np.zeros((count, self.size)))
            values, slopes, _ = self._constraints(u)
            slopes, rises = np.c_[slopes, np.zeros(len(slopes))], np.c_[rises, -np.ones(count)]
            above = np.r_[logs - t, values[~equality]], np.vstack([rises, slopes[~equality]])
            return {"ineq": above, "eq": (values[kept], slopes[kept])}

        def part(kind: str, order: int) -> Callable[[np.ndarray], np.ndarray]:
            return lambda x: at(x.tobytes())[kind][order].copy()

        assert self._limits.grid is not None
        low, high = np.full((2, self.size + 1), [[-np.inf], [np.inf]])
        for ends, own in zip((low, high), self._limits.grid[:2], strict=True):
            ends[self._index[self._cells]] = own[self._cells[1]]
        slope = np.r_[np.zeros(self.size), -1.0 * bool(goal)]
        iterates = [start.clip(low, high)]

        def watch(x: np.ndarray) -> None:
            iterates.append(x.copy())
            if at.cache_info().misses > steps:
                raise _StalledError

        with suppress(_StalledError):
            found = minimize(
                lambda x: (slope @ x, slope.copy()),
                iterates[0],
                jac=True,
                method="SLSQP",
                bounds=Bounds(low, high),
                constraints=[
                    {"type": k, "fun": part(k, 0), "jac": part(k, 1)} for k in ("eq", "ineq")
                ],
                callback=watch,
                options={"maxiter": steps, "ftol": _ACCURACY},
            )
            iterates.append(found.x)
        return next(x for x in reversed(iterates) if np.isfinite(x).all())[:-1]

    def _unknowns(self) -> np.ndarray:
        """(N, n): the unknown that each coordinate is, or −1."""
        settings, (z, parts, _), blocks = self._settings, self._runs, self._rules.blocks
        pieces, axes = settings.instance.domain.pieces, np.arange(z.shape[1])
        fixed = np.array([np.isin(axes, list(pieces[part].levels)) for part in parts])
        fixed |= settings.stepped | settings.is_table
        owners = np.broadcast_to(np.arange(len(z))[:, None], z.shape)
        if blocks is not None and blocks.hard is not None:
            owners = np.where(blocks.hard, blocks.leaders[:, None], owners)
            fixed |= blocks.hard & blocks.sums(fixed)[blocks.labels]
        cells = owners * len(axes) + axes
        order = (np.abs(z) > 1 - _AT_END) + settings.rng.random((len(z), 1))
        own = np.unique(cells[~fixed])
        own = np.sort(own[np.argsort(order.ravel()[own], kind="stable")[:_MOST_UNKNOWNS]])
        return np.where(np.isin(cells, own), np.searchsorted(own, cells), -1)

    def _points(self, u: np.ndarray) -> np.ndarray:
        z = self._runs.points.copy()
        z[self._cells] = u[self._index[self._cells]]
        return z

    def _gathered(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes in the unknowns, (J, unknowns), from those in the cells that move, (cells, J)."""
        total = np.zeros((self.size, slopes.shape[1]))
        np.add.at(total, self._index[self._cells], slopes)
        return total.T

    def _values(self, goal: Goal, u: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """With M = XᵀV⁻¹X / N, moving row i by dx adds 2 (V⁻¹X)ᵢ·H (dx·H)ᵀ / N to a value.

        They are multiplied by N, so that the curvature in each unknown is about 1.
        """
        regressors, blocks = self._settings.instance.regressors, self._rules.blocks
        basis = regressors.basis(self._points(u))
        rows = whitened(basis @ regressors.span, blocks)
        if (found := goal(rows / np.sqrt(len(rows)))) is None:
            return None
        (logs, root), (runs, axes) = found, self._cells
        moving, places = np.unique(runs, return_inverse=True)
        slopes = regressors.slopes(basis[moving])[places, axes] @ regressors.span @ root
        slopes *= 2 * whitened(rows, blocks)[runs] @ root
        if len(logs) == 1:
            slopes = slopes.sum(axis=1, keepdims=True)
        return len(rows) * logs, self._gathered(slopes)

    def _constraints(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values and slopes of the constraints and budgets, and which are equalities."""
        z, (runs, axes) = self._points(u), self._cells
        found = [(np.zeros(0), np.zeros((0, self.size)), np.zeros(0, bool))]
        if (stack := self._limits.stack) is not None:
            owners, which = np.nonzero(self._held)
            slopes = stack.constraints.gradients(z[runs])[np.arange(len(runs)), :, axes]
            slopes = self._gathered(slopes[:, which] * (runs[:, None] == owners))
            found.append((stack.constraints.values(z)[self._held], slopes, stack.equality[which]))
        if (budgets := self._rules.budgets) is not None:
            totals = budgets.count * budgets.means(budgets.polynomials.values(z))
            slopes = budgets.polynomials.gradients(z[runs])[np.arange(len(runs)), :, axes]
            found.append((totals, self._gathered(slopes), budgets.is_equality))
        return tuple(map(np.concatenate, zip(*found, strict=True)))


def _independent(rows: np.ndarray) -> np.ndarray:
    """The positions of rows that span them all. SLSQP gives up on dependent equalities."""
    if not len(rows):
        return np.zeros(0, int)
    triangle, order = sl.qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)])
