"""Exact arithmetic on polynomials, whose coefficients are integers or fractions."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from jaxdesign.algebra.groups import axes_of, monomial_axes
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
    if axes_of(terms).isdisjoint(values):
        return terms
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


def degree_of(terms: Terms) -> int:
    return max(map(sum, terms), default=0)


def substituted(terms: Terms, axis: int, value: Terms) -> Terms:
    """The polynomial with another put in for one variable, by Horner's rule."""
    top = max((exponent[axis] for exponent in terms), default=0)
    if not top:
        return terms
    total: Terms = {}
    for power in range(top, -1, -1):
        product = {(*e[:axis], 0, *e[axis + 1 :]): c for e, c in terms.items() if e[axis] == power}
        for e, c in total.items():
            for f, d in value.items():
                key = tuple(a + b for a, b in zip(e, f, strict=True))
                product[key] = product.get(key, 0) + c * d
        total = product
    return {exponent: c for exponent, c in total.items() if c}
