"""Text as a list of numbers, names and signs."""

import re
from fractions import Fraction
from typing import NamedTuple

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_LITERAL_EXPONENT, MAX_LITERAL_LENGTH, check_limit
from jaxdesign.spec.names import is_name

_TOKEN = re.compile(
    r"""
      (?P<number>   (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][-+]?[0-9]+)? )
    | (?P<name>     (?:\w|[^\s\x00-\x7f])+ )
    | (?P<relation> <=|>=|==|!=|=<|=>|<>|[<>=] )
    | (?P<sign>     \*\*|[-+*/^()] )
    | (?P<stray>    \S )
    """,
    re.VERBOSE,
)

_NOT_CLOSED = "A space is closed, so it cannot leave out single values; use <= or >=."
_REMEDIES = {
    "!=": _NOT_CLOSED,
    "<>": _NOT_CLOSED,
    "≠": _NOT_CLOSED,
    "=<": "Write <=.",
    "=>": "Write >=.",
    ",": "Write decimals with a point, and give each constraint or term as its own list item.",
    "&": "Give each constraint as its own list item.",
    "|": "Write |x| <= 1 as -1 <= x <= 1, and a union as a | b of two spaces.",
    "√": "Write a root as sqrt(2).",
} | dict.fromkeys("[]{}", "Use round brackets.")


class Token(NamedTuple):
    kind: str  # A group name of the pattern above, or "end".
    text: str
    start: int


def tokenize(text: str) -> list[Token]:
    """The tokens of a text whose signs are plain, closed by one of the kind "end"."""
    tokens = [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
    for kind, word, _ in tokens:
        if kind == "stray" or word in _REMEDIES or (kind == "name" and not is_name(word)):
            remedy = _REMEDIES.get(word, "Use numbers, names, + - * / ^ and round brackets.")
            raise InputError(f"Cannot read {quote(word)} in {quote(text)}. {remedy}")
    return [*tokens, Token("end", "", len(text))]


def literal_value(literal: str) -> Fraction:
    """The exact value of a number token."""
    check_limit(len(literal), MAX_LITERAL_LENGTH, "The length of a number", "Round it.")
    mantissa, _, exponent = literal.lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    shift = int(exponent or 0)
    if shift:
        what = f"The power of ten in {quote(literal)}"
        check_limit(abs(shift), MAX_LITERAL_EXPONENT, what, "Use other units.")
    digits, shift = int(whole + decimals), shift - len(decimals)
    return Fraction(digits * 10**shift) if shift >= 0 else Fraction(digits, 10**-shift)
