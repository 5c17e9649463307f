"""A problem's shape apart from its numbers, so that problems of one shape share compilations."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxdesign.derivatives.cloud import Cloud
from jaxdesign.solver.transforms import mapped

T = TypeVar("T")


@dataclass(frozen=True)
class Keyed(Generic[T]):
    """An object that JAX compares by its key. Another with that key may be traced for it."""

    key: Hashable
    value: T = field(compare=False)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Shape:
    structure: Any
    leaves: tuple[Keyed | None, ...]  # None where a number stands


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shaped(Generic[T]):
    """A pytree of which JAX traces only the floats and the clouds.

    Counts, indices, masks and syntax trees stay as they are, so traced code may branch on them.
    """

    shape: _Shape
    numbers: list[Any]

    @classmethod
    def of(cls, tree: T) -> "Shaped[T]":
        leaves, structure = jax.tree.flatten(tree, is_leaf=lambda one: isinstance(one, Cloud))
        fixed = tuple(None if _is_number(leaf) else _keyed(leaf) for leaf in leaves)
        return cls(_Shape(structure, fixed), list(filter(_is_number, leaves)))

    @property
    def whole(self) -> T:
        numbers = iter(self.numbers)
        leaves = [next(numbers) if leaf is None else leaf.value for leaf in self.shape.leaves]
        tree: T = self.shape.structure.unflatten(leaves)
        return tree


def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """Once for each shape. No derivative may pass through it."""
    return jax.jit(mapped(function))


def _is_number(leaf: Any) -> bool:
    return isinstance(leaf, Cloud | float) or getattr(leaf, "dtype", None) == np.float64


def _keyed(leaf: Any) -> Keyed:
    is_array = isinstance(leaf, np.ndarray)
    return Keyed((leaf.dtype, leaf.shape, leaf.tobytes()) if is_array else leaf, leaf)
