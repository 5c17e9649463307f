"""One iteration of Mehrotra's predictor and corrector, along the path X Z = μ I.

A rewarded cone follows X Z = (1 + μ) I instead, which ends at the gradient of log det. The step is
traced with `xp` as JAX, and runs as it stands with NumPy.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxdesign.solver.interior.cones import Conic
from jaxdesign.solver.interior.newton import System, size
from jaxdesign.solver.interior.scaling import Scaled, Scaling, diagonal

# A step goes this share of the way to the edge: the first after a short predictor, the second after
# a full one. Nearer to the edge, the following steps are short.
_CAUTIOUS, _BOLD = 0.9, 0.95
# Of the gap: an error in the dual equalities that costs the certificate nothing.
_HARMLESS = 1e-4
# While it is larger, μ keeps this share of itself. That leaves room for a full step, which ends it.
_CENTRING = 0.1


class State(NamedTuple):
    w: Any
    y: Any  # the duals of the equalities
    scalings: list[Scaling]
    duals: list[Any]  # each Z
    error: Any  # cost − Σ AᵀZ − Eᵀy
    distance: Any  # about how far the objective is from its optimum: the gap, or an infeasibility

    @classmethod
    def first(cls, conic: Conic, w: np.ndarray) -> "State":
        scalings = [Scaling.first(cone, w) for cone in conic.cones]
        return cls.at(conic, w, np.zeros(len(conic.targets)), scalings, 0.0, np)

    @classmethod
    def at(
        cls, conic: Conic, w: Any, y: Any, scalings: list[Scaling], missed: Any, xp: Any
    ) -> "State":
        """`missed` is the effect of the primal infeasibility."""
        duals, error, gap = [one.dual for one in scalings], conic.cost - y @ conic.equalities, 0.0
        for cone, dual, (_, values) in zip(conic.cones, duals, scalings, strict=True):
            error = error - cone.blocks.adjoint(dual, len(w))
            gap += (values**2 - 1 - 2 * xp.log(values) if cone.rewarded else values**2).sum()
        return cls(w, y, scalings, duals, error, gap + missed + size(conic, error))


def step(conic: Conic, state: State, ridge: Any, xp: Any = jnp) -> State:
    """The next iterate, which has NaN if the normal matrix needs a larger relative `ridge`."""
    scalings, rewards = state.scalings, [float(cone.rewarded) for cone in conic.cones]
    cones = [Scaled.of(*pair, state.w, xp) for pair in zip(conic.cones, scalings, strict=True)]
    system = System.of(conic, cones, state.w, state.error, ridge, xp)
    # The predictor aims at μ = 0.
    sums = [diagonal(r / one.values - one.values) for r, one in zip(rewards, scalings, strict=True)]
    duals = system.solve(sums, xp).duals
    primals = [own - dual for own, dual in zip(sums, duals, strict=True)]
    least = _CENTRING * (size(conic, state.error) > _HARMLESS * state.distance)
    mu, progress = _target(conic, scalings, primals, duals, least, xp)
    # Λ∘(dX + dZ) = μ I − Λ² − dX∘dZ, in the symmetrised product, with the predictor's last term.
    for j, ((_, values), dx, dz) in enumerate(zip(scalings, primals, duals, strict=True)):
        product = dx @ dz
        second = (product + product.mT) / (values[:, None] + values[..., None])
        sums[j] = sums[j] + diagonal(mu / values) - second
    dw, dy, duals = system.refined(system.solve(sums, xp), _HARMLESS * state.distance, xp)
    primals = [own - dual for own, dual in zip(sums, duals, strict=True)]
    share = _CAUTIOUS + (_BOLD - _CAUTIOUS) * progress
    a, b = (
        _length([one.relative(own) for one, own in zip(scalings, changes, strict=True)], share, xp)
        for changes in (primals, duals)
    )
    missed = xp.abs(state.y + b * dy) @ xp.abs(system.shortfall)
    for one, (_, values) in zip(cones, scalings, strict=True):
        missed = missed + xp.linalg.norm(one.missed * values[:, None])
    moved = [
        one.moved(a * dx, b * dz) for one, dx, dz in zip(scalings, primals, duals, strict=True)
    ]
    return State.at(conic, state.w + a * dw, state.y + b * dy, moved, (1 - a) * missed, xp)


def _target(
    conic: Conic, scalings: list[Scaling], primals: list[Any], duals: list[Any], least: Any, xp: Any
) -> tuple[Any, Any]:
    """The next μ, which is smaller the more the predictor would gain; and that one's length."""
    ups, downs, plain = [], [], []
    for cone, one, dx, dz in zip(conic.cones, scalings, primals, duals, strict=True):
        ups.append(one.relative(dx))
        # Without a reward, dX + dZ = −Λ.
        downs.append(one.relative(dz) if cone.rewarded else -1 - ups[-1])
        plain += [] if cone.rewarded else [(one.values, dx, dz)]
    a, b = _length(ups, 1.0, xp), _length(downs, 1.0, xp)
    progress = xp.minimum(a, b)
    if not plain:  # On a variety, log det may be all that there is.
        return 0.0, progress
    count, now = sum(own[0].size for own in plain), sum((own[0] ** 2).sum() for own in plain)
    after = sum(((diagonal(v) + a * dx) * (diagonal(v) + b * dz)).sum() for v, dx, dz in plain)
    share = xp.clip(after / now, 0.0, 1.0) ** xp.maximum(3 * progress**2, 1.0)
    return now / count * xp.maximum(share, least), progress


def _length(relative: list[Any], share: Any, xp: Any) -> Any:
    """A full step, or that share of the way to the edge of the cones."""
    return share / xp.maximum(-xp.stack([own.min() for own in relative]).min(), share)
