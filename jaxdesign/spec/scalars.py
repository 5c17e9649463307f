"""Numbers: the user's, as exact text, and the elementary functions of rational numbers."""

import decimal
import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.spec.limits import MAX_ANGLE, MAX_LITERAL_EXPONENT, MAX_LITERAL_LENGTH, check_limit
from jaxdesign.spec.names import is_sympy

FUNCTIONS = ("sqrt", "sin", "cos", "exp", "log")

IRRATIONAL_DIGITS = 40
GUARD_DIGITS = 30
# A sine or cosine this far below its angle is the rounding of π, as in cos(pi/2), and so is zero.
TRIGONOMETRIC_ZERO = Decimal("1e-37")

_PI = Decimal("3.141592653589793238462643383279502884197169399375105820974944592307816406286")
_TRAPS = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
_WORKING = decimal.Context(
    prec=IRRATIONAL_DIGITS + GUARD_DIGITS,
    Emin=-MAX_LITERAL_EXPONENT,
    Emax=MAX_LITERAL_EXPONENT,
    traps=_TRAPS,
)
_ROUNDED = decimal.Context(prec=IRRATIONAL_DIGITS, traps=_TRAPS)


def read_float(value: Any, what: str) -> float:
    """A finite real number. `what` names it in the refusal, as the subject of a sentence."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value)[()]
    if isinstance(value, numbers.Real | Decimal) or is_sympy(value):
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if math.isfinite(number) and not isinstance(value, bool):
            return number
    raise InputError(f"{what} must be a finite real number, not {quote(value)}.")


def exact(value: float) -> Fraction:
    """The decimal that a float is shown as: 0.1 is one tenth, as the user meant it."""
    return Fraction(repr(float(value)))


def number_text(value: Any) -> str:
    """Text for a number: exact for integers and fractions, the shortest repr for floats."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        numerator, denominator = int(value.numerator), int(value.denominator)
        digits = int(max(abs(numerator), denominator).bit_length() * math.log10(2))
        check_limit(digits, MAX_LITERAL_LENGTH, "The length of a number", "Round it.")
        return str(numerator) if denominator == 1 else f"{numerator}/{denominator}"
    number = read_float(value, "A value that is neither text nor a SymPy expression")
    return repr(number).removesuffix(".0")


def fraction_text(value: Fraction) -> str:
    """Exact text for a fraction, as a decimal where a short one exists."""
    if value.denominator > 1 and abs(value) < 2**53 and exact(float(value)) == value:
        return repr(float(value))
    return number_text(value)


def apply_function(function: str, arguments: list[Fraction]) -> Fraction:
    """One of FUNCTIONS, "pow" or "pi", rounded to IRRATIONAL_DIGITS.

    Raises ArithmeticError where the value is not a finite real number.
    """
    with decimal.localcontext(_WORKING):
        values = [Decimal(value.numerator) / value.denominator for value in arguments]
        result = _decimal_function(function, values)
    if not result.is_finite():
        raise ArithmeticError(function)
    return Fraction(_ROUNDED.plus(result))


def _decimal_function(function: str, values: list[Decimal]) -> Decimal:
    match function:
        case "pi":
            return _PI
        case "sqrt":
            return values[0].sqrt()
        case "exp":
            return values[0].exp()
        case "log":
            return values[0].ln()
        case "pow":
            return values[0] ** values[1]
        case _:
            return _sinusoid(values[0], first_order=1 if function == "sin" else 0)


def _sinusoid(angle: Decimal, first_order: int) -> Decimal:
    """The Taylor series that starts at the given order: 1 for the sine, 0 for the cosine."""
    check_limit(int(abs(angle)), MAX_ANGLE, "The size of an angle", "Take whole turns off it.")
    reduced = angle.remainder_near(2 * _PI)
    total, term, order = Decimal(0), reduced if first_order else Decimal(1), first_order
    while total + term != total:
        total += term
        term *= -reduced * reduced / ((order + 1) * (order + 2))
        order += 2
    return total if abs(total) > TRIGONOMETRIC_ZERO * abs(angle) else Decimal(0)
