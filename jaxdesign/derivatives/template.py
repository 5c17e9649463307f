"""The relaxation of one member, rebuilt on the device for any other member of its shape.

The bases and the multipliers stay. The whitenings are made anew on the carried clouds, which
keeps the program well conditioned and lets one member's iterate start the next.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxdesign.derivatives.cloud import Cloud
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.nodes import Coordinates, NodeRelaxation
from jaxdesign.relaxation.objective import objective_of, program_of
from jaxdesign.solver.objectives import Floor, Objective
from jaxdesign.solver.operator import Blocks, Outer, dense_operator
from jaxdesign.solver.program import Program

# Lost points keep this share of their weight, so that an empty part still has a whitening.
_LOST = 1e-6


class Member(NamedTuple):
    """One problem of a family."""

    instance: Instance
    nodes: tuple[Any, ...]  # for each part: the template's, moved onto this member's equalities


class Template(NamedTuple):
    """What the relaxations of one shape have in common."""

    layouts: tuple[Layout, ...]
    clouds: tuple[Cloud, ...]

    @classmethod
    def of(cls, instance: Instance, layouts: tuple[Layout, ...]) -> "Template":
        pairs = zip(instance.regions, layouts, strict=True)
        return cls(layouts, tuple(Cloud.of(region, layout.cloud) for region, layout in pairs))

    def relaxation(self, member: Member, last: Objective) -> NodeRelaxation:
        """The member's own. `last` is the objective of the iterate that will start it."""
        layouts = []
        triples = zip(self._on(member), self.clouds, member.instance.regions, strict=True)
        for layout, cloud, region in triples:
            z, arrived = cloud.carried(region)
            measure = layout.measure * jnp.where(arrived | ~cloud.inside, 1.0, _LOST)
            layouts.append(replace(layout.factored(jnp), cloud=z, measure=measure / measure.sum()))
        return NodeRelaxation.build(member.instance, tuple(layouts), jnp, last=last)

    def program(self, member: Member, at: Coordinates, last: Objective) -> Program:
        """That of `relaxation`, in another member's coordinates."""
        instance, p = member.instance, len(at.model)
        objective = objective_of(instance.criterion.turned(at.model, jnp), p, jnp, last)
        operator, by_mass = (
            dense_operator(*self.maps(member, at), jnp),
            isinstance(objective, Floor),
        )
        return program_of(operator, objective, instance.means.is_equality, p, by_mass)

    def maps(self, member: Member, at: Coordinates) -> tuple[tuple[Blocks, ...], Outer, Any]:
        """The member's blocks, model and rows in fixed coordinates, for derivatives."""
        return at.maps(member.instance, self._on(member), jnp)

    def _on(self, member: Member) -> tuple[Layout, ...]:
        return tuple(one.at(z, jnp) for one, z in zip(self.layouts, member.nodes, strict=True))
