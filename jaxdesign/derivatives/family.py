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
from jaxdesign.derivatives.coefficients import Interpolant, evaluate
from jaxdesign.derivatives.structure import Structure
from jaxdesign.derivatives.template import Member
from jaxdesign.derivatives.tracking import track
from jaxdesign.derivatives.units import TracedUnits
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


class Family:
    """The problem near an instance, whose layouts lend their clouds and nodes."""

    def __init__(self, instance: Instance, layouts: Sequence[Layout]) -> None:
        statement, n = instance.statement, len(instance.domain.frame.half)
        self.instance, self.defaults = instance, dict(instance.parameters)
        self.moves = any(g.parameters for part in statement.space._parts for g in part.polynomials)
        self.clouds = [*map(Cloud.of, instance.regions, (layout.cloud for layout in layouts))]
        self._nodes: list[Any] = [layout.nodes for layout in layouts]
        pieces = instance.domain.pieces if self.moves else ()
        self._rows = [_rows(piece, statement.space._scope) for piece in pieces]
        self._interpolants = [Interpolant.build(rows, n) for rows in self._rows]
        self._limits = _mean_limits(instance)
        self._means = Interpolant.build([polynomial for polynomial, _, _ in self._limits], n)
        self._check()
        self._structure = Structure(instance, layouts)

    @property
    def origin(self) -> np.ndarray:
        """The instance's own θ."""
        return np.array(list(self.defaults.values()), float)

    def locate(self, theta: Array) -> Located:
        """The member at θ, in a frame that fits it. No derivative may pass through this."""
        frame = self.instance.domain.frame
        if not self.moves:
            return self.within(theta, frame)
        # Levels stay where they are, and so must the nodes on them.
        fixed = np.any([region.stepped for region in self.instance.regions], axis=0)
        frame, reached = track(self._regions, self.clouds, frame, fixed, self.origin, theta)
        # In a frame that has lost the space, a small residual would mean nothing.
        found = self.within(theta, frame)
        same = self._structure.holds(theta, found.member.nodes)
        return found._replace(defined=found.defined & reached & same)

    def within(self, theta: Array, frame: Frame) -> Located:
        """The member at θ in a given frame, differentiable in θ."""
        parameters, regions = self._named(theta), self._regions(theta, frame)
        defined, nodes = jnp.isfinite(theta).all() & self._meets_conditions(theta), []
        for region, z in zip(regions, self._nodes, strict=True):
            if self.moves and region.equality.any():
                z = onto_variety(region, z)
                defined &= (jnp.abs(region.distances(z, jnp)[0]) <= ON_BOUNDARY).all(
                    where=region.equality
                )
            nodes.append(jnp.asarray(z))
        origin = self.instance
        units = TracedUnits.of(origin, frame, jnp.concatenate(nodes), parameters)
        instance = replace(
            origin,
            regions=regions,
            regressors=replace(origin.regressors, basis=units.basis, span=units.span),
            criterion=origin.source.choice.bind(units),
            means=replace(origin.means, polynomials=self._required_means(theta, frame)),
        )
        member = Member(instance, tuple(nodes))
        return Located(member, frame, units.to_user, defined & units.accurate)

    def _named(self, theta: Array) -> dict[str, Array]:
        return dict(zip(self.defaults, theta, strict=True))

    def _regions(self, theta: Array, frame: Frame) -> tuple[Region, ...]:
        if not self.moves:
            return self.instance.regions
        regions, pieces = [], self.instance.domain.pieces
        for piece, rows, interpolant in zip(pieces, self._rows, self._interpolants, strict=True):
            z = piece.region.frame.outward(interpolant.grid)
            values = evaluate(rows, frame, z, self._named(theta))
            regions.append(piece.region.moved(interpolant(values)))
        return tuple(regions)

    def _required_means(self, theta: Array, frame: Frame) -> Polynomials:
        at = frame, self._means.grid, self._named(theta)
        values = evaluate([polynomial for polynomial, _, _ in self._limits], *at)
        ends = evaluate([end for _, end, _ in self._limits], *at)
        return self._means((values - ends) * np.array([sign for _, _, sign in self._limits]))

    def _meets_conditions(self, theta: Array) -> Array:
        space, met = self.instance.statement.space, jnp.ones((), bool)
        for relation, _ in (condition for part in space._parts for condition in part.conditions):
            origin = np.zeros(len(space.variables))
            value = relation.polynomial.evaluate(origin, self._named(theta), jnp)
            met &= value == 0 if relation.is_equality else value >= 0
        return jax.lax.stop_gradient(met)

    def _check(self) -> None:
        """Refuse a problem whose shape at these values is not its shape nearby."""
        statement, pieces = self.instance.statement, self.instance.domain.pieces
        varies = self.moves or any(term.parameters for term in statement.model.terms or ())
        if self.instance.source.choice.needs_uniform and varies:
            raise InputError(
                "The I criterion averages over the space, and that average is not available as a "
                "function of the parameters. Fix the weighting with criteria.L, or use solve_batch."
            )
        labels = statement.space._labels
        whole = len({piece.index for piece in pieces}) == len(statement.space._parts)
        if self.moves and not (whole and all(_is_generic(one, labels) for one in pieces)):
            raise InputError(
                f"The space is degenerate at {quote(self.defaults)}: a part is empty, a level is "
                "ruled out, a constraint loses its variables, or two inequalities force an "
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
