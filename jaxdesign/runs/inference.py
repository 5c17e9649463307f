"""What a design will say about the model's coefficients, by generalised least squares."""

from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.polynomials import lowered
from jaxdesign.criteria.base import SINGULAR
from jaxdesign.criteria.power import ESTIMABLE
from jaxdesign.model.instance import Instance
from jaxdesign.proof.inequality import EPSILON
from jaxdesign.runs.blocks import Blocks, whitened
from jaxdesign.runs.made import Runs
from jaxdesign.runs.model_rows import model_rows
from jaxdesign.runtime import numerics

# A variable whose box is [−1, 1] within this is coded already.
_CODED = 1e-6
# Past this ratio of an effect to its standard error the power is 1, and SciPy's series is slow.
_CERTAIN = 1e4


class Freedom(NamedTuple):
    """The degrees of freedom that the model leaves. They sum to N less its rank."""

    pure_error: int
    lack_of_fit: int
    blocks: int


class Inference(NamedTuple):
    """Errors are in units of σ: inf for an inestimable term, and NaN without whole runs."""

    errors: np.ndarray  # (p,): of the user's terms
    coding: dict[str, tuple[float, float]]  # the centre and half the range, of coded variables
    coded_errors: np.ndarray  # (p,): of the same terms in the coded variables
    correlations: np.ndarray  # (p, p): between the estimates of those
    freedom: Freedom | None
    test_freedom: np.ndarray  # (p,): for the test of each

    @classmethod
    def of(cls, instance: Instance, runs: Runs) -> "Inference":
        with numerics():
            return _inference(instance, runs)

    def power(self, effect: float, alpha: float) -> np.ndarray:
        """Of the two-sided t-test, for a coded coefficient of effect·σ. t² has Fisher's law."""
        from scipy import stats  # slow to import

        freedom = np.where(self.test_freedom > 0, self.test_freedom, np.nan)
        shift = np.minimum(effect / self.coded_errors, _CERTAIN)
        power = stats.ncf.sf(stats.f.isf(alpha, 1, freedom), 1, freedom, shift**2)
        return np.where(shift > 0, power, np.nan)


def _inference(instance: Instance, runs: Runs) -> Inference:
    units, (centre, half), blocks = instance.regressors.units, instance.domain.frame, runs.blocks
    counts = runs.shares * (runs.total or 1)
    rows, contrasts = model_rows(instance, runs) * np.sqrt(counts)[:, None], units.from_user
    rank = _rank(whitened(rows, blocks))
    root = own = _covariance_root(whitened(rows, blocks), contrasts, rank)
    # Ranks are judged in the basis b. On a thin space the coded terms are nearly dependent.
    judged = rows
    if (coded := _codable(instance)).any():
        x = np.where(coded, (runs.points - centre) / half, runs.points)
        rows = units.columns.values(x) * np.sqrt(counts)[:, None]
        contrasts = np.diag(1 / np.where(lengths := np.linalg.norm(rows, axis=0), lengths, 1.0))
        rows = rows @ contrasts
        root = _covariance_root(whitened(rows, blocks), contrasts, rank)
    names = instance.statement.space.variables
    coding = {names[i]: (float(centre[i]), float(half[i])) for i in np.flatnonzero(coded)}
    directions = root / np.linalg.norm(root, axis=0)
    correlations = np.clip(directions.T @ directions, -1.0, 1.0)
    if runs.total is None:
        unknown = np.full(len(contrasts), np.nan)
        return Inference(unknown, coding, unknown, correlations, None, unknown)
    errors = (np.nan_to_num(np.linalg.norm(each, axis=0), nan=np.inf) for each in (own, root))
    freedom, between = _freedom(runs, judged, rows, contrasts)
    tests = np.where(between, freedom.blocks, freedom.pure_error + freedom.lack_of_fit)
    return Inference(next(errors), coding, next(errors), correlations, freedom, tests)


def _codable(instance: Instance) -> np.ndarray:
    """The variables that can be mapped onto [−1, 1] in the terms without changing the model.

    Their terms must be monomials, and the model must have each lower power too. So the parts of a
    Scheffé model stay as they are, and so does a variable that the user has centred.
    """
    columns, (centre, half) = instance.regressors.units.columns.each, instance.domain.frame
    monomials = {next(iter(column.terms)) for column in columns if len(column.terms) == 1}
    sums = np.array([e for column in columns if len(column.terms) > 1 for e in column.terms])
    centred = np.abs(centre) <= _CODED * half
    closed = [
        any(e[axis] for e in monomials)
        and (centre[axis] == 0 or all(lowered(e, axis) in monomials for e in monomials if e[axis]))
        for axis in range(len(half))
    ]
    wanted = (instance.domain.labels == 0) & ~(centred & (np.abs(half - 1) <= _CODED))
    return wanted & closed & ~sums.any(axis=0)


def _covariance_root(rows: np.ndarray, contrasts: np.ndarray, rank: int) -> np.ndarray:
    """C with CᵀC the covariance of the contrasts, and a column of NaN for an inestimable one."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(rows, mode="r"), full_matrices=False)
    sizes, axes = np.maximum(sizes[:rank], EPSILON * sizes[0]), axes[:rank]
    missed = np.linalg.norm(contrasts - axes.T @ (inside := axes @ contrasts), axis=0)
    root = np.vstack([inside / sizes[:, None], np.zeros(len(missed))])
    return np.where(missed > ESTIMABLE * np.linalg.norm(contrasts, axis=0), np.nan, root)


def _rank(rows: np.ndarray, size: float = 0.0) -> int:
    """How many singular values are no rounding of `size` or of the largest."""
    sizes = np.linalg.svdvals(np.linalg.qr(rows, mode="r"))
    return int((sizes > SINGULAR * max(size, sizes[0])).sum())


def _freedom(
    runs: Runs, judged: np.ndarray, rows: np.ndarray, contrasts: np.ndarray
) -> tuple[Freedom, np.ndarray]:
    """The degrees of freedom, and which terms can be estimated only between blocks.

    With T the indicators of the distinct settings, pure error has N − rank [T Z], lack of fit
    rank [T Z] − rank [X Z], and the blocks rank [X Z] − rank X.
    """
    assert runs.total is not None
    settings = np.unique(runs.points[runs.shares > 0] + 0.0, axis=0, return_inverse=True)[1].ravel()
    rank, blocks = _rank(judged), runs.blocks
    with_model, with_settings, between = (
        rank,
        settings.max() + 1,
        np.zeros(len(contrasts), bool),
    )
    if blocks is not None and blocks.ratio:
        within = blocks._replace(ratio=np.inf).whiten
        inner = _rank(within(judged), float(np.linalg.norm(judged, 2)))
        with_model = len(blocks.sizes) + inner
        with_settings = _joint_rank(settings, blocks)
        between = np.isnan(_covariance_root(within(rows), contrasts, inner)[0])
    counts = runs.total - with_settings, with_settings - with_model, with_model - rank
    return Freedom(*map(int, counts)), between


def _joint_rank(settings: np.ndarray, blocks: Blocks) -> int:
    """rank [T Z]: the nodes of the graph that joins settings to blocks, less its components."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = settings.max() + 1 + blocks.labels
    count = ends.max() + 1
    graph = coo_array((np.ones(len(ends)), (settings, ends)), shape=(count, count))
    return int(count - connected_components(graph, directed=False)[0])
