"""The blocks of a program as the one vector that ADMM iterates on, and back."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxdesign.solver.operator import Point
from jaxdesign.solver.program import Program


def _point(program: Program, w: Any) -> Point:
    image = program.operator.apply(w)
    return image._replace(model=program.objective.start(image.model))


def packed_image(program: Program, w: Any) -> Any:
    """The blocks at w, as one vector."""
    return pack(_point(program, w), w.__array_namespace__())


def pack(point: Point, xp: Any) -> Any:
    return xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(point)])


class Shapes(NamedTuple):
    """Where each block of a point stands in its one vector."""

    structure: Any
    blocks: list[tuple[slice, tuple[int, ...]]]

    @classmethod
    def of(cls, program: Program, xp: Any) -> "Shapes":
        at = (program, program.cost)
        leaves, structure = jax.tree.flatten(
            _point(*at) if xp is np else jax.eval_shape(_point, *at)
        )
        ends = pairwise(accumulate((leaf.size for leaf in leaves), initial=0))
        return cls(
            structure, [(slice(*own), leaf.shape) for own, leaf in zip(ends, leaves, strict=True)]
        )

    def unpack(self, flat: Array) -> Point:
        point: Point = self.structure.unflatten(
            [flat[own].reshape(shape) for own, shape in self.blocks]
        )
        return point
