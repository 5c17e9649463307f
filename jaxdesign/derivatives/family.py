"""A problem as a function of its parameters θ, in a frame that follows the space."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.derivatives.cloud import Cloud, onto_variety
from jaxdesign.derivatives.coefficients import Formula, Interpolant, evaluate
from jaxdesign.derivatives.structure import Structure
from jaxdesign.derivatives.template import Member
from jaxdesign.derivatives.tracking import track
from jaxdesign.derivatives.units import Model, TracedUnits
from jaxdesign.errors import InputError
from jaxdesign.geometry.domain import Piece
from jaxdesign.geometry.region import ON_BOUNDARY, Region
from jaxdesign.messages import quote
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import parse_polynomial
from jaxdesign.spec.polynomial import Polynomial


class Located(NamedTuple):
    """The problem at one θ."""

    member: Member
    frame: Frame  # from z to the user's units
    to_user: Array  # T, with f = T·b
    defined: Array  # θ meets the space's conditions, and the numbers above can be trusted


class Moving(NamedTuple):
    """Some polynomials as functions of θ."""

    formulas: list[Formula]
    interpolant: Interpolant

    @classmethod
    def of(cls, polynomials: Sequence[Polynomial], instance: Instance) -> "Moving":
        formulas = [Formula.of(one, instance.parameters) for one in polynomials]
        return cls(formulas, Interpolant.build(polynomials, len(instance.domain.frame.half)))


class Family(NamedTuple):
    """The problem near an instance, whose layouts lend their clouds and nodes.

    Traced code gets it as `Shaped`, and then cannot see the instance's source.
    """

    instance: Instance
    frame: Frame
    model: Model
    degree: int  # the model's
    clouds: list[Cloud]
    nodes: list[Any]
    stepped: Any  # the axes that have levels
    constraints: list[Moving]  # of each part; none if no parameter moves any
    conditions: list[tuple[Formula, bool]]  # on θ alone, and whether each is an equality
    means: Moving
    limits: list[Formula]  # of the means
    signs: np.ndarray  # 1 for a lower limit, -1 for an upper one
    structure: Structure

    @classmethod
    def of(cls, instance: Instance, layouts: Sequence[Layout]) -> "Family":
        space, names = instance.statement.space, instance.parameters
        moves = any(g.parameters for part in space._parts for g in part.polynomials)
        limits = _mean_limits(instance)
        _check(instance, moves)
        relations = (relation for part in space._parts for relation, _ in part.conditions)
        pieces = instance.domain.pieces if moves else ()
        return cls(
            instance,
            instance.domain.frame,
            Model.of(instance),
            instance.statement.model.degree,
            [*map(Cloud.of, instance.regions, (layout.cloud for layout in layouts))],
            [layout.nodes for layout in layouts],
            np.array([region.stepped for region in instance.regions]).any(axis=0),
            [Moving.of(_rows(piece, space._scope), instance) for piece in pieces],
            [(Formula.of(one.polynomial, names), one.is_equality) for one in relations],
            Moving.of([polynomial for polynomial, _, _ in limits], instance),
            [Formula.of(end, names) for _, end, _ in limits],
            np.array([sign for _, _, sign in limits]),
            Structure.of(instance, layouts),
        )

    @property
    def moves(self) -> bool:
        return bool(self.constraints)

    @property
    def origin(self) -> Any:
        """The instance's own θ."""
        return self.structure.origin

    def locate(self, theta: Array) -> Located:
        """The member at θ, in a frame that fits it. No derivative may pass through this."""
        if not self.moves:
            return self.within(theta, self.frame)
        # Levels stay where they are, and so must the nodes on them.
        path = self.origin, theta
        frame, reached = track(self._regions, self.clouds, self.frame, self.stepped, *path)
        # In a frame that has lost the space, a small residual would mean nothing.
        found = self.within(theta, frame)
        same = self.structure.holds(theta, found.member.nodes)
        return found._replace(defined=found.defined & reached & same)

    def within(self, theta: Array, frame: Frame) -> Located:
        """The member at θ in a given frame, differentiable in θ."""
        regions = self._regions(theta, frame)
        defined, nodes = jnp.isfinite(theta).all() & self._meets_conditions(theta), []
        for region, z in zip(regions, self.nodes, strict=True):
            if self.moves and region.equality.any():
                z = onto_variety(region, z)
                defined &= (jnp.abs(region.distances(z, jnp)[0]) <= ON_BOUNDARY).all(
                    where=region.equality
                )
            nodes.append(jnp.asarray(z))
        origin = self.instance
        units = TracedUnits.of(origin, self.model, frame, jnp.concatenate(nodes), theta)
        instance = replace(
            origin,
            regions=regions,
            regressors=replace(origin.regressors, basis=units.basis, span=units.span),
            criterion=units.criterion,
            means=replace(origin.means, polynomials=self._required_means(theta, frame)),
        )
        member = Member(instance, tuple(nodes))
        return Located(member, frame, units.to_user, defined & units.accurate)

    def _regions(self, theta: Array, frame: Frame) -> tuple[Region, ...]:
        if not self.moves:
            return self.instance.regions
        return tuple(
            region.moved(fit(evaluate(rows, frame, region.frame.outward(fit.grid), theta)))
            for region, (rows, fit) in zip(self.instance.regions, self.constraints, strict=True)
        )

    def _required_means(self, theta: Array, frame: Frame) -> Polynomials:
        rows, fit = self.means
        values, ends = (evaluate(own, frame, fit.grid, theta) for own in (rows, self.limits))
        return fit((values - ends) * self.signs)

    def _meets_conditions(self, theta: Array) -> Array:
        met = jnp.ones((), bool)
        for formula, is_equality in self.conditions:
            value = formula(np.zeros(len(self.stepped)), theta)
            met &= value == 0 if is_equality else value >= 0
        return jax.lax.stop_gradient(met)


