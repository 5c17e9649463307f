"""Frozen dataclasses that JAX can take apart, declared without importing JAX.

The checker of certificates shares these types with the solver, and must not load JAX. So a class
waits here until some other module has.
"""

import sys
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

# A field's metadata: it is part of the structure, or it stays behind and is None once traced.
STATIC = {"pytree": "static"}
HOST = {"pytree": "host"}

_Class = TypeVar("_Class", bound=type)
_waiting: list[type] = []


def pytree(cls: _Class) -> _Class:
    """Declare a dataclass a pytree, whose unmarked fields are its children."""
    _waiting.append(cls)
    register_waiting()
    return cls


def register_waiting() -> None:
    """Tell JAX of the declared classes, if it is loaded."""
    while _waiting and "jax.tree_util" in sys.modules:
        cls = _waiting.pop()
        children, static, host = (
            [field.name for field in fields(cls) if field.metadata == mark]
            for mark in ({}, STATIC, HOST)
        )
        sys.modules["jax.tree_util"].register_pytree_node(
            cls, partial(_flatten, children, static), partial(_unflatten, cls, children, host)
        )


def _flatten(children: list[str], static: list[str], node: Any) -> tuple[list[Any], tuple]:
    values = vars(node)
    return [values[name] for name in children], tuple((name, values[name]) for name in static)


def _unflatten(cls: Any, children: list[str], host: list[str], static: Any, values: Any) -> Any:
    node = object.__new__(cls)
    vars(node).update(zip(children, values, strict=True), **dict(static), **dict.fromkeys(host))
    return node
