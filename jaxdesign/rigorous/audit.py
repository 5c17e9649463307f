"""Every claim of a design, proved or not. Together they are this theorem:

There is a design on the space, with the stored weights and with points within a stated distance
of the stored ones, whose value is at least 1 − tol of the most that any design has.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import frexp, inf
from typing import Any, Protocol

import numpy as np
from flint import arb, ctx, fmpq

from jaxdesign.errors import DesignError
from jaxdesign.messages import efficiency_text
from jaxdesign.rigorous import polynomials as poly
from jaxdesign.rigorous.bound import SHARP, prove_bound
from jaxdesign.rigorous.matrices import balls, entries, is_definite, rational
from jaxdesign.rigorous.model import values_at
from jaxdesign.rigorous.outcomes import NotCovered, NotProved
from jaxdesign.rigorous.points import Witness, witnesses
from jaxdesign.rigorous.problem import ExactProblem
from jaxdesign.spec.scalars import IRRATIONAL_DIGITS
from jaxdesign.spec.statement import Statement

# What the stored floats may miss by: shares of 1, of the value, of the support's width, and of a
# polynomial's size on the support's box. A point may also be off by a few units in its last place.
_WEIGHT_SUM, _SAME_VALUE, _NEAR, _MEAN_MISS = 1e-10, 1e-9, 1e-9, 1e-7
_LAST_PLACES = 4
# The precision in coded units, and the most. Too little can only fail to prove.
_BITS, _BITS_A_DEGREE, _MOST_BITS = 320, 32, 8192


class Stated(Protocol):
    """What a design claims, in the user's units."""

    @property
    def points(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray: ...
    @property
    def value(self) -> float: ...
    @property
    def upper_bound(self) -> float: ...
    @property
    def status(self) -> str: ...
    @property
    def tol(self) -> float: ...


def verify(
    design: Stated,
    statement: Statement,
    criterion: Any,
    parameters: Mapping[str, float],
    certificate: Mapping[str, Any],
) -> list[tuple[str, bool, str]]:
    """The name of each check, whether it is proved, and what was found.

    The criterion and the certificate are plain data, as in a saved file. If nothing has failed
    but some check is not covered, the result is NotCovered.
    """
    problem = ExactProblem(statement, criterion, parameters, certificate)
    audit, findings, uncovered = _Audit(design, problem), [], {}
    checks = [audit.points, audit.weights, audit.moments, audit.value, audit.bound, audit.status]
    with ctx.workprec(_precision(problem)), np.errstate(all="ignore"):
        for check in (one for one in checks if one != audit.moments or statement.moments):
            try:
                findings.append((check.__name__, *_attempt(check)))
            except NotCovered as error:
                uncovered[check.__name__] = str(error)
                findings.append((check.__name__, False, f"is not covered: {error}"))
    if uncovered and all(passed or name in uncovered for name, passed, _ in findings):
        reasons = "; ".join(dict.fromkeys(uncovered.values()))
        proved = ", ".join(name for name, passed, _ in findings if passed) or "none"
        raise NotCovered(
            f"The rigorous check does not cover this design: {reasons}. Checks proved: {proved}. "
            "The check in floating point still applies."
        )
    return findings


def proves(
    bound: float,
    statement: Statement,
    criterion: Any,
    parameters: Mapping[str, float],
    certificate: Mapping[str, Any],
) -> bool:
    """Whether the check of the bound alone covers the certificate, and passes."""
    try:
        problem = ExactProblem(statement, criterion, parameters, certificate)
        with ctx.workprec(_precision(problem)), np.errstate(all="ignore"):
            prove_bound(problem, bound)
    except (NotProved, DesignError, ArithmeticError, ValueError):
        return False
    return True


def _attempt(check: Callable[[], str]) -> tuple[bool, str]:
    try:
        return True, check()
    except NotProved as error:
        return False, str(error)
    except NotCovered:
        raise
    except (ArithmeticError, ValueError):  # A hint in floating point has met inf or NaN.
        return False, "the stored numbers are out of range"


def _precision(problem: ExactProblem) -> int:
    """M's condition grows as the power 2d of each variable's size, or distance over width.

    It grows likewise as a part gets thin, which shows in the coefficients of an adapted basis.
    """
    pairs = zip(problem.coordinates.centre, problem.coordinates.half, strict=True)
    lost = max(abs(_log2(half)) + _log2(1 + abs(centre) / half) for centre, half in pairs)
    basis = problem.certificate["basis"]
    tables = [basis["linear"], *basis["steps"]] if "steps" in basis else []
    lost += max((frexp(np.abs(table).max(initial=1.0))[1] - 1 for table in tables), default=0)
    degree = max(problem.statement.model.degree, 1)
    return min(_BITS + degree * (_BITS_A_DEGREE + 6 * lost), _MOST_BITS)


def _log2(value: fmpq) -> int:
    return value.p.bit_length() - value.q.bit_length()


class _Audit:
    """Each check returns what it has proved, or raises."""

    def __init__(self, design: Stated, problem: ExactProblem) -> None:
        self.design, self.problem = design, problem

    def points(self) -> str:
        distance = max(
            self._distances(*pair).max()
            for pair in zip(self.design.points, self._inside, strict=True)
        )
        near = f"are within {1.1 * distance:.1e} of points of" if distance else "lie in"
        return f"all {len(self._inside)} {near} the space"

    def weights(self) -> str:
        least = self.design.weights.min()
        total = sum(map(rational, self.design.weights.tolist()), fmpq(0))
        if least <= 0 or abs(total - 1) > rational(_WEIGHT_SUM):
            raise NotProved(f"the least is {least:.6g} and their sum is {float(total):.12g}")
        return f"they are positive, and their sum is within {_WEIGHT_SUM:g} of 1"

    def moments(self) -> str:
        whole, x = self.problem.coordinates, self.design.points
        own = poly.Coordinates(x.min(axis=0), x.max(axis=0))
        z = [whole.inward(axis, line) for axis, line in enumerate(own.x)]
        scaled = [a / poly.size_of(a.compose(*z)) for a, _ in self.problem.means]
        table = entries(poly.values(scaled, [one.z for one in self._inside]))
        for mean, (_, is_fixed) in zip(
            (table * self._shares).sum(axis=0), self.problem.means, strict=True
        ):
            if not (abs(mean) if is_fixed else -mean) <= _MEAN_MISS:
                raise NotProved(f"a required mean is missed by {abs(float(mean)):.1e}")
        return f"the required means are met to {_MEAN_MISS:g} of each polynomial's size"

    def value(self) -> str:
        inward, stored = self.problem.coordinates.inward, []
        for x in self.design.points.tolist():
            labels = {axis: round(x[axis]) for axis in self.problem.counts}
            stored.append(
                Witness([arb(inward(i, rational(one))) for i, one in enumerate(x)], labels)
            )
        value, claimed = self._value_at(stored), self.design.value
        # On a nearly flat variety, the last bit across it can count for more than that.
        if not abs(value / claimed - 1) <= _SAME_VALUE and any(
            part.equalities for part in self.problem.parts
        ):
            value = self._value_at(self._inside)
        if not abs(value / claimed - 1) <= _SAME_VALUE:
            raise NotProved(f"{float(value):.10g} is recomputed, and {claimed:.10g} is claimed")
        return (
            f"{claimed:.10g} is right to {_SAME_VALUE:g}, in {len(self.problem.model)} regressors"
        )

    def bound(self) -> str:
        if self.design.upper_bound == inf:
            return "none is claimed"
        prove_bound(self.problem, self.design.upper_bound)
        proved = f"no design has a value above {self.design.upper_bound!r}"
        caveat = f", with functions such as sqrt taken to {IRRATIONAL_DIGITS} digits"
        return proved + caveat * self.problem.has_functions

    def status(self) -> str:
        design = self.design
        if design.status != "optimal":
            return "optimality is not claimed"
        if design.upper_bound == inf:
            raise NotProved("optimal is claimed with no bound")
        efficiency = self._value_at(self._inside) / design.upper_bound
        detail = f"the value in the space is {efficiency_text(float(efficiency))} of the bound"
        if not efficiency >= 1 - arb(design.tol):
            raise NotProved(f"{detail}, which is not optimal at tol = {design.tol:g}")
        return f"{detail}, which is optimal at tol = {design.tol:g}"

    @cached_property
    def _shares(self) -> np.ndarray:
        """A column of the weights over their sum."""
        self.weights()
        weights = np.array([[arb(w)] for w in self.design.weights.tolist()], object)
        return weights / weights.sum()

    @cached_property
    def _inside(self) -> list[Witness]:
        points, found = self.design.points, []
        widths = np.ptp(points, axis=0)
        widths = np.where(widths > 0, widths, np.abs(points[0]))
        for x in points:
            allowed = _NEAR * widths + _LAST_PLACES * np.spacing(np.abs(x))
            each = (one for part in self.problem.parts for one in witnesses(part, x, allowed))
            near = next((one for one in each if (self._distances(x, one) <= allowed).all()), None)
            if near is None:
                raise NotProved(f"no point of the space was found next to {x.tolist()}")
            found.append(near)
        return found

    def _distances(self, x: np.ndarray, witness: Witness) -> np.ndarray:
        """Along each axis, in the user's units."""
        whole, distances = self.problem.coordinates, []
        for axis, z in enumerate(witness.z):
            gap = z - whole.inward(axis, rational(x[axis]))
            distances.append(float(arb(gap * whole.half[axis]).abs_upper()))
        return np.array(distances)

    def _value_at(self, points: Sequence[Witness]) -> arb:
        criterion = self.problem.criterion
        f = values_at(self.problem.model, *zip(*points, strict=True))
        information = f.transpose() * balls(entries(f) * self._shares)
        if not is_definite(information):
            if criterion.needs_every_term:
                raise NotProved("the design cannot estimate every term of the model")
            raise NotCovered("its information matrix is singular")
        value = criterion.value(information)
        if not value.rad() <= SHARP * value.mid():
            raise NotCovered("the criterion is too ill-conditioned in these units")
        return value
