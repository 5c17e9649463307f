"""Dense maps in float32, at the accuracy of float64.

A is linear, so A·w = A·w₀ + A·(w − w₀), and likewise its adjoint. The first term is found once in
a round. Only the second is found in float32, so its error shrinks with the steps of the solver, and
a fixed point is that of the exact iteration.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdesign.solver.operator import Blocks, Inverse, Operator, Point

# Nominal seconds of the maps. Below this, the further passes and compilation outweigh the gain.
_WORTHWHILE = 5e-3
# The relative error of a step that Anderson acceleration does not notice. 1e-5 is typical.
MOST_ERROR = 1e-3


def single(tree: Any) -> Any:
    """The floats of a pytree in float32."""
    return jax.tree.map(lambda x: x.astype(np.float32) if x.dtype.kind == "f" else x, tree)


def rounded(operator: Operator) -> Operator:
    """The operator with its maps in float32."""
    blocks, model, rows = single((operator.blocks, operator.model, operator.rows))
    return operator._replace(blocks=blocks, model=model, rows=rows)


class Increments(NamedTuple):
    """An operator near one exact solve of its normal equations."""

    rough: Operator
    target: Point
    right: Any  # its adjoint
    w: Any
    image: Point  # of w

    @classmethod
    def at(cls, operator: Operator, rough: Operator, target: Point, cost: Any) -> "Increments":
        right = operator.adjoint(target)
        w = operator.solve(right - cost, None)
        return cls(rough, target, right, w, operator.apply(w))

    def apply(self, w: Any) -> Point:
        change = self.rough.apply(single(w - self.w))
        image: Point = jax.tree.map(lambda a, b: a + b, self.image, change)
        return image

    def adjoint(self, point: Point) -> Any:
        change = jax.tree.map(lambda a, b: a - b, point, self.target)
        return self.right + self.rough.adjoint(single(change))


def gains_from_single(operator: Operator) -> bool:
    """Whether the maps are dense and costly, and AᵀA does not magnify their rounding too much."""
    dense = isinstance(operator.normal, Inverse) and all(
        isinstance(stack, Blocks) for stack in operator.blocks
    )
    if not dense or sum(stack.seconds[0] for stack in operator.blocks) < _WORTHWHILE:
        return False
    # A step is as large in every direction, and a projection on the range of A keeps this one.
    rng, rough = np.random.default_rng(0), rounded(operator)
    noise = jax.tree.map(lambda x: rng.normal(size=x.shape), operator.apply(operator.mass))
    step = operator.apply(operator.normal.solve(operator, operator.adjoint(noise), None))
    w = operator.normal.solve(operator, rough.adjoint(single(step)), None)
    pairs = zip(jax.tree.leaves(step), jax.tree.leaves(rough.apply(single(w))), strict=True)
    error, size = np.sum([(np.sum((a - b) ** 2), np.sum(a**2)) for a, b in pairs], axis=0)
    return bool(error <= MOST_ERROR**2 * size)
