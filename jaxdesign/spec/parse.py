"""Text, numbers and SymPy objects, read as polynomials, ranges and relations."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.errors import EmptySpaceError, InputError
from jaxdesign.messages import quote
from jaxdesign.spec import symbolic, tree
from jaxdesign.spec.grammar import Side, parse_chain
from jaxdesign.spec.limits import MAX_CONSTRAINTS
from jaxdesign.spec.names import Scope, is_sympy, read_list
from jaxdesign.spec.polynomial import Polynomial
from jaxdesign.spec.scalars import number_text


class Relation(NamedTuple):
    """`polynomial == 0` if it is an equality, and otherwise `polynomial >= 0`."""

    polynomial: Polynomial
    is_equality: bool


def parse_polynomial(value: Any, scope: Scope) -> Polynomial:
    """A polynomial from text, a number or a SymPy expression."""
    if isinstance(value, str):
        text = str(value)
    else:
        text = symbolic.expression_text(value, scope) if is_sympy(value) else number_text(value)
    sides, relations = parse_chain(text, scope)
    if relations:
        raise InputError(
            f"{quote(text)} is a relation, where a polynomial is needed. "
            f"Leave out {relations[0]!r} and one side."
        )
    return Polynomial(sides[0].text, scope.variables, sides[0].root)


def parse_constant(value: Any, scope: Scope, what: str) -> Polynomial:
    """A polynomial without variables. `what` names it, as the subject of a sentence."""
    try:
        constant = parse_polynomial(value, scope)
    except InputError as error:
        raise InputError(f"{what} cannot be read. {error}") from None
    if tree.holds(constant.root, tree.Variable):
        raise InputError(
            f"{what} is {quote(constant.text)}, which holds a variable. "
            "Use numbers and parameters only."
        )
    return constant


def parse_range(
    value: Any, scope: Scope, defaults: Mapping[str, float], what: str
) -> tuple[Polynomial | None, Polynomial | None]:
    """The ends of a range of `what`: None for an open side, and one object if they are equal."""
    ends = read_list(value, f"The range of {what}", "(0, 1)")
    if len(ends) != 2:
        raise InputError(f"The range of {what} must be a pair (low, high), not {quote(value)}.")
    low, high = (
        None if _is_open(end, infinity) else parse_constant(end, scope, f"An end of {what}")
        for end, infinity in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low is None or high is None:
        return low, high
    width = high.constant(defaults) - low.constant(defaults)
    if width < 0:
        raise InputError(
            f"The range of {what} is reversed: {low.text} is above {high.text}. "
            "Give the low end first."
        )
    always_equal = low == high or (width == 0 and not low.parameters | high.parameters)
    return low, low if always_equal else high


def range_text(subject: str, low: Polynomial | None, high: Polynomial | None) -> str:
    """A range with at least one end, written as a relation."""
    if low is not None and high is not None:
        return (
            f"{subject} == {low.text}" if low is high else f"{low.text} <= {subject} <= {high.text}"
        )
    ends = ((">=", low), ("<=", high))
    return next(f"{subject} {sign} {end.text}" for sign, end in ends if end is not None)


def constraint_texts(constraint: Any, scope: Scope) -> list[str]:
    """The text of one item in a list of constraints; a SymPy conjunction gives several."""
    if isinstance(constraint, str):
        return [str(constraint)]
    if isinstance(constraint, bool | np.bool_):
        raise InputError(
            f"A constraint is the Python value {constraint}, which is what == and != give on "
            'SymPy expressions. Write sympy.Eq(left, right), or text such as "x + y == 1".'
        )
    if not is_sympy(constraint):
        raise InputError(
            'A constraint must be text such as "x + y <= 1" or a SymPy relation, '
            f"not {quote(constraint)}."
        )
    if constraint.is_Boolean and constraint.is_Atom:
        # Dropping a True would lose x >= 0 on a symbol declared positive, and widen the space.
        raise (InputError if constraint else EmptySpaceError)(
            f"SymPy has already reduced a constraint to {constraint}, perhaps by an assumption "
            "such as positive=True. Write it as text, use plain symbols, or leave it out."
        )
    return symbolic.relation_texts(constraint, scope)


@lru_cache(maxsize=4 * MAX_CONSTRAINTS)  # The parts of a union share most of their constraints.
def parse_relations(text: str, scope: Scope) -> tuple[Relation, ...]:
    """One relation for each link of a chain. A strict inequality is read as closed."""
    sides, signs = parse_chain(text, scope)
    if not signs:
        raise InputError(f"The constraint {quote(text)} compares nothing. Add <=, >= or ==.")
    relations = []
    for left, sign, right in zip(sides, signs, sides[1:], strict=False):
        larger, smaller = (right, left) if sign.startswith("<") else (left, right)
        relations.append(Relation(_difference(larger, smaller, scope), sign.startswith("=")))
    return tuple(relations)


def _difference(larger: Side, smaller: Side, scope: Scope) -> Polynomial:
    if smaller.root == tree.ZERO:
        return Polynomial(larger.text, scope.variables, larger.root)
    subtracted = f"({smaller.text})" if isinstance(smaller.root, tree.Sum) else smaller.text
    root = tree.add([larger.root, tree.negate(smaller.root)])
    return Polynomial(f"{larger.text} - {subtracted}", scope.variables, root)


def _is_open(end: Any, infinity: float) -> bool:
    if is_sympy(end):
        return bool(end.is_Number and end.is_infinite and float(end) == infinity)
    return end is None or (isinstance(end, float | np.floating) and end == infinity)
