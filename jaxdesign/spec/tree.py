"""The syntax tree of an expression, and its value on arrays.

The tree keeps the form that the user wrote. Far from the origin `(x - 1e6)^2` is accurate in
floating point, and its expansion is not.
"""

import functools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias


@dataclass(frozen=True, slots=True)
class Number:
    value: Fraction


@dataclass(frozen=True, slots=True)
class Variable:
    index: int


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str


@dataclass(frozen=True, slots=True)
class Sum:
    operands: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Product:
    operands: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Power:
    """An integer power. The exponent is negative only if the base has no variable."""

    base: "Node"
    exponent: int


@dataclass(frozen=True, slots=True)
class Call:
    """A function of operands that have no variable; also "pow" of two and "pi" of none."""

    function: str
    operands: tuple["Node", ...]


Node: TypeAlias = Number | Variable | Parameter | Sum | Product | Power | Call

ZERO = Number(Fraction(0))
MINUS_ONE = Number(Fraction(-1))
PI = Call("pi", ())


def add(operands: Iterable[Node]) -> Node:
    """A flat sum, so that the tree does not depend on brackets around inner sums."""
    flat: list[Node] = []
    for operand in operands:
        flat.extend(operand.operands if isinstance(operand, Sum) else [operand])
    return flat[0] if len(flat) == 1 else Sum(tuple(flat))


def negate(node: Node) -> Node:
    return Product((MINUS_ONE, node))


def walk(root: Node) -> Iterator[Node]:
    """Every node of a tree."""
    pending = [root]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Power):
            pending.append(node.base)
        elif isinstance(node, Sum | Product | Call):
            pending.extend(node.operands)


def holds(root: Node, *kinds: type) -> bool:
    """Whether the tree has a node of one of these kinds."""
    return any(isinstance(node, kinds) for node in walk(root))


def evaluate(node: Node, points: Any, parameters: Mapping[str, Any], xp: Any) -> Any:
    """The value at points of shape (..., n), by the array module `xp`; a scalar if constant."""
    match node:
        case Number(value):
            return float(value)
        case Variable(index):
            return points[..., index]
        case Parameter(name):
            return parameters[name] * 1.0
        case Power(base, exponent):
            return xp.asarray(evaluate(base, points, parameters, xp)) ** exponent
    values = [evaluate(operand, points, parameters, xp) for operand in node.operands]
    match node:
        case Call("pi"):
            return math.pi
        case Call(function):
            return getattr(xp, "power" if function == "pow" else function)(*values)
    return functools.reduce(operator.add if isinstance(node, Sum) else operator.mul, values)
