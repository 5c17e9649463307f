"""The relaxation of one member, rebuilt on the device for any other member of its shape.

The basis and the multipliers stay. The whitenings are made anew on the carried cloud, which
keeps the program well conditioned and lets one member's iterate start the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdesign.algebra.basis import Basis
from jaxdesign.derivatives.cloud import Cloud
from jaxdesign.derivatives.goal import Goal
from jaxdesign.derivatives.setting import Setting
from jaxdesign.geometry.multipliers import Multiplier
from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout, fading, whiten
from jaxdesign.relaxation.nodes import BLOCK_WEIGHT, ROW_WEIGHT
from jaxdesign.solver.admm import State
from jaxdesign.solver.objectives import Objective
from jaxdesign.solver.program import Blocks, Program, normal_matrix
from jaxdesign.solver.transforms import mapped

# Lost points keep this share of their weight, so that an empty part still has a whitening.
_LOST = 1e-6
_LEAST_ROW = 1e-12


class Group(NamedTuple):
    """The k blocks of one part that have one order."""

    factors: Any  # (k, 2): each multiplier, as two columns of `_factor_table`
    fading: Any  # (N,)

    def values(self, region: Region, z: Array) -> Array:
        """The multipliers at the points, shape (k, ℓ)."""
        return _factor_table(region, z).T[self.factors].prod(axis=1)


class Patch(NamedTuple):
    """One part of the space. Its first group is the moment matrix."""

    basis: Basis
    cloud: Cloud
    measure: Any  # on the cloud
    reference: Any  # the same measure, on the nodes
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, layout: Layout, orders: dict[Multiplier, int], delta: int) -> "Patch":
        """`orders` gives the order of each multiplier's block, and must be falling."""
        basis, region, groups = layout.basis, layout.region, []
        m, equalities = int((~region.equality).sum()), int(region.equality.sum())
        for order, multipliers in groupby(orders, orders.__getitem__):
            columns = [[j + equalities * (j >= m) for j in one] for one in multipliers]
            factors = np.array([[*own, -1, -1][:2] for own in columns])
            groups.append(Group(factors, fading(basis, order, delta)))
        cloud = Cloud.of(region, layout.cloud)
        return cls(basis, cloud, layout.measure, layout.reference, tuple(groups))


