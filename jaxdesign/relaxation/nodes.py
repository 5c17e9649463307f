"""The moment relaxation at one order, as a program for the solver."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.model.instance import Instance
from jaxdesign.relaxation.layout import Layout, whiten
from jaxdesign.solver.objectives import Floor, LogDet, Objective
from jaxdesign.solver.program import Blocks, Program, invert, normal_matrix

# The scales of the blocks in the solver's metric, beside the objective's. They are measured:
# twice or half as much costs about a fifth more iterations.
BLOCK_WEIGHT = 0.3
ROW_WEIGHT = 3.0


class Place(NamedTuple):
    """Where a block of the program comes from: g·weight is its multiplier."""

    part: int
    block: int
    weight: float


@dataclass(frozen=True)
class Relaxation:
    """The program of one order, and the maps from its coordinates back to the instance's."""

    instance: Instance
    order: int
    layouts: tuple[Layout, ...]
    program: Program
    places: tuple[tuple[Place, ...], ...]  # like program.blocks
    whitening: np.ndarray  # the program's model vectors are b @ whitening
    row_scales: np.ndarray  # the program's rows are the means' polynomials times these
    reference: np.ndarray  # weights of a probability measure inside the space

    @classmethod
    def build(
        cls,
        instance: Instance,
        order: int,
        layouts: tuple[Layout, ...],
        objective: Objective | None = None,
        model_weight: float = 1.0,
    ) -> "Relaxation":
        """The relaxation of the instance's criterion, unless another objective is given."""
        nodes = np.concatenate([layout.nodes for layout in layouts])
        reference = np.concatenate([layout.reference for layout in layouts]) / len(layouts)
        model = instance.regressors(nodes)
        whitening = whiten(model, reference)
        model = model @ whitening
        own = objective is None
        objective = objective or instance.criterion.objective(whitening)
        # log det keeps M positive definite, so where M is the moment matrix that block can go.
        redundant = isinstance(objective, LogDet) and layouts[0].vectors.shape == model.shape
        blocks, places = _stack(layouts, skip_moment_matrix=redundant)
        rows = instance.means.polynomials.values(nodes).T
        row_scales = ROW_WEIGHT / np.sqrt(np.maximum(rows**2 @ np.abs(reference), 1e-12))
        rows = rows * row_scales[:, None]
        # The least eigenvalue is homogeneous: fix it, and minimise the mass instead.
        by_mass = own and isinstance(objective, Floor)
        program = Program(
            blocks=blocks,
            objective=objective,
            model=model,
            model_weight=np.float64(model_weight),
            rows=rows,
            is_equality=instance.means.is_equality,
            cost=np.full(len(nodes), float(len(whitening) * by_mass)),
            inverse=invert(normal_matrix(blocks, model, model_weight, rows, np)),
            rescaling=np.zeros(len(nodes)),
        )
        program = program if by_mass else program.normalised()
        return cls(instance, order, layouts, program, places, whitening, row_scales, reference)

    def by_part(self, values: Any) -> list[np.ndarray]:
        """Split one value for each node among the parts."""
        ends = np.cumsum([len(layout.nodes) for layout in self.layouts])
        return np.split(values, ends[:-1])

    def information(self, w: np.ndarray) -> np.ndarray:
        """The information matrix of weights on the nodes, in the basis b @ whitening."""
        return (self.program.model.T * w) @ self.program.model / w.sum()


def _stack(
    layouts: tuple[Layout, ...], skip_moment_matrix: bool
) -> tuple[tuple[Blocks, ...], tuple[tuple[Place, ...], ...]]:
    """Group the blocks by shape, so that each group is one batched eigendecomposition."""
    groups: dict[tuple[int, int], list[Place]] = defaultdict(list)
    for part, layout in enumerate(layouts):
        for index, block in enumerate(layout.blocks):
            if index or not skip_moment_matrix:
                weight = BLOCK_WEIGHT * len(layouts) ** 0.5
                groups[len(layout.nodes), len(block.whitening)].append(Place(part, index, weight))
    starts = np.cumsum([0, *(len(layout.nodes) for layout in layouts)])
    stacks = []
    for (count, width), places in groups.items():
        members = [(layouts[at.part], layouts[at.part].blocks[at.block], at) for at in places]
        indices = np.array([starts[at.part] + np.arange(count) for at in places])
        stacks.append(
            Blocks(
                np.array([one.vectors[:, :width] @ block.whitening for one, block, _ in members]),
                np.array([at.weight * block.values for _, block, at in members]),
                indices if len(layouts) > 1 else None,
            )
        )
    return tuple(stacks), tuple(map(tuple, groups.values()))
