"""CVXPY with Clarabel and with SCS on jaxdesign's relaxation, each given its best settings."""

import warnings
from math import isqrt
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.chebyshev import Chebyshev

SOLVERS = ("CLARABEL", "SCS")
STYLES = ("geo_mean", "log_det")
ACCURACY = 1e-5
# A solver is timed at the loosest of these that gives the accuracy.
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_REPEAT_BELOW = 0.5
_REPEATS = 5


class Answer(NamedTuple):
    """One solve. `error` is relative to the relaxation's true value."""

    seconds: float
    error: float
    iterations: int

    @property
    def accurate(self) -> bool:
        return self.error <= ACCURACY


FAILED = Answer(np.inf, np.inf, 0)


def fastest(relaxation: Chebyshev, solver: str, truth: float, limit: float) -> Answer:
    """The quickest accurate solve over all styles and tolerances, or else the nearest miss.

    `truth` is the relaxation's value, and `limit` the seconds that each solve may take.
    """
    answers = []
    for style in STYLES:
        answers.append(answer := _loosest(Peer(relaxation, solver, style), truth, limit))
        if answer.accurate:  # The other style matters only if it is quicker.
            limit = min(limit, 2 * answer.seconds)
    accurate = [answer for answer in answers if answer.accurate]
    return min(accurate) if accurate else min(answers, key=lambda answer: answer.error)


def is_tight(relaxation: Chebyshev, optimum: float, limit: float) -> bool:
    """Whether Clarabel, at its finest, finds the relaxation's value to be the optimum."""
    return Peer(relaxation, "CLARABEL", STYLES[0]).solve(TOLERANCES[-1], optimum, limit).accurate


class Peer:
    """One solver on one formulation of the objective."""

    def __init__(self, relaxation: Chebyshev, solver: str, style: str) -> None:
        self._relaxation, self._solver, self._style = relaxation, solver, style
        free = cp.Variable(relaxation.information.shape[1] - 1)
        self._information = _matrix(relaxation.information, free)
        constraints = [_matrix(block, free) >> 0 for block in relaxation.blocks]
        if style == "log_det":
            objective = cp.log_det(self._information) / self._information.shape[0]
        else:
            objective, link = _root_determinant(self._information)
            constraints.append(link)
        self._problem = cp.Problem(cp.Maximize(objective), constraints)

    def solve(self, tolerance: float, truth: float, limit: float) -> Answer:
        """A solve from scratch. The time is the solver's own, with none of CVXPY's."""
        settings = _settings(self._solver, tolerance, limit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Accuracy is judged here, not by the solver's status.
            try:
                self._problem.solve(self._solver, warm_start=False, **settings)
            except cp.SolverError:
                return FAILED
        stats = self._problem.solver_stats
        error = min((abs(value / truth - 1) for value in self._values()), default=np.inf)
        return Answer(stats.solve_time + (stats.setup_time or 0.0), error, stats.num_iters)

    def _values(self) -> list[float]:
        """The objective that the solver reports, and that of its moments. The nearer one counts."""
        if self._information.value is None:
            return []
        reported = self._problem.solution.opt_val
        values = [np.exp(reported) if self._style == "log_det" else reported]
        eigenvalues = np.linalg.eigvalsh(self._information.value)
        if eigenvalues[0] > 0:
            values.append(np.exp(np.log(eigenvalues).mean()))
        return [float(v * np.exp(self._relaxation.log_scale)) for v in values if np.isfinite(v)]


def _loosest(peer: Peer, truth: float, limit: float) -> Answer:
    """The solve at the loosest tolerance that is accurate, or else the nearest miss."""
    nearest = FAILED
    for tolerance in TOLERANCES:
        answer = peer.solve(tolerance, truth, limit)
        if answer.accurate:
            repeats = _REPEATS - 1 if answer.seconds < _REPEAT_BELOW else 0
            again = [peer.solve(tolerance, truth, limit) for _ in range(repeats)]
            return min(one for one in (answer, *again) if one.accurate)
        nearest = min(nearest, answer, key=lambda one: one.error)
        if answer.seconds >= limit:  # A tighter tolerance would only fail or time out again.
            break
    return nearest


def _matrix(operator: sparse.csr_array, free: cp.Variable) -> cp.Expression:
    """The matrix of the moments (1, free). Substituting y₀ spares the solver an equality."""
    size = isqrt(operator.shape[0])
    flat = operator[:, 1:] @ free + operator[:, [0]].toarray().ravel()
    return cp.reshape(flat, (size, size), order="C")


def _root_determinant(matrix: cp.Expression) -> tuple[cp.Expression, cp.Constraint]:
    """det^(1/p) by second-order cones, and the constraint that ties it to the matrix."""
    p = matrix.shape[0]
    triangle = cp.vec_to_upper_tri(cp.Variable(p * (p + 1) // 2))
    diagonal = cp.diag(triangle)
    link = cp.bmat([[cp.diag(diagonal), triangle], [triangle.T, matrix]]) >> 0
    return cp.geo_mean(diagonal), link


def _settings(solver: str, tolerance: float, limit: float) -> dict[str, float]:
    if solver == "SCS":
        stops = dict.fromkeys(("eps_abs", "eps_rel"), tolerance)
        return {**stops, "time_limit_secs": limit, "max_iters": 10**7}
    stops = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return {**stops, "time_limit": limit, "accept_unknown": True}