def _check(instance: Instance, moves: bool) -> None:
    """Refuse a problem whose shape at these values is not its shape nearby."""
    statement, pieces = instance.statement, instance.domain.pieces
    varies = moves or any(term.parameters for term in statement.model.terms or ())
    if instance.source.choice.needs_uniform and varies:
        raise InputError(
            "The I criterion averages over the space, and that average is not available as a "
            "function of the parameters. Fix the weighting with criteria.L, or use solve_batch."
        )
    labels = statement.space._labels
    whole = len({piece.index for piece in pieces}) == len(statement.space._parts)
    if moves and not (whole and all(_is_generic(one, labels) for one in pieces)):
        raise InputError(
            f"The space is degenerate at {quote(dict(instance.parameters))}: a part is empty, a "
            "level is ruled out, a constraint loses its variables, or two inequalities force an "
            "equality. Start from parameter values at which that is not so."
        )


def _rows(piece: Piece, scope: Scope) -> list[Polynomial]:
    """The polynomial of each row of the piece's region."""
    part, m = piece.part, len(piece.part.inequalities)
    products = (
        "*".join(f"({scope.variables[axis]} - ({level!r}))" for level in levels)
        for axis, levels in piece.levels.items()
    )
    zeros = [parse_polynomial(text, scope) for text in products]
    return part.polynomials[:m] + zeros + part.polynomials[m:]


def _is_generic(piece: Piece, categories: Container[int]) -> bool:
    """Whether the piece has the constraints of its part, one for one."""
    degrees = [max(map(sum, h)) for h in piece.equalities]
    written = [h.polynomial.degree for h in piece.part.equalities]
    kept = (own == piece.part.levels[i] for i, own in piece.levels.items() if i not in categories)
    same = degrees == written and all(kept)
    return same and len(piece.inequalities) == len(piece.part.inequalities)


def _mean_limits(instance: Instance) -> list[tuple[Polynomial, Polynomial, float]]:
    """The polynomial, limit and sign of each row of `instance.means`."""
    rows, values = [], instance.parameters
    for bound in instance.statement.moments:
        low, high = bound.low, bound.high
        if low and high and low.constant(values) == high.constant(values):
            if low != high and (low.parameters or high.parameters):
                raise InputError(
                    f"The range in {quote(bound.source)} is a single point at {quote(values)}. "
                    "Start from parameter values at which it is not."
                )
            high = None
        rows += [(bound.polynomial, end, sign) for end, sign in ((low, 1.0), (high, -1.0)) if end]
    return rows
