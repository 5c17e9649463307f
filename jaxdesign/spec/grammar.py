"""A recursive-descent parser from text to syntax trees. Nothing in the text is executed.

chain   = sum (relation sum)*
sum     = product (("+" | "-") product)*
product = factor (("*" | "/") factor)*
factor  = ("+" | "-") factor | atom (("^" | "**") factor)?
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import sys
from typing import NamedTuple

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.messages import quote, suggestion
from jaxdesign.spec import tree
from jaxdesign.spec.expand import Expander
from jaxdesign.spec.limits import MAX_EXPONENT, MAX_NESTING, MAX_TEXT_LENGTH, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.polynomial import not_finite
from jaxdesign.spec.scalars import FUNCTIONS
from jaxdesign.spec.tokens import Token, literal_value, tokenize
from jaxdesign.spec.tree import Node
from jaxdesign.tables.signs import plain_signs

_NOT_NUMBERS = ("nan", "inf", "infinity", "oo")


class Side(NamedTuple):
    """One expression of a chain."""

    text: str
    root: Node


def parse_chain(text: str, scope: Scope) -> tuple[list[Side], list[str]]:
    """The expressions of a text, and the relation signs between them."""
    check_limit(len(text), MAX_TEXT_LENGTH, f"The length of {quote(text)}", "Simplify it.")
    return _Parser(plain_signs(text), scope).chain()


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self._text = text
        self._scope = scope
        self._tokens = tokenize(text)
        self._position = 0
        self._depth = 0
        self._expander = Expander(text, 0, {})

    def chain(self) -> tuple[list[Side], list[str]]:
        sides, relations = [self._side()], []
        while self._next.kind == "relation":
            relations.append(self._take().text)
            sides.append(self._side())
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return sides, relations

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _since(self, start: int) -> str:
        return self._text[start : self._next.start].strip()

    def _side(self) -> Side:
        start = self._next.start
        root = self._sum()
        return Side(self._since(start), root)

    def _sum(self) -> Node:
        operands = [self._product()]
        while self._next.text in ("+", "-"):
            sign, operand = self._take().text, self._product()
            operands.append(tree.negate(operand) if sign == "-" else operand)
        return tree.add(operands)

    def _product(self) -> Node:
        start = self._next.start
        operands = [self._factor()]
        while self._next.text in ("*", "/"):
            sign, operand = self._take().text, self._factor()
            if sign == "/":
                self._refuse_variables(operand, start, self._instead_of_dividing())
                operand = tree.Power(operand, -1)
            operands.append(operand)
        return operands[0] if len(operands) == 1 else tree.Product(tuple(operands))

    def _factor(self) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            what = f"The nesting of {quote(self._text)}"
            check_limit(self._depth, MAX_NESTING, what, "Use fewer brackets.")
        if self._next.text in ("+", "-"):
            node = tree.negate(self._factor()) if self._take().text == "-" else self._factor()
        else:
            node = self._power()
        self._depth -= 1
        return node

    def _power(self) -> Node:
        start = self._next.start
        base = self._atom()
        if self._next.text not in ("^", "**"):
            return base
        self._take()
        exponent = self._factor()
        remedy = "A variable can only be raised to a fixed whole power, such as x^2."
        self._refuse_variables(exponent, start, remedy)
        whole = self._whole_exponent(exponent)
        if whole is None:
            self._refuse_variables(base, start, remedy)
        elif whole < 0:
            self._refuse_variables(base, start, f"{remedy} {self._instead_of_dividing()}")
        return tree.Call("pow", (base, exponent)) if whole is None else tree.Power(base, whole)

    def _whole_exponent(self, exponent: Node) -> int | None:
        """The exponent as an integer, or None if it is a fraction or depends on a parameter."""
        if tree.holds(exponent, tree.Parameter):
            return None
        try:
            value = self._expander.constant(exponent)
        except ArithmeticError:
            raise not_finite(self._text, {}) from None
        what = f"An exponent in {quote(self._text)}"
        check_limit(abs(int(value)), MAX_EXPONENT, what, "Use a lower power.")
        return int(value) if value.denominator == 1 else None

    def _atom(self) -> Node:
        if self._next.kind == "number":
            return self._number(self._take().text)
        if self._next.text == "(":
            return self._bracket()
        if self._next.kind != "name":
            raise self._refusal("a number, a name or '('")
        token = self._take()
        is_function = token.text in FUNCTIONS or token.text not in (*self._scope.names, "pi")
        if is_function and self._next.text == "(":
            return self._call(token)
        return self._name(token.text)

    def _number(self, literal: str) -> Node:
        value = literal_value(literal)
        if value.numerator // value.denominator > sys.float_info.max:
            raise TooLargeError(
                f"{quote(literal)} is too large for a floating-point number. Use larger units."
            )
        return tree.Number(value)

    def _bracket(self) -> Node:
        self._take()
        inner = self._sum()
        if self._next.text != ")":
            raise self._unexpected("')'")
        self._take()
        return inner

    def _call(self, function: Token) -> Node:
        if function.text not in FUNCTIONS:
            raise InputError(
                f"Unknown function {quote(function.text)} in {quote(self._text)}. The text must "
                f"be polynomial in the variables; constants may use {', '.join(FUNCTIONS)}."
            )
        operand = self._bracket()
        remedy = f"Only numbers and parameters may stand in {function.text}()."
        self._refuse_variables(operand, function.start, remedy)
        return tree.Call(function.text, (operand,))

    def _name(self, name: str) -> Node:
        if name in self._scope.variables:
            return tree.Variable(self._scope.variables.index(name))
        if name in self._scope.parameters:
            return tree.Parameter(name)
        if name in ("pi", "π"):
            return tree.PI
        if name.lower() in _NOT_NUMBERS:
            raise InputError(
                f"{name!r} in {quote(self._text)} is not a finite number. "
                "Give a number, or leave out a side that has no limit."
            )
        raise InputError(f"Unknown name {quote(name)} in {quote(self._text)}. {self._hint(name)}")

    def _hint(self, name: str) -> str:
        names = self._scope.names
        if name in FUNCTIONS:
            return f"Write its argument in brackets, as in {name}(2)."
        for first in names:
            if name.startswith(first) and name.removeprefix(first) in names:
                return f"Did you mean '{first}*{name.removeprefix(first)}'?"
        return suggestion(name, names)

    def _instead_of_dividing(self) -> str:
        if any(token.kind == "relation" for token in self._tokens):
            return "Multiply through by the denominator."
        return (
            "Models are polynomial. For 1/y, add a variable u and the constraint u*y == 1, "
            "and write u."
        )

    def _refuse_variables(self, node: Node, start: int, remedy: str) -> None:
        if tree.holds(node, tree.Variable):
            raise InputError(
                f"{quote(self._since(start))} in {quote(self._text)} is not polynomial in the "
                f"variables. {remedy}"
            )

    def _unexpected(self, expected: str) -> InputError:
        """The refusal of a token that follows a complete expression."""
        before, after = self._tokens[self._position - 1].text, self._next.text
        if after in ("and", "or"):
            remedy = "Give each constraint as its own list item, and a union as a | b of spaces."
        elif self._next.kind in ("name", "number") or after == "(":
            remedy = f"Write a product with *, as in {quote(f'{before}*{after}')}."
        else:
            return self._refusal(expected)
        return InputError(
            f"An operator is missing before {quote(after)} in {quote(self._text)}. {remedy}"
        )

    def _refusal(self, expected: str) -> InputError:
        token = self._next
        found = f"{quote(token.text)} at character {token.start + 1}" if token.text else "the end"
        return InputError(f"Expected {expected} in {quote(self._text)}, but found {found}.")
