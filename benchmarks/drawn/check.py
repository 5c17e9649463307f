"""Whether a design's claims hold, judged with none of jaxdesign's numerics.

The model is evaluated in coded monomials b, and carried to the user's f = b·T by the binomial
theorem. A rival design comes from column generation, with SLSQP for the maxima and the weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, helmert
from scipy.optimize import minimize
from scipy.special import comb

import jaxdesign as jd
from benchmarks.drawn.problems import Drawn

_OUTSIDE, _SAME_VALUE, _ABOVE_BOUND = 1e-8, 1e-7, 1e-8
# For I, the mean is over this many random points. It is good to about 1%, and a ratio of the values
# of two good designs to the square of that.
_SAMPLE, _SAME_MEAN, _SAME_RATIO = 200_000, 0.05, 1e-3
_SEARCHED, _CLIMBS, _ROUNDS = 4000, 8, 2
_MANY = 120  # weights, on which a step of SLSQP takes a tenth of a second
_KIEFER = {"D": 0.0, "G": 0.0, "Ds": 0.0, "E": -np.inf}
_SHARP, _RIDGE = -100.0, 1e-6  # for the search alone


def fault(drawn: Drawn, design: jd.Design) -> str | None:
    """What is wrong with the design, if anything."""
    judge, weights = Judge(drawn, np.random.default_rng(0)), design.weights
    points = np.c_[(design.points[:, : drawn.n] - drawn.centre) / drawn.half, design.points[:, -1]]
    points[:, -1] *= drawn.labels > 1
    if (miss := judge.miss(points).max()) > _OUTSIDE:
        return f"a point is outside by {miss:.1e}"
    if weights.min() <= 0 or abs(weights.sum() - 1) > 1e-10:
        return "the weights are no probabilities"
    if drawn.mean and (miss := -weights @ drawn.mean(points[:, : drawn.n])) > _OUTSIDE:
        return f"the mean is missed by {miss:.1e}"
    value, sampled = judge.value(points, weights), drawn.criterion == "I"
    if not abs(value / design.value - 1) <= (_SAME_MEAN if sampled else _SAME_VALUE):
        return f"the value is {value:.9g}, and not {design.value:.9g}"
    if design.status == "optimal" and not design.efficiency_bound >= 1 - 1e-6:
        return "it is called optimal without the bound for that"
    gain = judge.rival(points, weights) / value
    if gain * design.efficiency_bound > 1 + (_SAME_RATIO if sampled else _ABOVE_BOUND):
        return f"a rival is {gain * design.efficiency_bound - 1:.1e} above the bound"
    return None


@dataclass
class Judge:
    drawn: Drawn
    rng: np.random.Generator

    def miss(self, points: np.ndarray) -> np.ndarray:
        """How far outside each point is, in coded units."""
        drawn, u = self.drawn, points[:, : self.drawn.n]
        misses = [-drawn.margins(points).max(axis=0), np.abs(u).max(axis=1) - 1]
        if drawn.kind == "mixtures":
            misses.append(np.abs((u + 1).sum(axis=1) - 2))
        if drawn.levels:
            misses.append(np.abs(u[:, :1] - drawn.levels).min(axis=1))
        return np.max(misses, axis=0)

    def rows(self, points: np.ndarray) -> np.ndarray:
        drawn, u = self.drawn, points[:, : self.drawn.n]
        monomials = ((u + 1) / 2 if drawn.kind == "mixtures" else u)[:, None] ** drawn.powers
        contrasts = self._contrasts[points[:, -1].astype(int)]
        return np.c_[monomials.prod(axis=2), contrasts, contrasts * u[:, -1:]]

    def value(self, points: np.ndarray, weights: np.ndarray) -> float:
        """The criterion, which is 0 if the design cannot estimate what it asks for."""
        rows, q = self.rows(points) * np.sqrt(weights)[:, None], self._q
        if q > 0:
            sizes = np.linalg.svd(rows @ self._carried(inverse=False), compute_uv=False)
            return float(((sizes ** (2 * q)).sum() / rows.shape[1]) ** (1 / q))
        _, sizes, turn = np.linalg.svd(rows, full_matrices=False)
        turn, sizes = turn[sizes > 1e-11 * sizes[0]], sizes[sizes > 1e-11 * sizes[0]]
        wanted = self._wanted
        if (
            np.linalg.norm(wanted - turn.T @ turn @ wanted, axis=0)
            > 1e-7 * np.linalg.norm(wanted, axis=0)
        ).any():
            return 0.0
        root = turn @ wanted / sizes[:, None]  # the covariance is rootᵀ·root
        if q == 0:
            lengths = np.linalg.norm(root, axis=0)
            logs = np.log(np.linalg.svd(root / lengths, compute_uv=False)) + np.log(lengths)
            if self.drawn.argument is None:  # T is triangular, and far worse conditioned than M.
                logs = np.log(np.abs(wanted.diagonal())) - np.log(sizes)
            return float(np.exp(-2 * logs.mean()))
        variances = np.linalg.svd(root, compute_uv=False) ** 2
        if q == -np.inf:
            return float(1 / variances[0])
        summed = self.drawn.criterion in ("I", "c", "L")
        return float(((variances**-q).sum() / (1 if summed else len(variances))) ** (1 / q))

    def rival(self, points: np.ndarray, weights: np.ndarray) -> float:
        """The best value that column generation reaches from this design."""
        best, cloud = self.value(points, weights), self._inside[:_SEARCHED]
        for _ in range(_ROUNDS):
            root = self._gradient(self.rows(points), weights)[1]
            order = np.argsort(-((self.rows(cloud) @ root) ** 2).sum(axis=1))
            own, anywhere = (self.rng.permutation(each)[:_CLIMBS] for each in (points, cloud))
            starts = np.r_[self._apart(cloud[order]), own, anywhere]
            peaks = np.array([self._climbed(root, start) for start in starts])
            points = np.r_[points, peaks[self.miss(peaks) <= 1e-11]]
            weights = self._weights(points, np.r_[weights, np.zeros(len(points) - len(weights))])
            if (
                not self.drawn.mean
                or weights @ self.drawn.mean(points[:, : self.drawn.n]) >= -1e-12
            ):
                best = max(best, self.value(points, weights))
        return best

    @property
    def _q(self) -> float:
        criterion = self.drawn.criterion
        return _KIEFER.get(criterion, -1.0) if isinstance(criterion, str) else criterion

    @cached_property
    def _contrasts(self) -> np.ndarray:
        return helmert(self.drawn.labels).T * np.sqrt(self.drawn.labels)

    @cached_property
    def _inside(self) -> np.ndarray:
        points = self.drawn.sample(
            _SAMPLE if self.drawn.criterion == "I" else 4 * _SEARCHED, self.rng
        )
        return points[self.drawn.margins(points).max(axis=0) >= 0]

    @cached_property
    def _wanted(self) -> np.ndarray:
        """The combinations of the coefficients of b whose covariance the criterion looks at."""
        if self.drawn.criterion == "I":
            return np.linalg.qr(self.rows(self._inside), mode="r").T / np.sqrt(len(self._inside))
        inverse = self._carried(inverse=True).T
        return inverse if self.drawn.argument is None else inverse @ self.drawn.argument

    def _carried(self, inverse: bool) -> np.ndarray:
        """T; or its inverse, which is the same expansion of u = (x − centre) / half."""
        drawn = self.drawn
        if drawn.kind == "mixtures":
            return np.eye(drawn.terms)
        origin, step = drawn.centre, drawn.half
        if inverse:
            origin, step = -origin / step, 1 / step
        low, high = drawn.powers[:, None], drawn.powers[None]
        table = (comb(high, low) * origin ** np.maximum(high - low, 0) * step**low).prod(axis=2)
        line = [[1.0, origin[-1]], [0.0, step[-1]]]
        return block_diag(table, np.kron(line, np.eye(drawn.labels - 1)))

    def _gradient(self, rows: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """A smooth stand-in for log φ, and a root of its gradient in M."""
        q, p = max(self._q, _SHARP), rows.shape[1]
        root = np.linalg.qr(np.r_[rows * np.sqrt(weights)[:, None], _RIDGE * np.eye(p)], mode="r")
        inverse = np.linalg.inv(root)
        side = root @ self._carried(inverse=False) if q > 0 else inverse.T @ self._wanted
        if q == 0 and self.drawn.argument is None:
            side = inverse.T
        turn, sizes, _ = np.linalg.svd(side, full_matrices=False)
        if q == 0:
            return -2 * np.log(sizes).mean(), inverse @ turn / np.sqrt(len(sizes))
        shares = (sizes / sizes[0]) ** (2 * abs(q))
        value = (np.log(shares.sum()) + 2 * abs(q) * np.log(sizes[0])) / q
        return value, inverse @ turn * np.sqrt(shares / shares.sum())

    def _apart(self, ranked: np.ndarray) -> np.ndarray:
        chosen = []
        while len(ranked) and len(chosen) < _CLIMBS:
            chosen.append(ranked[0])
            ranked = ranked[np.linalg.norm(ranked - ranked[0], axis=1) > 0.5]
        return np.array(chosen)

    def _climbed(self, root: np.ndarray, start: np.ndarray) -> np.ndarray:
        drawn, n = self.drawn, self.drawn.n
        probes = np.r_[np.zeros((1, n + 1)), 1e-6 * np.eye(n, n + 1), -1e-6 * np.eye(n, n + 1)]

        def depth(u: np.ndarray) -> tuple[float, np.ndarray]:
            values = -((self.rows(np.r_[u, start[-1]] + probes) @ root) ** 2).sum(axis=1)
            return values[0], (values[1 : n + 1] - values[n + 1 :]) / 2e-6

        rules = [
            {
                "type": "ineq",
                "fun": g,
                "jac": lambda u, g=g: g.linear + (g.quadratic + g.quadratic.T) @ u,
            }
            for g in drawn.parts[drawn.margins(start[None])[:, 0].argmax()]
        ]
        if drawn.kind == "mixtures":
            rules.append({"type": "eq", "fun": lambda u: u.sum() + n - 2, "jac": np.ones_like})
        ranges = [(start[0], start[0]) if drawn.levels else (-1, 1)] + [(-1, 1)] * (n - 1)
        options = {"maxiter": 40, "ftol": 1e-13}
        found = minimize(
            depth, start[:n], (), "SLSQP", True, bounds=ranges, constraints=rules, options=options
        )
        return np.r_[found.x, start[-1]]

    def _weights(self, points: np.ndarray, start: np.ndarray) -> np.ndarray:
        rows = self.rows(points)

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            value, root = self._gradient(rows, np.maximum(weights, 0))
            return -value, -((rows @ root) ** 2).sum(axis=1)

        rules = [{"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like}]
        if self.drawn.mean:
            cost = self.drawn.mean(points[:, : self.drawn.n])
            rules.append({"type": "ineq", "fun": lambda w: w @ cost, "jac": lambda _: cost})
        ranges, options = (
            [(0, 1)] * len(rows),
            {"maxiter": 30 if len(rows) < _MANY else 3, "ftol": 1e-13},
        )
        found = minimize(
            loss, start, (), "SLSQP", True, bounds=ranges, constraints=rules, options=options
        )
        weights = np.maximum(found.x, 0)
        return weights / weights.sum() if weights.sum() > 0 else start
