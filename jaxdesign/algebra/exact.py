"""Exact arithmetic on polynomials, whose coefficients are integers or fractions."""

from collections.abc import Iterable
from fractions import Fraction

from jaxdesign.spec.polynomial import Terms


def vanishing(roots: Iterable[Fraction], axis: int, n: int) -> Terms:
    """The monic polynomial in one of n variables with these roots."""
    coefficients = [Fraction(1)]
    for root in roots:
        pairs = zip([Fraction(0), *coefficients], [*coefficients, Fraction(0)], strict=True)
        coefficients = [up - root * same for up, same in pairs]
    before, after = (0,) * axis, (0,) * (n - axis - 1)
    return {(*before, power, *after): c for power, c in enumerate(coefficients) if c}
