"""The check of everything that a design claims, from its problem's text and with NumPy."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.criteria import doubt
from jaxdesign.errors import DesignError, InputError
from jaxdesign.geometry import membership
from jaxdesign.messages import efficiency_text
from jaxdesign.model.candidates import Candidates, listing_of
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import MEAN_MISS, Instance, Source
from jaxdesign.model.survey import Survey, draw
from jaxdesign.proof.certificate import rebuild
from jaxdesign.proof.claim import Claim
from jaxdesign.proof.inequality import CAUTION, EPSILON
from jaxdesign.proof.listed import ListProof

# All relative. They allow for another machine's rounding, far below the default `tol`.
_WEIGHT_SUM = 1e-10
_SAME_NUMBER = 1e-9
_SAME_MODEL = 1e-7
# Two integrations may each be off by a few times the estimate of their error.
_INTEGRATION_SLACK = 5.0
# A box this many times wider than the space would leave the proof too few digits.
_LOOSEST_BOX = 100.0


class Check(NamedTuple):
    """One claim, and what was found."""

    name: str
    passed: bool
    detail: str


Finding = tuple[bool | np.bool, str]


def verify(design: Claim) -> list[Check]:
    """Every check that applies. The design's claims hold if all have passed."""
    audit, certificate = _Audit(design), design.certificate
    checks = {
        "points": audit.points,
        "weights": audit.weights,
        "moments": audit.moments if certificate.statement.moments else None,
        "uniform": audit.uniform if certificate.choice.needs_uniform else None,
        "model": audit.model,
        "value": audit.value,
        "bound": audit.bound,
        "status": audit.status,
    }
    return [_attempt(name, check) for name, check in checks.items() if check]


def _attempt(name: str, check: Callable[[], Finding]) -> Check:
    """Numbers that overflow or do not fit the problem fail the check that meets them."""
    try:
        with np.errstate(all="ignore"):
            passed, detail = check()
    except DesignError as error:
        return Check(name, False, f"cannot be checked. {error}")
    except (np.linalg.LinAlgError, OverflowError):
        return Check(name, False, "cannot be checked. The stored numbers are out of range.")
    return Check(name, bool(passed), detail)


