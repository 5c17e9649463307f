"""Exact arithmetic on polynomials, whose coefficients are integers or fractions."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from jaxdesign.algebra.groups import monomial_axes
from jaxdesign.spec.polynomial import Terms


def vanishing(roots: Iterable[Fraction], axis: int, n: int) -> Terms:
    """The monic polynomial in one of n variables with these roots."""
    coefficients = [Fraction(1)]
    for root in roots:
        pairs = zip([Fraction(0), *coefficients], [*coefficients, Fraction(0)], strict=True)
        coefficients = [up - root * same for up, same in pairs]
    before, after = (0,) * axis, (0,) * (n - axis - 1)
    return {(*before, power, *after): c for power, c in enumerate(coefficients) if c}


def fixed(terms: Terms, values: Mapping[int, Fraction]) -> Terms:
    """The polynomial with these values put in for the variables of some axes."""
    result: Terms = {}
    for exponent, coefficient in terms.items():
        axes = [axis for axis in monomial_axes(exponent) if axis in values]
        if all(values[axis] for axis in axes):
            powers = list(exponent)
            for axis in axes:
                coefficient, powers[axis] = coefficient * values[axis] ** exponent[axis], 0
            key = tuple(powers)
            result[key] = result[key] + coefficient if key in result else coefficient
    return {exponent: c for exponent, c in result.items() if c}
