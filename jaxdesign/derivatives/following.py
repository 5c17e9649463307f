"""Points and weights as a pure, differentiable function of the parameters."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algorithm.solve import solve
from jaxdesign.derivatives import cloud, stationary
from jaxdesign.derivatives.arguments import read_theta
from jaxdesign.derivatives.family import Family
from jaxdesign.derivatives.shapes import Shaped, compiled
from jaxdesign.derivatives.stationary import Active, Unknowns
from jaxdesign.errors import RecoveryError, UncertifiedWarning
from jaxdesign.geometry.region import ON_BOUNDARY
from jaxdesign.messages import quote
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance, Source
from jaxdesign.options import Options
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.runtime import numerics
from jaxdesign.solver.transforms import with_jacobian

_NEWTON_STEPS = 100
# A sensitivity this far above 1 shows a better design; this far below, a worse point.
_SLACK = 1e-7
# Maxima of the sensitivity this close to a support point, in z, are that point.
_SAME_PEAK = 2e-2
# Singular values of the scaled conditions below this are zero.
_SINGULAR = 1e-8
# The share of a null direction, or of a force left unbalanced, that is more than rounding.
_NOTICEABLE = 1e-5

Context = tuple[Frame, Unknowns, Array]  # and whether the design is optimal


def design_function(source: Source) -> Callable[..., tuple[Array, Array]]:
    """Solve at the source's parameter values, and follow that support."""
    solved = solve(source, Options(progress=False), "nodes")
    assert isinstance(solved.survey, NodeHierarchy)
    with numerics():
        z = source.domain.frame.inward(solved.claim.points)
        order = np.abs(z[:, None] - solved.support.points).sum(axis=2).argmin(axis=1)
        function = DesignFunction(solved.survey, solved.support.take(order), solved.christoffel)
    if solved.claim.status != "optimal":
        message = "The design that is followed meets the optimality conditions, but is not proved."
        warnings.warn(message, UncertifiedWarning, stacklevel=3)
    return function


class _Followed(NamedTuple):
    family: Shaped[Family]
    active: Active
    start: Unknowns
    ranges: list[Any]  # for each part that may gain a component, its variables' plain ranges


class DesignFunction:
    """Maps parameter values to points (ℓ, n) and weights (ℓ,), or to NaN."""

    def __init__(
        self, hierarchy: NodeHierarchy, support: Support, christoffel: Christoffel
    ) -> None:
        instance, n = hierarchy.instance, support.points.shape[1]
        family = Family.of(instance, hierarchy.layouts(instance.least_order + 1))
        ranges = [
            np.array([*map(part.plain_range, range(n))], float).T
            # A polytope stays in one piece.
            if family.moves and any(g.degree > 1 for g in part.polynomials)
            else None
            for part in (piece.part for piece in instance.domain.pieces)
        ]
        frozen = stationary.freeze(instance, support, christoffel, support.size)
        self._followed = _Followed(Shaped.of(family), *frozen, ranges)
        self._defaults = dict(instance.parameters)
        self._check_corners(family, support)
        self._check_unique(family.origin)

    def __call__(self, parameters: Mapping[Any, Any] | None = None) -> tuple[Array, Array]:
        """Parameters that are left out keep the values that the support was found at."""
        theta = read_theta(parameters, self._defaults)
        design, context, _ = _find(self._followed, stop_gradient(theta))
        return with_jacobian(lambda *at: _implicit(self._followed, *at)[0], design, theta, context)

    def _check_corners(self, family: Family, support: Support) -> None:
        """Where more constraints meet than fix a point, which holds it depends on the move."""
        held = (self._followed.active.constraints >= 0).sum(axis=1)
        for region, rows in support.by_region(family.instance):
            touched = (np.abs(region.distances(support.points[rows])[0]) <= ON_BOUNDARY).sum(axis=1)
            if family.moves and (touched > held[rows]).any():
                self._refuse("has a point where the constraints of the space are not independent")

    def _check_unique(self, theta: Array) -> None:
        _, context, alone = _find(self._followed, theta)
        if not context[2]:
            self._refuse(
                "does not solve smooth optimality conditions: its information matrix is "
                "singular, or a point lies on a singular point of a constraint"
            )
        if not alone:
            self._refuse("is not unique: points outside it have sensitivity 1 too")
        if not _implicit(self._followed, theta, context)[1]:
            self._refuse("is not unique: its points and weights can move with no loss")

    def _refuse(self, reason: str) -> NoReturn:
        raise RecoveryError(
            f"The optimal support at {quote(self._defaults)} {reason}. So points and "
            "weights are not a differentiable function of the parameters there. Use "
            "relaxation() for the value and the information matrix, or start from other values."
        )


