"""The value and feasibility of a design, computed with none of jaxdesign's numerics."""

import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import sympy

from benchmarks.cases import Case
from benchmarks.monomials import exponents, parents
from benchmarks.regions import Region

_KIEFER = {"D": 0.0, "A": -1.0, "E": -np.inf}
# Where a constraint has no slope, as at the tip of a cone, its own size stands for the distance.
_LEAST_SLOPE = 1e-9


def value(case: Case, points: np.ndarray, weights: np.ndarray) -> float:
    """The criterion of the design, larger is better. The design must estimate the whole model."""
    points, weights = np.asarray(points, float), np.asarray(weights, float)
    region, criterion = case.region, case.criterion
    if criterion == "D" and isinstance(case.model, int) and not equalities(region):
        log_determinant = orthonormal(points, weights, case.model)[1]
        return float(np.exp(log_determinant / len(exponents(points.shape[1], case.model))))
    terms = model_terms(case)
    rows = _evaluate(region, terms, points) * np.sqrt(weights)[:, None]
    # M⁻¹ = root rootᵀ. Forming M would square the condition number.
    root = np.linalg.inv(np.linalg.qr(rows, mode="r"))
    if criterion == "I":
        return float(1 / np.trace(root.T @ case.argument @ root))
    if criterion == "c":
        return float(np.linalg.norm(np.array(case.argument) @ root) ** -2)
    if criterion == "Ds":
        return _power_mean(root[[terms.index(_parse(region, t)) for t in case.argument]], 0.0)
    return _power_mean(root, _KIEFER[criterion] if isinstance(criterion, str) else criterion)


def violation(case: Case, points: np.ndarray) -> float:
    """The largest of the points' distances from the region."""
    return float(distances(case.region, np.asarray(points, float)).max())


def distances(region: Region, points: np.ndarray) -> np.ndarray:
    """How far each point lies outside the region, to first order, in widths of its box."""
    return np.min([np.max(list(_misses(region, part, points)), 0) for part in region.parts], 0)


def orthonormal(points: np.ndarray, weights: np.ndarray, degree: int) -> tuple[np.ndarray, float]:
    """The design's orthonormal polynomials at its points, times √w, and log det M in monomials.

    Each one is a variable times an earlier one, less its projection on the rest. The norms give
    the leading coefficients, and so the determinant, with no monomial ever evaluated.
    """
    powers = exponents(points.shape[1], degree)
    centred = (points - weights @ points).T
    basis, log_norms = np.empty((len(powers), len(points))), np.empty(len(powers))
    basis[0], log_norms[0] = np.sqrt(weights / weights.sum()), np.log(weights.sum()) / 2
    for row, (axis, parent) in enumerate(parents(powers), start=1):
        fresh = centred[axis] * basis[parent]
        for _ in range(2):  # One pass loses orthogonality at high degree.
            fresh -= (basis[:row] @ fresh) @ basis[:row]
        norm = np.linalg.norm(fresh)
        basis[row], log_norms[row] = fresh / norm, log_norms[parent] + np.log(norm)
    return basis.T, 2 * float(log_norms.sum())


def model_terms(case: Case) -> list[sympy.Expr]:
    """The regressors. A degree leaves out monomials that the equalities tie to earlier ones."""
    region = case.region
    if not isinstance(case.model, int):
        return [_parse(region, text) for text in case.model]
    symbols, powers = _symbols(region), exponents(len(region.variables), case.model)
    monomials = [sympy.Monomial(tuple(map(int, e)), symbols).as_expr() for e in powers]
    if not (generators := equalities(region)):
        return monomials
    # Within a degree the model's order is ascending grevlex on the reversed variables, so the
    # dependent monomials are those that the ideal reduces.
    ideal = sympy.groebner(generators, *symbols[::-1], order="grevlex", domain="QQ")
    return [m for m in monomials if ideal.reduce(m)[1] == m]


def _power_mean(root: np.ndarray, q: float) -> float:
    """Kiefer's φ_q of the inverse of root rootᵀ."""
    eigenvalues = np.linalg.svd(root, compute_uv=False) ** -2.0
    if q == 0:
        return float(np.exp(np.log(eigenvalues).mean()))
    return float(eigenvalues.min() if q == -np.inf else (eigenvalues**q).mean() ** (1 / q))


def _misses(region: Region, part: tuple[str, ...], points: np.ndarray) -> Iterator[np.ndarray]:
    widths = np.ptp(region.box, axis=1)
    for g, is_equality in _constraints(region, part):
        table = _evaluate(region, [g, *map(g.diff, _symbols(region))], points)
        excess = np.abs(table[:, 0]) if is_equality else np.maximum(-table[:, 0], 0.0)
        yield excess / np.maximum(np.linalg.norm(table[:, 1:] * widths, axis=1), _LEAST_SLOPE)


def equalities(region: Region) -> list[sympy.Expr]:
    """The equalities that hold on every part."""
    each = [{g for g, equal in _constraints(region, part) if equal} for part in region.parts]
    return list(set.intersection(*each))


@cache
def _constraints(region: Region, part: tuple[str, ...]) -> list[tuple[sympy.Expr, bool]]:
    """Each link of each chain as g >= 0, or as g == 0 where marked."""
    links = []
    for text in part:
        sides = [_parse(region, side) for side in re.split("[<>=]=", text)]
        for i, relation in enumerate(re.findall("[<>=]=", text)):
            sign = -1 if relation == "<=" else 1
            links.append((sign * (sides[i] - sides[i + 1]), relation == "=="))
    return links


def _symbols(region: Region) -> list[sympy.Symbol]:
    return [sympy.Symbol(name) for name in region.variables]


def _parse(region: Region, text: str) -> sympy.Expr:
    return sympy.sympify(text, dict(zip(region.variables, _symbols(region), strict=True)))


def _evaluate(region: Region, terms: Sequence[sympy.Expr], points: np.ndarray) -> np.ndarray:
    columns = sympy.lambdify(_symbols(region), list(terms), "numpy")(*points.T)
    return np.column_stack([np.broadcast_to(column, len(points)) for column in columns])
