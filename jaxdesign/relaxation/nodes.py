"""The node form: every matrix is a weighted sum over nodes, so each map is one dense product.

It suits high degrees and thin regions in few variables. The set-up takes NumPy arrays for a single
solve, and JAX arrays for the members of a batch and for derivatives.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl

from jaxdesign.algebra.basis import coefficients
from jaxdesign.criteria.determinant import Determinant
from jaxdesign.model.instance import Instance
from jaxdesign.pytree import STATIC, pytree
from jaxdesign.relaxation.base import BLOCK_WEIGHT, Relaxation, row_scales, whiten
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.objective import by_blocks, objective_of, program_of
from jaxdesign.relaxation.symmetry import class_axes
from jaxdesign.solver.objectives import Floor, Objective, Separable
from jaxdesign.solver.operator import Blocks, Outer, Split, dense_operator
from jaxdesign.solver.placement import is_large, placed
from jaxdesign.solver.program import Program
from jaxdesign.solver.transforms import each


class Place(NamedTuple):
    """Where some blocks of a layout stand."""

    part: int
    stack: int
    parity: int  # the number of their class


@pytree
@dataclass(frozen=True)
class Coordinates:
    """Those in which each block is about I at the reference measure. No result depends on them."""

    # Stacks of one shape share a batched eigendecomposition. Each entry lists those that do.
    places: tuple[tuple[Place, ...], ...] = field(metadata=STATIC)
    blocks: tuple[tuple[Any, ...], ...]  # the whitenings of each stack, like `places`
    model: Any  # the whitening of b
    rows: Any  # the scales of the required means
    columns: tuple[np.ndarray, ...]  # as `Relaxation.columns`

    @classmethod
    def of(
        cls, instance: Instance, layouts: tuple[Layout, ...], first_stack: int, xp: Any
    ) -> "Coordinates":
        places: dict[tuple[int, int], list[Place]] = defaultdict(list)
        blocks: dict[tuple[int, int], list[Any]] = defaultdict(list)
        weight = (BLOCK_WEIGHT * len(layouts) ** 0.5) ** 0.5
        for part, (layout, region) in enumerate(zip(layouts, instance.regions, strict=True)):
            values = layout.basis(layout.cloud, xp)
            for index, stack in list(enumerate(layout.stacks))[first_stack:]:
                measures = xp.abs(stack.values(region, layout.cloud, xp)) * layout.measure
                for parity, rows in enumerate(layout.classes(len(stack.fading))):
                    own = values[:, rows]
                    if xp is np:
                        large = is_large(len(layout.nodes), own.shape[1])
                        turns = placed(_whitenings, large)(own, measures)
                    else:
                        turns = _whitenings(own, measures, xp)
                    shape = len(layout.nodes), turns.shape[-1]
                    places[shape].append(Place(part, index, parity))
                    blocks[shape].append(turns * (weight * stack.fading[rows]))
        z = xp.concatenate([layout.cloud for layout in layouts])
        measure = xp.concatenate([layout.measure for layout in layouts]) / len(layouts)
        b = instance.regressors(z, xp)
        if layouts[0].fold is None:
            model, columns = whiten(b, measure, xp), ()
        else:
            model, columns = _split_model(b, values, layouts[0], instance.degree)
        return cls(
            tuple(map(tuple, places.values())),
            tuple(map(tuple, blocks.values())),
            model,
            row_scales(instance.means.polynomials.values(z, xp), measure, xp),
            columns,
        )

    def maps(
        self, instance: Instance, layouts: tuple[Layout, ...], xp: Any
    ) -> tuple[tuple[Blocks, ...], Any, Any]:
        """The program's blocks, model and rows: all of it that depends on the parameters."""
        starts, blocks = np.cumsum([0, *(len(layout.nodes) for layout in layouts)]), []
        for places, whitenings in zip(self.places, self.blocks, strict=True):
            vectors, values, indices = [], [], []
            for (part, index, parity), whitening in zip(places, whitenings, strict=True):
                layout, stack = layouts[part], layouts[part].stacks[index]
                rows = layout.classes(len(stack.fading))[parity]
                vectors.append(layout.vectors[:, rows] @ whitening)
                values.append(stack.values(instance.regions[part], layout.nodes, xp))
                indices += [np.arange(starts[part], starts[part + 1])] * len(whitening)
            spread = np.array(indices) if len(layouts) > 1 else None
            blocks.append(Blocks(xp.concatenate(vectors), xp.concatenate(values), spread))
        z = xp.concatenate([layout.nodes for layout in layouts])
        rows = (instance.means.polynomials.values(z, xp) * self.rows).T
        b = instance.regressors(z, xp) @ self.model
        stacks = tuple(
            Blocks(b[:, own].swapaxes(0, 1).copy(), np.ones((len(own), len(z))), None)
            for own in self.columns
        )
        return tuple(blocks), Split(stacks) if stacks else Outer(b), rows


