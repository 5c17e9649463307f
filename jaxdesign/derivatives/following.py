"""Points and weights as a pure, differentiable function of the parameters."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algorithm.solve import solve
from jaxdesign.derivatives import cloud, stationary
from jaxdesign.derivatives.arguments import read_theta
from jaxdesign.derivatives.family import Family
from jaxdesign.derivatives.stationary import Unknowns
from jaxdesign.errors import RecoveryError, UncertifiedWarning
from jaxdesign.geometry.region import ON_BOUNDARY
from jaxdesign.messages import quote
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance, Source
from jaxdesign.options import Options
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.runtime import numerics
from jaxdesign.solver.transforms import mapped, with_jacobian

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


class DesignFunction:
    """Maps parameter values to points (ℓ, n) and weights (ℓ,), or to NaN."""

    def __init__(
        self, hierarchy: NodeHierarchy, support: Support, christoffel: Christoffel
    ) -> None:
        instance = hierarchy.instance
        self._family = Family(instance, hierarchy.layouts(instance.least_order + 1))
        self._active, self._start = stationary.freeze(instance, support, christoffel, support.size)
        self._solve = jax.jit(mapped(self._find))
        self._slopes = jax.jit(mapped(self._implicit))
        self._check_corners(support)
        self._check_unique()

    def __call__(self, parameters: Mapping[Any, Any] | None = None) -> tuple[Array, Array]:
        """Parameters that are left out keep the values that the support was found at."""
        theta = read_theta(parameters, self._family.defaults)
        design, context, _ = self._solve(stop_gradient(theta))
        return with_jacobian(self._slopes, design, theta, context)

    def _find(self, theta: Array) -> tuple[tuple[Array, Array], Context, Array]:
        """The design, how it was found, and whether no other support is as good."""
        located = self._family.locate(theta)
        instance = located.member.instance
        found, valid = stationary.newton(instance, self._active, self._start, _NEWTON_STEPS)
        peaks, heights = self._peaks(instance, located.frame, found)
        valid &= located.defined & (heights <= 1 + _SLACK).all()
        apart = jnp.abs(peaks[:, None] - found.points).max(axis=2).min(axis=1) > _SAME_PEAK
        alone = ~(apart & (heights >= 1 - _SLACK)).any()
        design = located.frame.outward(found.points), found.weights
        design = jax.tree.map(lambda values: jnp.where(valid, values, jnp.nan), design)
        return design, (located.frame, found, valid), alone

    def _peaks(self, instance: Instance, frame: Frame, found: Unknowns) -> tuple[Array, Array]:
        """Local maxima of the sensitivity, climbed from the carried clouds and from afar."""
        dual, peaks, heights = stationary.dual_matrix(instance, found), [], []

        def height(z: Array) -> Array:
            return instance.sensitivity(z, dual, found.mean_multipliers, jnp)

        family = self._family
        degree, pieces = family.instance.regressors.basis.degree, family.instance.domain.pieces
        for starts, region, piece in zip(family.clouds, instance.regions, pieces, strict=True):
            z = scouts = starts.carried(region)[0]
            # A polytope stays in one piece.
            if family.moves and any(g.degree > 1 for g in piece.part.polynomials):
                ranges = np.array([*map(piece.part.plain_range, range(z.shape[1]))]).T
                scouts = jnp.concatenate([z, cloud.scouts(region, frame, ranges)])
            # The ascent stays within the box, so the scouts count where they land too.
            z = jnp.concatenate([cloud.climb(region, height, scouts, degree), scouts[len(z) :]])
            peaks.append(z)
            heights.append(jnp.where(cloud.violation(region, z) <= ON_BOUNDARY, height(z), 0.0))
        return jnp.concatenate(peaks), jnp.concatenate(heights)

    def _implicit(self, theta: Array, context: Context) -> tuple[Array, Array]:
        frame, _, valid = context
        change, rigid, balanced = self._linear_response(theta, context)
        slopes = frame.half[:, None] * change.points, change.weights
        return jax.tree.map(lambda one: jnp.where(valid & rigid & balanced, one, jnp.nan), slopes)

    def _linear_response(self, theta: Array, context: Context) -> tuple[Unknowns, Array, Array]:
        """d(unknowns)/dθ; whether it fixes the design; and, for each parameter, if it exists.

        Multipliers need not be unique, so the conditions are solved in least squares.
        """
        frame, found, _ = context
        x, unflatten = ravel_pytree(found)

        def residual(theta: Array, x: Array) -> Array:
            instance = self._family.within(theta, frame).member.instance
            return stationary.conditions(instance, self._active, unflatten(x))

        _, jacobian, rows, columns = stationary.linearise(lambda x: residual(theta, x), x)
        forces = rows[:, None] * jax.jacfwd(residual)(theta, x)
        left, sizes, right = jnp.linalg.svd(jacobian)
        null, parts = sizes <= _SINGULAR, left.T @ forces
        steps = -columns[:, None] * (right.T @ jnp.where(null[:, None], 0, parts / sizes[:, None]))
        moving = right[:, : found.points.size + found.weights.size]
        rigid = jnp.linalg.norm(null[:, None] * moving) <= _NOTICEABLE
        unbalanced = jnp.linalg.norm(null[:, None] * parts, axis=0)
        balanced = unbalanced <= _NOTICEABLE * jnp.linalg.norm(forces, axis=0)
        return jax.vmap(unflatten, 1, -1)(steps), rigid, balanced

    def _check_corners(self, support: Support) -> None:
        """Where more constraints meet than fix a point, which holds it depends on the move."""
        held = (self._active.constraints >= 0).sum(axis=1)
        for region, rows in support.by_region(self._family.instance):
            touched = (np.abs(region.distances(support.points[rows])[0]) <= ON_BOUNDARY).sum(axis=1)
            if self._family.moves and (touched > held[rows]).any():
                self._refuse("has a point where the constraints of the space are not independent")

    def _check_unique(self) -> None:
        theta = self._family.origin
        _, context, alone = self._solve(theta)
        if not context[2]:
            self._refuse(
                "does not solve smooth optimality conditions: its information matrix is "
                "singular, or a point lies on a singular point of a constraint"
            )
        if not alone:
            self._refuse("is not unique: points outside it have sensitivity 1 too")
        if not jax.jit(lambda *at: self._linear_response(*at)[1])(theta, context):
            self._refuse("is not unique: its points and weights can move with no loss")

    def _refuse(self, reason: str) -> NoReturn:
        raise RecoveryError(
            f"The optimal support at {quote(self._family.defaults)} {reason}. So points and "
            "weights are not a differentiable function of the parameters there. Use "
            "relaxation() for the value and the information matrix, or start from other values."
        )
