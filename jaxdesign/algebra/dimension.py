"""How many polynomials of a given degree stay independent once the equalities hold."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from math import comb

from jaxdesign.algebra.polynomials import Exponent, graded
from jaxdesign.spec.polynomial import Terms


def dimension(equalities: Sequence[Terms], n: int, degree: int, cap: int = 10**6) -> int:
    """The dimension of the polynomials up to `degree`, modulo the equalities.

    It counts the monomials that no leading term of a Gröbner basis divides, and stops past `cap`.
    """
    if not equalities:
        return comb(n + degree, n)
    leads = _leading_terms(tuple(tuple(sorted(h.items())) for h in equalities))
    layer, count = {(0,) * n}, 0
    for _ in range(degree + 1):
        layer = {e for e in layer if not any(_divides(lead, e) for lead in leads)}
        count += len(layer)
        if count > cap:
            break
        layer = {(*e[:i], e[i] + 1, *e[i + 1 :]) for e in layer for i in range(n)}
    return count


def _divides(lead: tuple[tuple[int, int], ...], exponent: Exponent) -> bool:
    return all(exponent[axis] >= power for axis, power in lead)


@lru_cache(maxsize=64)
def _leading_terms(equalities: tuple) -> list[tuple[tuple[int, int], ...]]:
    """Each leading monomial, as the (axis, power) of its factors."""
    leads = [max((e for e, _ in h), key=graded) for h in equalities]
    # Polynomials whose leading terms share no variable are a Gröbner basis as they stand.
    if any(any(map(min, a, b)) for a, b in combinations(leads, 2)):
        import sympy

        ring = sympy.ring([f"x{i}" for i in range(len(leads[0]))], sympy.QQ, sympy.grevlex)[0]
        basis = sympy.polys.groebnertools.groebner([ring(dict(h)) for h in equalities], ring)
        leads = [polynomial.LM for polynomial in basis]
    return [tuple((axis, power) for axis, power in enumerate(e) if power) for e in leads]
