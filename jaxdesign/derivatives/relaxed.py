"""The moment relaxation as a pure, differentiable function of the parameters."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algorithm.orders import MOST_ITERATIONS
from jaxdesign.algorithm.solve import solve
from jaxdesign.derivatives.arguments import read_theta
from jaxdesign.derivatives.coefficients import monomials
from jaxdesign.derivatives.family import Family, Located
from jaxdesign.derivatives.neighbours import Setting, relax_member
from jaxdesign.derivatives.response import Solved, lagrangian, relax, weight_jacobian
from jaxdesign.derivatives.shapes import Shaped, compiled
from jaxdesign.derivatives.template import Template
from jaxdesign.errors import UncertifiedWarning
from jaxdesign.geometry.domain import Piece
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.relaxation.forms import node_hierarchy
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.runtime import numerics
from jaxdesign.solver.admm import State
from jaxdesign.solver.transforms import with_jacobian
from jaxdesign.spec.polynomial import exponents

# An order counts as tight where its value is this close to that of the optimal design.
_TIGHT = 1e-6
_EXTRA_ORDERS = 3
# A margin is taken if this many iterations of its order cost less than these nominal seconds.
_CHEAP_ITERATIONS, _CHEAP_SECONDS = 100, 0.25
_SAFE_DELTA = 3

Context = tuple[Frame, Solved, Array]  # and whether it converged

_relax = compiled(relax)


class Relaxed(NamedTuple):
    """The solution of a relaxation, in the user's regressors and units."""

    value: Array
    information_matrix: Array
    moments: Array  # of the monomials up to twice the model's degree, in the model's order
    converged: Array
    iterations: Array


def relaxation(source: Source, options: Options) -> Callable[..., Relaxed]:
    """Set the function up at the source's parameters. `options.tol` is the solver's residual."""
    with numerics():
        if options.delta is not None:
            fresh = node_hierarchy(source, np.random.default_rng(options.seed))
            order = max(_least_order(fresh), fresh.instance.degree + options.delta)
            return RelaxedFunction(fresh, order, options.tol)
        design, hierarchy, _, _, tight, _ = solve(source, Options(progress=False), "nodes")
        assert isinstance(hierarchy, NodeHierarchy)
        first = max(_least_order(hierarchy), _with_margin(hierarchy, design.report.delta))
        for order in range(first, first + _EXTRA_ORDERS):
            function = RelaxedFunction(hierarchy, order, options.tol)
            excess = function.default_value / design.value - 1
            if excess <= max(_TIGHT, 10 * options.tol):
                return function
            if design.status != "optimal" or tight is None or not hierarchy.fits(order + 1):
                break
    warnings.warn(
        f"At delta = {function.delta} the relaxation's value is {excess:.1e} above that of the "
        "best design found, relatively. It is an upper bound, and may not be the optimum. "
        "You can try a higher delta.",
        UncertifiedWarning,
        stacklevel=3,
    )
    return function


class RelaxedFunction:
    """Maps parameter values to the solution of the relaxation of order `delta` past the model."""

    def __init__(self, hierarchy: NodeHierarchy, order: int, tolerance: float) -> None:
        instance, layouts = hierarchy.instance, hierarchy.layouts(order)
        self.delta, self._defaults = order - instance.degree, dict(instance.parameters)
        family = Family.of(instance, layouts)
        pairs = zip(instance.domain.pieces, layouts, strict=True)
        if family.moves:
            layouts = tuple(_lasting(*pair, self.delta) for pair in pairs)
        self._family, template = Shaped.of(family), Template.of(instance, layouts)
        stops = np.float64(tolerance), np.int64(MOST_ITERATIONS)
        own = NodeRelaxation.build(instance, layouts)
        cold = State.start(own.program, own.reference)
        solved, state = _relax(template, _locate(self._family, family.origin).member, cold, *stops)
        self._setting = Setting(template, state if np.isfinite(solved.value) else cold, *stops)
        self.default_value = float(solved.value)

    def __call__(self, parameters: Mapping[Any, Any] | None = None) -> Relaxed:
        """Parameters that are left out keep their defaults."""
        theta = read_theta(parameters, self._defaults)
        fixed, shared = stop_gradient(theta), (self._family, self._setting.template)
        located = _locate(self._family, fixed)
        solved = relax_member(self._setting, located.member, fixed)
        value, converged, matrices = _read(self._family, located, solved, self._setting.tolerance)
        context = located.frame, solved, converged
        information, moments = (
            with_jacobian(lambda *at, i=i: _implicit(*shared, *at)[i], matrix, theta, context)
            for i, matrix in enumerate(matrices)
        )
        value = with_jacobian(partial(_envelope, *shared), value, theta, context)
        return Relaxed(value, information, moments, converged, solved.solution.iterations)


