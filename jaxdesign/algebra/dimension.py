"""How many polynomials of a given degree stay independent once the equalities hold.

Groups of variables that share no equality multiply. If hₜ counts the independent polynomials that
a group gains at degree t, the whole has the convolution of the groups' counts.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from jaxdesign.algebra.groups import axes_of, restricted, tied
from jaxdesign.algebra.polynomials import Exponent, graded
from jaxdesign.spec.polynomial import Terms

# More than any relaxation can hold, so counting further would tell nothing.
CAP = 10**6


def dimension(equalities: Sequence[Terms], n: int, degree: int, cap: int = CAP) -> int:
    """The dimension of the polynomials up to `degree`, modulo the equalities.

    Past `cap` the result is only known to be larger than that.
    """
    counts = []
    for group in tied(map(axes_of, equalities), range(n)):
        own = [restricted(h, group) for h in equalities if axes_of(h) <= set(group)]
        counts.append(by_degree(own, len(group), degree, cap))
    return combined(counts, degree)


def combined(counts: Iterable[Sequence[int]], degree: int) -> int:
    """The dimension up to `degree` on a product of sets, from each one's counts by degree."""
    total = np.ones(1, object)
    for count in counts:
        total = np.convolve(total, np.array([*count, 0], object))[: degree + 1]
    return int(total[: degree + 1].sum())


def by_degree(
    equalities: Sequence[Terms], n: int, degree: int, cap: int = CAP, *, reduced: bool = True
) -> list[int]:
    """How many monomials of each degree no leading term of a Gröbner basis divides.

    Unless `reduced`, the equalities' own leading terms are taken, which may leave too many.
    """
    leads = _leading_terms(tuple(tuple(sorted(h.items())) for h in equalities), reduced)
    layer, counts = {(0,) * n}, list[int]()
    while len(counts) <= degree and sum(counts) <= cap:
        if counts:
            layer = {(*e[:i], e[i] + 1, *e[i + 1 :]) for e in layer for i in range(n)}
        layer = {e for e in layer if not any(_divides(lead, e) for lead in leads)}
        counts.append(len(layer))
    return counts


def _divides(lead: tuple[tuple[int, int], ...], exponent: Exponent) -> bool:
    return all(exponent[axis] >= power for axis, power in lead)


@lru_cache(maxsize=64)
def _leading_terms(equalities: tuple, reduced: bool) -> list[tuple[tuple[int, int], ...]]:
    """Each leading monomial, as the (axis, power) of its factors."""
    leads = [max((e for e, _ in h), key=graded) for h in equalities]
    # Polynomials whose leading terms share no variable are a Gröbner basis as they stand.
    if reduced and any(any(map(min, a, b)) for a, b in combinations(leads, 2)):
        import sympy

        ring = sympy.ring([f"x{i}" for i in range(len(leads[0]))], sympy.QQ, sympy.grevlex)[0]
        basis = sympy.polys.groebnertools.groebner([ring(dict(h)) for h in equalities], ring)
        leads = [polynomial.LM for polynomial in basis]
    return [tuple((axis, power) for axis, power in enumerate(e) if power) for e in leads]
