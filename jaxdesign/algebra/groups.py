"""Which variables a set of polynomials ties together."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from jaxdesign.spec.polynomial import Terms

Group = tuple[int, ...]


def axes_of(terms: Terms) -> frozenset[int]:
    """The variables that a polynomial uses."""
    return frozenset().union(*map(monomial_axes, terms))


def tied(ties: Iterable[frozenset[int]], axes: Iterable[int]) -> tuple[Group, ...]:
    """The finest partition of the axes that splits no tie. Axes that are not listed tie nothing."""
    owner = {axis: frozenset([axis]) for axis in axes}
    for tie in ties:
        if len(tie) > 1:
            joined = frozenset().union(*(owner[axis] for axis in tie if axis in owner))
            owner.update(dict.fromkeys(joined, joined))
    return tuple(sorted(tuple(sorted(group)) for group in set(owner.values())))


def restricted(terms: Terms, axes: Sequence[int]) -> Terms:
    """A polynomial that uses only these axes, in that many variables."""
    return {tuple(exponent[axis] for axis in axes): c for exponent, c in terms.items()}


@lru_cache(maxsize=16384)
def monomial_axes(exponent: tuple[int, ...]) -> frozenset[int]:
    """The variables that a monomial uses."""
    return frozenset(axis for axis, power in enumerate(exponent) if power)