@compiled
def _locate(family: Shaped[Family], theta: Array) -> Located:
    return family.whole.locate(theta)


@compiled
def _read(
    family: Shaped[Family], located: Located, solved: Solved, tolerance: Array
) -> tuple[Array, Array, tuple[Array, Array]]:
    value = jnp.where(located.defined, solved.value, jnp.nan)
    converged = (solved.solution.residual <= tolerance) & jnp.isfinite(value)
    w = jnp.where(located.defined, solved.solution.w, jnp.nan)
    return value, converged, _matrices(family.whole, located, w)


def _matrices(family: Family, located: Located, w: Array) -> tuple[Array, Array]:
    """The information matrix and the moments, in the user's units."""
    z, w = jnp.concatenate(located.member.nodes), w / w.sum()
    b, x = located.member.instance.regressors(z, jnp), located.frame.outward(z)
    moments = w @ monomials(x, np.array(exponents(x.shape[1], 2 * family.degree)))
    return located.to_user @ ((b.T * w) @ b) @ located.to_user.T, moments


@compiled
def _envelope(family: Shaped[Family], template: Template, theta: Array, context: Context) -> Array:
    frame, solved, converged = context

    def log_value(theta: Array) -> Array:
        return lagrangian(template, family.whole.within(theta, frame).member, solved)

    return jnp.where(converged, solved.value * jax.grad(log_value)(theta), jnp.nan)


@compiled
def _implicit(
    family: Shaped[Family], template: Template, theta: Array, context: Context
) -> list[Array]:
    """The Jacobians of `_matrices`."""
    frame, solved, converged = context
    located_at = partial(family.whole.within, frame=frame)
    dw, sound = weight_jacobian(template, lambda t: located_at(t).member, theta, solved)

    def along(step: Array) -> tuple[Array, Array]:
        return _matrices(family.whole, located_at(theta + step), solved.solution.w + dw @ step)

    pairs = zip(sound, jax.jacfwd(along)(jnp.zeros_like(theta)), strict=True)
    return [jnp.where(converged & exists, slopes, jnp.nan) for exists, slopes in pairs]


def _with_margin(hierarchy: NodeHierarchy, delta: int) -> int:
    """An order that should stay tight at nearby parameters, given the δ that proved the design."""
    degree, line = hierarchy.instance.degree, hierarchy.clouds[0].shape[1] == 1
    deltas = (delta + 1,) if line else (max(delta + 1, _SAFE_DELTA), delta + 1)
    for order in (degree + one for one in deltas if hierarchy.instance.parameters):
        if hierarchy.nominal_seconds(order, _CHEAP_ITERATIONS) < _CHEAP_SECONDS:
            return order
    return degree + delta


def _least_order(hierarchy: NodeHierarchy) -> int:
    """Counting also the terms whose coefficients happen to vanish at the defaults."""
    statement = hierarchy.instance.statement
    polynomials = [g.polynomial for part in statement.space._parts for g in part.inequalities]
    polynomials += [bound.polynomial for bound in statement.moments]
    return max([hierarchy.instance.least_order, *((g.degree + 1) // 2 for g in polynomials)])


def _lasting(piece: Piece, layout: Layout, delta: int) -> Layout:
    """The layout with the multipliers that are right at every θ.

    The box is proved at the defaults alone, and a constraint that is implied there may not be
    elsewhere.
    """
    degrees = [g.polynomial.degree for g in piece.part.inequalities]
    products = [one for one in layout.orders if all(j < len(degrees) for j in one)]
    orders = {
        one: layout.basis.degree - (sum(degrees[j] for j in one) + 1) // 2
        for one in products + [(j,) for j in range(len(degrees))]
    }
    return layout.with_blocks(piece.region, orders, delta)
