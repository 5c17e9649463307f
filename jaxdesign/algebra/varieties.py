"""Equalities in a form in which equal sets have equal polynomials."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from jaxdesign.algebra.exact import degree_of, monomial, substituted
from jaxdesign.algebra.groups import axes_of, restricted
from jaxdesign.algebra.polynomials import graded
from jaxdesign.spec.polynomial import Terms

# A singular value above this share of the largest is no rounding of 0.
_RANK = 1e-10


def normal_form(equalities: Sequence[Terms]) -> list[Terms] | None:
    """The linear equalities in reduced echelon form, and the others with their solutions put in.

    Each is monic, and none repeats. None if they contradict each other.
    """
    solved: list[Terms] = []
    rest = [h for h in equalities if h]
    while line := next((h for h in rest if degree_of(h) <= 1), None):
        if not axes_of(line):
            return None
        line = _monic(line)
        lead = max(line, key=graded)
        value = {exponent: -c for exponent, c in line.items() if exponent != lead}
        solved = [*(substituted(h, lead.index(1), value) for h in solved), line]
        rest = [h for h in (substituted(h, lead.index(1), value) for h in rest) if h]
    return solved + list({frozenset(h.items()): h for h in map(_monic, rest)}.values())


def irreducible_factors(terms: Terms) -> list[Terms]:
    """The distinct factors over the rationals, but for constants."""
    if degree_of(terms) == 2 and _rank(terms) > 2:
        return [terms]  # The product of two linear forms has rank 2 at most.
    return _factors(tuple(terms.items()))


def _monic(terms: Terms) -> Terms:
    lead = terms[max(terms, key=graded)]
    return terms if lead == 1 else {exponent: c / lead for exponent, c in terms.items()}


def _rank(quadric: Terms) -> int:
    """At most the rank of the symmetric matrix Q with quadric = (x, 1)ᵀ Q (x, 1)."""
    matrix, size = np.zeros((len(next(iter(quadric))) + 1,) * 2), max(map(abs, quadric.values()))
    for exponent, coefficient in quadric.items():
        i, j, *_ = *monomial(exponent), -1, -1
        matrix[i, j] = coefficient / size
    return int(np.linalg.matrix_rank(matrix + matrix.T, rtol=_RANK))


@lru_cache(maxsize=256)
def _factors(items: tuple) -> list[Terms]:
    import sympy  # It takes half a second to import.

    terms = dict(items)
    axes, n = sorted(axes_of(terms)), len(items[0][0])
    ring = sympy.ring([f"x{axis}" for axis in axes], sympy.QQ)[0]

    def widened(powers: tuple[int, ...]) -> tuple[int, ...]:
        own = dict(zip(axes, powers, strict=True))
        return tuple(own.get(axis, 0) for axis in range(n))

    return [
        {widened(powers): Fraction(int(c.numerator), int(c.denominator)) for powers, c in f.items()}
        for f, _ in ring(restricted(terms, axes)).factor_list()[1]
    ]
