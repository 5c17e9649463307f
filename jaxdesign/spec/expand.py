"""Exact expansion of a syntax tree into monomials, within a budget of work."""

import hashlib
import math
import operator
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from jaxdesign.messages import quote
from jaxdesign.spec import limits
from jaxdesign.spec.limits import check_limit
from jaxdesign.spec.scalars import apply_function
from jaxdesign.spec.tree import Call, Node, Number, Parameter, Power, Product, Sum, Variable, holds

Terms = dict[tuple[int, ...], Fraction]

# Two integers whose lengths in bits have this product cost as much again as two short ones.
SQUARE_BITS_PER_WORK = 1_000_000
GENERIC_BYTES = 8

_SIMPLIFY = "Use a lower degree or fewer variables."


class _Scaled(NamedTuple):
    """Integer coefficients over one denominator, which spares a gcd in every operation."""

    numerators: dict[tuple[int, ...], int]
    denominator: int

    @property
    def degree(self) -> int:
        return max(map(sum, self.numerators), default=0)

    @property
    def bits(self) -> int:
        return max(map(int.bit_length, (self.denominator, *self.numerators.values())))


class Expander:
    """Expands the trees of one text. Raises ArithmeticError at a value that is not finite and real.

    With `values=None`, parameters and functions of them take unrelated pseudo-random values. A
    coefficient is then zero only if it is zero for all parameter values.
    """

    def __init__(self, text: str, n: int, values: Mapping[str, Fraction] | None) -> None:
        self._where = quote(text)
        self._origin = (0,) * n
        self._values = values
        self._work = 0

    def terms(self, node: Node) -> Terms:
        numerators, denominator = scaled = self._expand(node)
        self._spend(len(numerators), scaled.bits, scaled.bits)
        return {power: Fraction(value, denominator) for power, value in numerators.items()}

    def constant(self, node: Node) -> Fraction:
        """The value of a tree that has no variable."""
        return self.terms(node).get(self._origin, Fraction(0))

    def _expand(self, node: Node) -> _Scaled:
        match node:
            case Number(value):
                return self._scalar(value)
            case Variable(index):
                return _Scaled({(*self._origin[:index], 1, *self._origin[index + 1 :]): 1}, 1)
            case Parameter(name):
                return self._scalar(_generic(name) if self._values is None else self._values[name])
            case Sum(operands):
                return self._sum([self._expand(operand) for operand in operands])
            case Product(operands):
                return self._product([self._expand(operand) for operand in operands])
            case Power(base, exponent) if exponent < 0:
                return self._power(self._scalar(1 / self.constant(base)), -exponent)
            case Power(base, exponent):
                return self._power(self._expand(base), exponent)
            case Call():
                return self._scalar(self._call(node))

    def _scalar(self, value: Fraction) -> _Scaled:
        return _Scaled({self._origin: value.numerator} if value else {}, value.denominator)

    def _call(self, node: Call) -> Fraction:
        arguments = [self.constant(operand) for operand in node.operands]
        if self._values is None and holds(node, Parameter):
            return _generic(f"{node.function}{[hash(argument) for argument in arguments]}")
        return apply_function(node.function, arguments)

    def _sum(self, operands: list[_Scaled]) -> _Scaled:
        denominator = 1
        for operand in operands:
            denominator = math.lcm(denominator, operand.denominator)
            self._check_bits(denominator.bit_length())
        total: dict[tuple[int, ...], int] = {}
        for operand in operands:
            self._spend(len(operand.numerators), operand.bits, denominator.bit_length())
            factor = denominator // operand.denominator
            for power, value in operand.numerators.items():
                total[power] = total.get(power, 0) + value * factor
        return self._tidy(total, denominator)

    def _product(self, operands: list[_Scaled]) -> _Scaled:
        self._check_degree(sum(operand.degree for operand in operands))
        result = operands[0]
        for operand in operands[1:]:
            result = self._multiply(result, operand)
        return result

    def _power(self, base: _Scaled, exponent: int) -> _Scaled:
        if exponent == 0:
            return self._scalar(Fraction(1))
        self._check_degree(base.degree * exponent)
        self._check_bits(base.bits * exponent)
        self._check_terms(_terms_in_power(base, exponent))
        return self._product([base] * exponent)

    def _multiply(self, left: _Scaled, right: _Scaled) -> _Scaled:
        left_bits, right_bits = left.bits, right.bits
        self._check_bits(left_bits + right_bits)
        self._spend(max(len(left.numerators) * len(right.numerators), 1), left_bits, right_bits)
        total: dict[tuple[int, ...], int] = {}
        for left_power, left_value in left.numerators.items():
            for right_power, right_value in right.numerators.items():
                power = tuple(map(operator.add, left_power, right_power))
                total[power] = total.get(power, 0) + left_value * right_value
            self._check_terms(len(total))
        return self._tidy(total, left.denominator * right.denominator)

    def _tidy(self, numerators: dict[tuple[int, ...], int], denominator: int) -> _Scaled:
        self._check_terms(len(numerators))
        return _Scaled({power: value for power, value in numerators.items() if value}, denominator)

    def _spend(self, products: int, left_bits: int, right_bits: int) -> None:
        self._work += products * (1 + left_bits * right_bits // SQUARE_BITS_PER_WORK)
        self._check(self._work, limits.MAX_EXPANSION_WORK, "number of steps to expand", _SIMPLIFY)

    def _check_terms(self, count: int) -> None:
        self._check(count, limits.MAX_TERMS, "number of terms of", _SIMPLIFY)

    def _check_degree(self, degree: int) -> None:
        self._check(degree, limits.MAX_DEGREE, "degree of", "Use a lower degree.")

    def _check_bits(self, bits: int) -> None:
        self._check(bits, limits.MAX_COEFFICIENT_BITS, "length in bits of a number in", _SIMPLIFY)

    def _check(self, size: int, limit: int, what: str, remedy: str) -> None:
        if size > limit:  # The message is built only when it is needed: this is the inner loop.
            check_limit(size, limit, f"The {what} {self._where}", remedy)


def _terms_in_power(base: _Scaled, exponent: int) -> int:
    """An upper bound: the fewer of the multinomial's terms and the monomials of that degree."""
    used = sum(map(any, zip(*base.numerators, strict=True)))
    return min(
        math.comb(len(base.numerators) + exponent - 1, exponent),
        math.comb(used + base.degree * exponent, used),
    )


def _generic(key: str) -> Fraction:
    """A positive number that depends on the key alone, and has no relation to any other."""
    digest = hashlib.blake2b(key.encode(), digest_size=GENERIC_BYTES).digest()
    return Fraction(int.from_bytes(digest) + 1)