class Coordinates(NamedTuple):
    """The solver's coordinates for one member. No result depends on them."""

    blocks: tuple[Array, ...]  # the whitenings, like `Program.blocks`
    model: Array  # the whitening of b
    rows: Array  # the scales of the required means


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Template:
    """What the relaxations of one shape have in common."""

    patches: tuple[Patch, ...]
    # 1 where log det keeps the moment matrix positive definite, so that its block can go.
    first_group: int = field(metadata={"static": True})

    @classmethod
    def build(
        cls, instance: Instance, layouts: Sequence[Layout], orders: Sequence[dict[Multiplier, int]]
    ) -> "Template":
        p, delta = len(instance.regressors), orders[0][()] - instance.regressors.basis.degree
        patches = tuple(Patch.of(*pair, delta) for pair in zip(layouts, orders, strict=True))
        whole = len(layouts) == 1 and layouts[0].vectors.shape[1] == p
        return cls(patches, int(whole and Goal.of(instance.criterion, p).kind == "determinant"))

    @property
    def places(self) -> list[tuple[int, int]]:
        """The part and the group of each entry of `Program.blocks`."""
        counts = [len(patch.groups) for patch in self.patches]
        return [(i, j) for i, count in enumerate(counts) for j in range(self.first_group, count)]

    @property
    def block_weight(self) -> float:
        return BLOCK_WEIGHT * len(self.patches) ** 0.5

    @property
    def reference(self) -> Array:
        return jnp.concatenate([patch.reference for patch in self.patches]) / len(self.patches)

    def coordinates(self, setting: Setting) -> Coordinates:
        """Those in which every block is about the identity at the carried reference measure."""
        clouds, measures = [], []
        for patch, region in zip(self.patches, setting.regions, strict=True):
            z, arrived = patch.cloud.carried(region)
            measure = patch.measure * jnp.where(arrived | ~patch.cloud.inside, 1.0, _LOST)
            clouds.append(z)
            measures.append(measure / measure.sum())
        values = [patch.basis(z, jnp) for patch, z in zip(self.patches, clouds, strict=True)]
        blocks = []
        for part, index in self.places:
            group = self.patches[part].groups[index]
            weights = jnp.abs(group.values(setting.regions[part], clouds[part])) * measures[part]
            blocks.append(
                _whiten_each(values[part][:, : len(group.fading)], weights) * group.fading
            )
        z, measure = jnp.concatenate(clouds), jnp.concatenate(measures) / len(measures)
        squares = jnp.maximum(measure @ setting.means.values(z, jnp) ** 2, _LEAST_ROW)
        model = whiten(setting.model(z), measure, jnp)
        return Coordinates(tuple(blocks), model, ROW_WEIGHT / jnp.sqrt(squares))

    def maps(self, setting: Setting, at: Coordinates) -> tuple[tuple[Blocks, ...], Array, Array]:
        """The program's blocks, model and rows: all that depends on the parameters."""
        starts, blocks = np.cumsum([0, *map(len, setting.nodes)]), []
        values = self.vectors(setting)
        for (part, index), whitening in zip(self.places, at.blocks, strict=True):
            group, z = self.patches[part].groups[index], setting.nodes[part]
            g = self.block_weight * group.values(setting.regions[part], z)
            indices = np.tile(starts[part] + np.arange(len(z)), (len(g), 1))
            vectors = values[part][:, : len(group.fading)] @ whitening
            blocks.append(Blocks(vectors, g, indices if len(self.patches) > 1 else None))
        z = jnp.concatenate(setting.nodes)
        return (
            tuple(blocks),
            setting.model(z) @ at.model,
            (setting.means.values(z, jnp) * at.rows).T,
        )

    def vectors(self, setting: Setting) -> list[Array]:
        """Each part's basis at its nodes."""
        return [patch.basis(z, jnp) for patch, z in zip(self.patches, setting.nodes, strict=True)]

    def program(self, setting: Setting, at: Coordinates, last: Objective | None) -> Program:
        """The member's program. `last` is the objective of the iterate that will start it."""
        blocks, model, rows = self.maps(setting, at)
        (size, p), weight = model.shape, np.float64(1.0)
        root = jnp.linalg.cholesky(normal_matrix(blocks, model, weight, rows, jnp))
        # The least eigenvalue is homogeneous: fix it, and minimise the mass instead.
        by_mass = setting.goal.kind == "least"
        program = Program(
            blocks=blocks,
            objective=setting.goal.turned(at.model).objective(last),
            model=model,
            model_weight=weight,
            rows=rows,
            is_equality=setting.is_equality,
            cost=jnp.full(size, np.float64(p * by_mass)),
            inverse=jax.scipy.linalg.cho_solve((root, True), jnp.eye(size)),
            rescaling=jnp.zeros(size),
        )
        return program if by_mass else program.normalised()


def block_orders(layout: Layout) -> dict[Multiplier, int]:
    """The order of each multiplier's block, falling."""
    degrees = layout.basis.degrees
    blocks = sorted(layout.blocks, key=lambda block: -len(block.whitening))
    return {block.multiplier: int(degrees[len(block.whitening) - 1]) for block in blocks}


def cold_start(template: Template, setting: Setting) -> State:
    """A start for the member that the template was built from, made on the host.

    At its reference measure each block is diagonal, so nothing need be compiled for this.
    """
    p, goal = setting.span.shape[1], setting.goal
    groups = (template.patches[part].groups[index] for part, index in template.places)
    scale = template.block_weight / len(template.patches)
    blocks = [np.tile(scale * np.diag(g.fading**2), (len(g.factors), 1, 1)) for g in groups]
    objective = goal.blank_objective()
    s = [*blocks, objective.start(np.eye(p)), np.zeros(len(setting.is_equality))]
    blank = Program._make([None] * len(Program._fields))
    program = blank._replace(objective=objective, cost=np.zeros(sum(map(len, setting.nodes))))
    return State.at(program, np.concatenate([part.ravel() for part in s]), np.ones(()))


def resume(state: State, program: Program) -> State:
    """Another member's last state, as the start of this program."""
    true = jnp.ones((), bool)
    # The history of a converged run is rounding noise, which would be scaled up and spoil symmetry.
    history = state.history.forget(true)
    return state._replace(objective=program.objective, history=history, fresh=true, plain=true)


def _factor_table(region: Region, z: Array) -> Array:
    """The constraints, then 1 - zᵢ² for each axis of the part's box, then 1."""
    local = region.frame.inward(z)
    columns = [region.constraints.values(local, jnp), 1 - local**2, jnp.ones((len(z), 1))]
    return jnp.concatenate(columns, axis=1)


def _whiten_each(values: Array, weights: Array) -> Array:
    if len(weights) == 1:
        return whiten(values, weights[0], jnp)[None]
    return jax.vmap(mapped(lambda v, w: whiten(v, w, jnp)), (None, 0))(values, weights)
