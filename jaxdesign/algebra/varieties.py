"""Equalities in a form in which equal sets have equal polynomials."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from jaxdesign.algebra.exact import degree_of, largest, monomial, product, substituted
from jaxdesign.algebra.groups import axes_of, restricted
from jaxdesign.algebra.polynomials import graded
from jaxdesign.spec.polynomial import Terms

# A singular value above this share of the largest is no rounding of 0.
_RANK = 1e-10
_PRIME = 2**127 - 1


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
    return [factor for factor, _ in _factors(tuple(terms.items()))[1]]


def simple_roots(terms: Terms) -> Terms | None:
    """The same signs with no repeated factor, if all its powers are odd and some are above 1."""
    if degree_of(terms) < 3 or not _may_repeat(terms):
        return None
    scale, factors = _factors(tuple(terms.items()))
    if any(power % 2 == 0 for _, power in factors) or all(power == 1 for _, power in factors):
        return None
    return product([factor for factor, _ in factors], scale)


def _may_repeat(terms: Terms) -> bool:
    """Whether it has a multiple root along one line. That spares most the factoring."""
    axes = sorted(axes_of(terms))
    places = np.random.default_rng(0).integers(1, 1000, (len(axes), 2)).tolist()
    t = tuple(int(axis == axes[0]) for axis in range(len(next(iter(terms)))))
    for axis, (origin, step) in zip(axes, places, strict=True):
        terms = substituted(terms, axis, {(0,) * len(t): Fraction(origin), t: Fraction(step)})
    by_power = {exponent[axes[0]]: c for exponent, c in terms.items()}
    p = [by_power.get(k, Fraction(0)) for k in range(max(by_power, default=0) + 1)]
    # Euclid's algorithm on p and p′, modulo a prime that keeps the numbers short.
    a = [c.numerator * pow(c.denominator, -1, _PRIME) % _PRIME for c in map(Fraction, p)]
    b = [k * c % _PRIME for k, c in enumerate(a)][1:]
    while any(b):
        if not b[-1]:
            b.pop()
        elif len(a) < len(b):
            a, b = b, a
        else:
            share, shift = a[-1] * pow(b[-1], -1, _PRIME), len(a) - len(b)
            a = [(c - share * d) % _PRIME for c, d in zip(a, [0] * shift + b, strict=True)][:-1]
    return len(a) > 1


def _monic(terms: Terms) -> Terms:
    lead = terms[max(terms, key=graded)]
    return terms if lead == 1 else {exponent: c / lead for exponent, c in terms.items()}


def _rank(quadric: Terms) -> int:
    """At most the rank of the symmetric matrix Q with quadric = (x, 1)ᵀ Q (x, 1)."""
    matrix, size = np.zeros((len(next(iter(quadric))) + 1,) * 2), largest(quadric)
    for exponent, coefficient in quadric.items():
        i, j, *_ = *monomial(exponent), -1, -1
        matrix[i, j] = coefficient / size
    return int(np.linalg.matrix_rank(matrix + matrix.T, rtol=_RANK))


@lru_cache(maxsize=256)
def _factors(items: tuple) -> tuple[Fraction, list[tuple[Terms, int]]]:
    """The constant, and each irreducible factor with its power."""
    import sympy  # It takes half a second to import.

    terms = dict(items)
    axes, n = sorted(axes_of(terms)), len(items[0][0])
    ring = sympy.ring([f"x{axis}" for axis in axes], sympy.QQ)[0]

    def widened(powers: tuple[int, ...]) -> tuple[int, ...]:
        own = dict(zip(axes, powers, strict=True))
        return tuple(own.get(axis, 0) for axis in range(n))

    def fraction(c: Any) -> Fraction:
        return Fraction(int(c.numerator), int(c.denominator))

    scale, factors = ring(restricted(terms, axes)).factor_list()
    return fraction(scale), [
        ({widened(powers): fraction(c) for powers, c in f.items()}, power) for f, power in factors
    ]
