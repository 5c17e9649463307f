"""Constraints that repeat the equalities, but for the rounding of their coefficients.

Exactly, x = y/3 and x = 0.3333333333333333·y meet in one point, while the user means a line.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from jaxdesign.algebra.exact import degree_of, substituted
from jaxdesign.algebra.groups import axes_of
from jaxdesign.spec.polynomial import Terms

# Of the size of a sum's terms: one that is smaller was meant to be 0.
ROUNDING = Fraction(1, 10**14)
# Sizes grow with each equality that is put in. They count up to this multiple of the largest term.
_MOST_GROWTH = 10**4


class _Sum(NamedTuple):
    """A polynomial, and for each coefficient the size of all that was added up to give it."""

    terms: Terms
    sizes: Terms

    @classmethod
    def of(cls, terms: Terms) -> "_Sum":
        return cls(terms, {exponent: abs(c) for exponent, c in terms.items()})

    def without(self, lead: tuple[int, ...], value: "_Sum") -> "_Sum":
        """With `value` in the place of a variable, or of one curved monomial."""
        if sum(lead) == 1:
            if not any(exponent[lead.index(1)] for exponent in self.sizes):
                return self
            return _Sum(*map(substituted, self, [lead.index(1)] * 2, value))
        return _Sum(*map(_replaced, self, [lead] * 2, value)) if lead in self.sizes else self


def rounded_copies(
    equalities: Sequence[Terms], inequalities: Sequence[Terms]
) -> Iterator[tuple[int, Terms]]:
    """The places of such constraints, counting the equalities first, and the exact copies.

    Linear equalities are solved and put in, and multiples of the curved ones are taken away.
    """
    every, solved = [*equalities, *inequalities], list[tuple[tuple[int, ...], _Sum]]()
    by_degree = sorted(range(len(equalities)), key=lambda row: degree_of(every[row]))
    for row in [*by_degree, *range(len(equalities), len(every))]:
        rest = _Sum.of(every[row])
        for lead, value in solved:
            rest = rest.without(lead, value)
        most = _MOST_GROWTH * max(map(abs, every[row].values()), default=0)
        real = [e for e, c in rest.terms.items() if abs(c) > ROUNDING * min(rest.sizes[e], most)]
        if rest.terms and not real:
            own = {e: every[row].get(e, 0) - rest.terms.get(e, 0) for e in every[row] | rest.terms}
            yield row, {exponent: Fraction(c) for exponent, c in own.items() if c}
        elif row < len(equalities) and axes_of(rest.terms):
            lead = max(real, key=lambda e: (sum(e), abs(rest.terms[e])))
            pivot = rest.terms[lead]
            terms = {e: -c / pivot for e, c in rest.terms.items() if e != lead}
            solved += [(lead, _Sum.of(terms))] if any(lead) else []


def _replaced(terms: Terms, lead: tuple[int, ...], value: Terms) -> Terms:
    share = terms.get(lead, Fraction(0))
    total = {e: terms.get(e, 0) + share * value.get(e, 0) for e in terms | value if e != lead}
    return {exponent: c for exponent, c in total.items() if c}