class _Audit:
    """The problem twice: as the certificate expresses it, and set up afresh from its text."""

    def __init__(self, design: Claim) -> None:
        self.design, self.certificate = design, design.certificate

    @cached_property
    def stored(self) -> Instance:
        return rebuild(self.certificate)

    @cached_property
    def fresh(self) -> Survey:
        c, rng = self.certificate, np.random.default_rng(0)
        source, products = Source.of(c.statement, c.choice, c.parameters), None
        if source.domain.pieces[0].table or any(isinstance(one, ListProof) for one in c.proofs):
            return Candidates(source, listing_of(source.domain), rng)
        if isinstance(c.basis, ProductBasis):
            products = product_basis(c.statement, c.parameters, source.domain.frame)
        return Survey(*draw(source, rng, products), rng)

    @cached_property
    def cloud(self) -> np.ndarray:
        """Points all over the space, in the user's units."""
        return self.fresh.instance.domain.frame.outward(np.concatenate(self.fresh.clouds))

    def points(self) -> Finding:
        points, c = self.design.points, self.certificate
        outside = ~membership.contains(c.statement.space._parts, points, c.parameters)
        if outside.any():
            return False, f"{points[outside][0].tolist()} lies outside the space"
        return True, f"all {len(points)} lie in the space"

    def weights(self) -> Finding:
        least, total = self.design.weights.min(), self.design.weights.sum()
        passed = least > 0 and abs(total - 1) <= _WEIGHT_SUM
        return passed, f"the least is {least:.6g} and their sum is {total:.12g}"

    def moments(self) -> Finding:
        instance = self.fresh.instance
        z = instance.domain.frame.inward(self.design.points)
        miss = instance.means.violation(z, self.design.weights)
        return miss <= MEAN_MISS, f"the required means are missed by {abs(miss):.1e}"

    def uniform(self) -> Finding:
        """If each quadratic form is off by at most some share, so is the I value of any design."""
        from jaxdesign.geometry.integration.uniform import uniform_moments

        instance = self.stored
        moments, error = uniform_moments(instance.domain, instance.regressors.basis)
        span = instance.regressors.span
        white = span @ np.linalg.inv(np.linalg.cholesky(span.T @ moments @ span)).T
        miss = np.linalg.norm(white.T @ (self.certificate.uniform - moments) @ white, 2)
        passed = miss <= _SAME_MODEL + _INTEGRATION_SLACK * error
        return passed, f"the stored moments differ from a new integration by {miss:.1e}"

    def model(self) -> Finding:
        """A basis or a box that distorts the model would mislead the value and the bound alike."""
        stored, fresh = self.stored, self.fresh.instance
        by_index = {piece.index: piece for piece in fresh.domain.pieces}
        for own, found in ((piece, by_index[piece.index]) for piece in stored.domain.pieces):
            widths = own.region.frame.half * stored.domain.frame.half
            widths[[*own.face.pinned, *(a for a, v in own.levels.items() if len(v) == 1)]] = 0.0
            if (widths > _LOOSEST_BOX * found.region.frame.half * fresh.domain.frame.half).any():
                return False, "a stored box is far larger than its part of the space"
        if stored.regressors.texts != fresh.regressors.texts:
            return False, "the stored basis does not hold the terms of the model"
        points, weights = self._blend()
        miss = abs(_log_value(stored, points, weights) - _log_value(fresh, points, weights))
        error = _INTEGRATION_SLACK * (fresh.source.integration_error or 0.0)
        passed = miss <= _SAME_MODEL + error + self._doubt()
        return passed, f"the stored basis and a new one agree on the criterion to {miss:.1e}"

    def _rounding(self) -> float:
        """On a thin, oblique part, two fits of the model to its basis share fewer digits."""
        lost = EPSILON * np.linalg.cond(self.stored.regressors.units.fit.matrix)
        return min(_SAME_NUMBER + float(lost), _SAME_MODEL) + self._doubt()

    def _doubt(self) -> float:
        """What the two fits may differ by, as far as the claimed gap has room for it."""
        fits = (one.regressors.units.fit for one in (self.stored, self.fresh.instance))
        gap = np.log(self.design.upper_bound / self.design.value)
        return float(np.clip(gap, 0.0, sum(fit.doubt for fit in fits)))

    def value(self) -> Finding:
        design = self.design
        value = np.exp(_log_value(self.stored, design.points, design.weights))
        passed = abs(value / design.value - 1) <= self._rounding()
        return passed, f"{value:.10g} is recomputed, and {design.value:.10g} is claimed"

    def bound(self) -> Finding:
        claimed = self.design.upper_bound
        if claimed == np.inf:
            return True, "none is claimed"
        proved = self.certificate.verify()
        if proved == np.inf:
            return False, f"the certificate proves nothing, and {claimed:.10g} is claimed"
        if not self._level_holds():
            return False, "the certificate's polynomial exceeds its level on the space"
        slack = 1 + self._rounding()
        passed = self.design.value / slack <= proved <= claimed * slack
        return passed, f"{proved:.10g} is proved, and {claimed:.10g} is claimed"

    def status(self) -> Finding:
        design = self.design
        efficiency = design.efficiency_bound
        if design.status == "optimal" and self.certificate.choice.needs_uniform:
            # The stated error is not taken on trust, and a new one may be a few times too large.
            error = (self.fresh.instance.source.integration_error or 0.0) / _INTEGRATION_SLACK
            efficiency = doubt.efficiency(design.value / design.upper_bound, error, design.tol)
        due = "optimal" if efficiency >= 1 - design.tol else "uncertified"
        detail = f"{efficiency_text(efficiency)} at tol = {design.tol:g} is {due}"
        return due == design.status, f"{detail}, and {design.status} is claimed"

    def _blend(self) -> tuple[np.ndarray, np.ndarray]:
        """Half on the support and half on the cloud, so that every regressor counts."""
        sets = (self.design.points, self.cloud)
        return np.concatenate(sets), np.concatenate([np.full(len(x), 0.5 / len(x)) for x in sets])

    def _level_holds(self) -> bool:
        """What the certificate proves from its own nodes, tried at points that it did not pick."""
        instance, c = self.stored, self.certificate
        z = instance.domain.frame.inward(self._blend()[0])
        b, nudged = c.basis(z), c.basis(z + EPSILON)
        heights, others = (((one @ c.dual) * one).sum(1) for one in (b, nudged))
        means = instance.means.polynomials.values(z) * c.multipliers
        size = abs(c.level) + np.abs(means).sum(1)
        # On a thin part the polynomial can be steep, and its terms far larger than their sum.
        terms = np.linalg.norm(c.dual) * (b**2).sum(1)
        rounding = CAUTION * (EPSILON * terms + np.abs(others - heights))
        return bool((heights + means.sum(1) <= c.level + _SAME_MODEL * size + rounding).all())


def _log_value(instance: Instance, points: np.ndarray, weights: np.ndarray) -> float:
    z = instance.domain.frame.inward(points)
    if (weights < 0).any() or not np.isfinite(instance.regressors(z)).all():
        raise InputError("A weight is negative, or a point is out of range.")
    return instance.log_value(z, weights)
