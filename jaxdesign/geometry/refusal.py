"""The error for an empty space, in the words in which the user stated it."""

from fractions import Fraction

from jaxdesign.algebra.groups import axes_of
from jaxdesign.errors import EmptySpaceError
from jaxdesign.messages import quote
from jaxdesign.spec.part import Part
from jaxdesign.spec.scalars import number_text

# A message quotes this many levels of a variable.
_QUOTED_LEVELS = 12


def empty_space(parts: list[Part], proved: bool = True) -> EmptySpaceError:
    """The refusal of a space with no point, quoting its constraints."""
    listed = "; nor all of ".join(", ".join(map(quote, _sources(part))) for part in parts)
    verdict = "The space is empty: no setting satisfies" if proved else "No setting was found with"
    return EmptySpaceError(f"{verdict} all of {listed}. Loosen or remove one of them.")


def _sources(part: Part) -> list[str]:
    """The text of each constraint, and of the levels of the variables that they use."""
    constraints = part.inequalities + part.equalities
    texts = [constraint.source for constraint in constraints]
    for polynomial in part.polynomials:
        for axis in sorted(axes_of(dict.fromkeys(polynomial.support, Fraction(1)))):
            if levels := part.levels.get(axis):
                shown = [*map(number_text, levels[:_QUOTED_LEVELS]), "…"][: len(levels)]
                texts.append(f"{polynomial.variables[axis]} in {{{', '.join(shown)}}}")
    return list(dict.fromkeys(texts))