@compiled
def _find(followed: _Followed, theta: Array) -> tuple[tuple[Array, Array], Context, Array]:
    """The design, how it was found, and whether no other support is as good."""
    located = followed.family.whole.locate(theta)
    instance = located.member.instance
    found, valid = stationary.newton(instance, followed.active, followed.start, _NEWTON_STEPS)
    peaks, heights = _peaks(followed, instance, located.frame, found)
    valid &= located.defined & (heights <= 1 + _SLACK).all()
    apart = jnp.abs(peaks[:, None] - found.points).max(axis=2).min(axis=1) > _SAME_PEAK
    alone = ~(apart & (heights >= 1 - _SLACK)).any()
    design = located.frame.outward(found.points), found.weights
    design = jax.tree.map(lambda values: jnp.where(valid, values, jnp.nan), design)
    return design, (located.frame, found, valid), alone


def _peaks(
    followed: _Followed, instance: Instance, frame: Frame, found: Unknowns
) -> tuple[Array, Array]:
    """Local maxima of the sensitivity, climbed from the carried clouds and from afar."""
    dual, peaks, heights = stationary.dual_matrix(instance, found), [], []

    def height(z: Array) -> Array:
        return instance.sensitivity(z, dual, found.mean_multipliers, jnp)

    clouds, degree = followed.family.whole.clouds, instance.regressors.basis.degree
    for starts, region, ranges in zip(clouds, instance.regions, followed.ranges, strict=True):
        z = scouts = starts.carried(region)[0]
        if ranges is not None:
            scouts = jnp.concatenate([z, cloud.scouts(region, frame, ranges)])
        # The ascent stays within the box, so the scouts count where they land too.
        z = jnp.concatenate([cloud.climb(region, height, scouts, degree), scouts[len(z) :]])
        peaks.append(z)
        heights.append(jnp.where(cloud.violation(region, z) <= ON_BOUNDARY, height(z), 0.0))
    return jnp.concatenate(peaks), jnp.concatenate(heights)


@compiled
def _implicit(
    followed: _Followed, theta: Array, context: Context
) -> tuple[tuple[Array, Array], Array]:
    """The derivatives of the points and the weights, and whether the conditions fix the design.

    Multipliers need not be unique, so the conditions are solved in least squares.
    """
    frame, found, valid = context
    x, unflatten = stationary.flattened(found)

    def residual(theta: Array, x: Array) -> Array:
        instance = followed.family.whole.within(theta, frame).member.instance
        return stationary.conditions(instance, followed.active, unflatten(x))

    _, jacobian, rows, columns = stationary.linearise(lambda x: residual(theta, x), x)
    forces = rows[:, None] * jax.jacfwd(residual)(theta, x)
    left, sizes, right = jnp.linalg.svd(jacobian)
    null, parts = sizes <= _SINGULAR, left.T @ forces
    steps = -columns[:, None] * (right.T @ jnp.where(null[:, None], 0, parts / sizes[:, None]))
    moving = right[:, : found.points.size + found.weights.size]
    rigid = jnp.linalg.norm(null[:, None] * moving) <= _NOTICEABLE
    unbalanced = jnp.linalg.norm(null[:, None] * parts, axis=0)
    exists = valid & rigid & (unbalanced <= _NOTICEABLE * jnp.linalg.norm(forces, axis=0))
    change = jax.vmap(unflatten, 1, -1)(steps)
    slopes = frame.half[:, None] * change.points, change.weights
    return jax.tree.map(lambda one: jnp.where(exists, one, jnp.nan), slopes), rigid
