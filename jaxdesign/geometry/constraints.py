"""A part's constraints at given parameter values."""

from collections.abc import Container, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxdesign.algebra.exact import degree_of, fixed
from jaxdesign.algebra.groups import axes_of
from jaxdesign.algebra.redundancy import ROUNDING, rounded_copies
from jaxdesign.spec import meeting
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Polynomial, Terms


class Rule(NamedTuple):
    """One constraint, both as it was written and expanded, in the user's units."""

    polynomial: Polynomial
    parameters: Mapping[str, float]
    is_equality: bool
    terms: Terms
    axes: frozenset[int]

    def holds(self, points: np.ndarray, doubts: np.ndarray) -> np.ndarray:
        """Whether each point meets it, if its coordinates may be off by `doubts`."""
        return meeting.meets(self.polynomial, self.is_equality, points, doubts, self.parameters)


class Face(NamedTuple):
    """Constraints with the values of the pinned variables put in, less those left with none."""

    pinned: dict[int, Fraction]  # in the user's units
    inequalities: list[Terms]
    equalities: list[Terms]
    possible: bool  # whether those left with none hold

    @classmethod
    def of(
        cls,
        inequalities: list[Terms],
        equalities: list[Terms],
        values: Mapping[int, Fraction],
        stepped: Container[int],
    ) -> "Face":
        """Beside the `values`, a linear equality in one variable pins it, unless `stepped`."""
        pinned, fresh, possible = dict[int, Fraction](), dict(values), True
        while True:
            fresh = {
                b[0]: b[1] for b in map(plain_bound, equalities) if b and b[0] not in stepped
            } | fresh
            if not fresh:
                return cls(pinned, inequalities, equalities, possible)
            before = inequalities + equalities
            inequalities, equalities = (
                [fixed(p, fresh) for p in own] for own in (inequalities, equalities)
            )
            for row, (old, new) in enumerate(zip(before, inequalities + equalities, strict=True)):
                if new and not axes_of(new):
                    [value] = new.values()
                    miss = -value if row < len(inequalities) else abs(value)
                    possible &= miss <= 0 or miss <= ROUNDING * _size(old, fresh)
            inequalities, equalities = (
                list(filter(axes_of, own)) for own in (inequalities, equalities)
            )
            pinned, fresh = pinned | fresh, {}


def rules_of(
    parts: Sequence[Part], parameters: Mapping[str, float]
) -> Iterator[tuple[Part, list[Rule]]]:
    """Each part with its inequalities, then its equalities. Parts share the rules that they can."""
    known: dict[tuple[str, bool], Rule] = {}

    def rule(polynomial: Polynomial, is_equality: bool) -> Rule:
        if (key := (polynomial.text, is_equality)) not in known:
            terms = polynomial.terms(parameters)
            known[key] = Rule(polynomial, parameters, is_equality, terms, axes_of(terms))
        return known[key]

    for part in parts:
        inequalities = [rule(c.polynomial, False) for c in part.inequalities]
        equalities = [rule(c.polynomial, True) for c in part.equalities]
        yield part, _reconciled(inequalities, equalities)


def _opposed(inequalities: list[Rule]) -> tuple[list[Rule], list[Terms]]:
    """The rules with each pair g >= 0, -g >= 0 in several variables made exact; and each pair's g.

    Such a pair pinches the space to g = 0, even if its two sides differ by rounding.
    """
    rules, pinched = list(inequalities), []
    oblique = [row for row, rule in enumerate(rules) if len(rule.axes) > 1]
    for first, second in _twins([rules[row] for row in oblique]):
        pinched.append(g := rules[oblique[first]].terms)
        if not _opposite(g, rules[row := oblique[second]].terms, Fraction(0)):
            rules[row] = rules[row]._replace(terms={exponent: -c for exponent, c in g.items()})
    return rules, pinched


def _reconciled(inequalities: list[Rule], equalities: list[Rule]) -> list[Rule]:
    """The same rules, but exact where they repeat or oppose each other up to rounding."""
    inequalities, pinched = _opposed(inequalities)
    zero = [rule.terms for rule in equalities] + pinched
    if all(not terms or plain_bound(terms) for terms in zero):
        return inequalities + equalities
    copies = dict(rounded_copies(zero, [rule.terms for rule in inequalities]))

    def exact(rules: list[Rule], first: int) -> list[Rule]:
        return [
            rule._replace(terms=copies[at], axes=axes_of(copies[at])) if at in copies else rule
            for at, rule in enumerate(rules, first)
        ]

    return exact(inequalities, len(zero)) + exact(equalities, 0)


def plain_bound(terms: Terms) -> tuple[int, Fraction] | None:
    """The axis and the number b, if the constraint compares one variable with b."""
    if not 1 <= len(terms) <= 2:
        return None
    top, bottom = max(terms), min(terms)
    if sum(top) != 1 or (bottom != top and any(bottom)):
        return None
    return top.index(1), Fraction(0) if bottom == top else -terms[bottom] / terms[top]


def split_pinched(inequalities: list[Rule]) -> tuple[list[Terms], list[Terms]]:
    """The inequalities that stay, and one of each pair g >= 0, -g >= 0."""
    twins = list(_twins(inequalities))
    paired = {row for pair in twins for row in pair}
    kept = [rule.terms for row, rule in enumerate(inequalities) if row not in paired]
    return kept, [inequalities[second].terms for _, second in twins]


def _twins(inequalities: list[Rule]) -> Iterator[tuple[int, int]]:
    """The rows of each pair g >= 0, -g >= 0. Planes in several variables may be rounded."""
    alike: dict[tuple[frozenset[int], int], list[int]] = {}
    for row, rule in enumerate(inequalities):
        rows = alike.setdefault((rule.axes, len(rule.terms)), [])
        slack = ROUNDING * (len(rule.axes) > 1 and degree_of(rule.terms) == 1)
        twin = next(
            (one for one in rows if _opposite(rule.terms, inequalities[one].terms, slack)), None
        )
        if twin is None:
            rows.append(row)
        else:
            rows.remove(twin)
            yield twin, row


def _opposite(g: Terms, other: Terms, slack: Fraction) -> bool:
    if g.keys() != other.keys():
        return False
    ratios = (c / other[exponent] for exponent, c in g.items())
    first = next(ratios)
    return first < 0 and all(abs(ratio - first) <= -first * slack for ratio in ratios)


def _size(terms: Terms, values: Mapping[int, Fraction]) -> Fraction:
    sizes = {exponent: abs(c) for exponent, c in terms.items()}
    return sum(fixed(sizes, {axis: abs(v) for axis, v in values.items()}).values(), Fraction(0))