def _whitenings(values: Any, measures: Any, xp: Any) -> Any:
    one = partial(whiten, values, xp=xp)
    return np.array([*map(one, measures)]) if xp is np else each(one, measures)


def _split_model(
    b: np.ndarray, values: np.ndarray, layout: Layout, degree: int
) -> tuple[np.ndarray, Any]:
    """A whitening of b whose columns have a parity each, and the stacks that they fall into.

    b and the layout's basis v are given on its cloud. With b = v·Q·R and Q orthonormal, b·R⁻¹·Qᵀ
    takes the axes of the span within each class to the model's polynomials of that parity.
    """
    size = layout.basis.size(degree)
    span, triangle = np.linalg.qr(coefficients(values[:, :size], b))
    classes, turns, columns, count = layout.classes(size), [], [], 0
    for kinds, stack in class_axes(span, classes):
        for kind, axes in zip(kinds, stack, strict=True):
            rows = classes[kind]
            turns.append(span[rows].T @ (axes @ whiten(values[:, rows] @ axes, layout.measure)))
        columns.append(count + np.arange(len(kinds) * stack.shape[2]).reshape(len(kinds), -1))
        count += columns[-1].size
    return sl.solve_triangular(triangle, np.hstack(turns), check_finite=False), tuple(columns)


@dataclass(frozen=True)
class NodeRelaxation(Relaxation):
    """The unknowns are the weights on the nodes of one part after another."""

    instance: Instance
    order: int
    layouts: tuple[Layout, ...]
    coordinates: Coordinates
    program: Program
    whitening: Any
    row_scales: Any
    reference: Any
    columns: Sequence[np.ndarray]

    @classmethod
    def build(
        cls,
        instance: Instance,
        layouts: tuple[Layout, ...],
        xp: Any = np,
        *,
        last: Objective | None = None,
        objective: Objective | None = None,
        model_weight: float = 1.0,
    ) -> "NodeRelaxation":
        """The relaxation of the instance's criterion, unless another `objective` is given.

        `last` is the objective of the iterate that will start the solve.
        """
        p, own = len(instance.regressors), objective is None
        # log det keeps M positive definite, so where M is the moment matrix that block can go.
        whole = len(layouts) == 1 and layouts[0].vectors.shape[1] == p
        redundant = own and whole and isinstance(instance.criterion, Determinant)
        at = Coordinates.of(instance, layouts, int(redundant), xp)
        at = replace(at, model=at.model * model_weight**0.5)
        objective = objective or objective_of(instance.criterion.turned(at.model, xp), p, xp, last)
        operator = dense_operator(*at.maps(instance, layouts, xp), xp)
        by_mass = own and isinstance(objective, Floor)
        if at.columns:
            objective = Separable(tuple(by_blocks(objective, own) for own in at.columns))
        program = program_of(operator, objective, instance.means.is_equality, p, by_mass)
        reference = xp.concatenate([layout.reference for layout in layouts]) / len(layouts)
        order = layouts[0].basis.degree
        return cls(instance, order, layouts, at, program, at.model, at.rows, reference, at.columns)

    def by_part(self, values: Any) -> list[Any]:
        """Split one value for each node among the parts."""
        ends = np.cumsum([0, *(len(layout.nodes) for layout in self.layouts)])
        return [values[start:end] for start, end in pairwise(ends)]

    def embed(self, points: np.ndarray, parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        own = (parts == part for part in range(len(self.layouts)))
        pairs = zip(self.layouts, own, strict=True)
        return np.concatenate([one.interpolate(points[rows], weights[rows]) for one, rows in pairs])

    def trace(self, xp: Any = np) -> Any:
        """The trace of the moment matrix in the layouts' bases, as a cost."""
        return xp.concatenate([(layout.vectors**2).sum(axis=1) for layout in self.layouts])
