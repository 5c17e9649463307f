"""Bounds from a leading form that is negative in every direction.

Let dᵢ be the highest pure power of an unbounded xᵢ, and write xᵢ = r^(1/dᵢ) uᵢ with u on the
surface of the unit cube. The constraint becomes r * form(u) plus lower powers of r. If the form
is below a negative margin on the whole surface, then r is bounded.
"""

from collections import Counter
from fractions import Fraction
from math import ceil

from jaxdesign.region.enclosure.algebra import Poly, axes_of, combine, reframe, substitute
from jaxdesign.region.enclosure.box import Box, above
from jaxdesign.region.enclosure.grid import subdivide
from jaxdesign.region.enclosure.limits import MARGIN_BITS, PRUNING_CELLS, Work


def narrow_by_growth(poly: Poly, box: Box, work: Work) -> None:
    """Bound the open variables of `poly`. Its bounded ones range over the box as parameters."""
    axes = axes_of(poly)
    poly = reframe(poly, box.centred_frame(filter(box.is_bounded, axes)))
    powers = {axis: _pure_power(poly, axis) for axis in axes if not box.is_bounded(axis)}
    if not powers or any(d == 0 or d % 2 or poly[(a,) * d] > 0 for a, d in powers.items()):
        return
    # Pure coefficients of one size make the margin independent of the user's units.
    scales = {a: Fraction(2) ** -(poly[(a,) * d].bit_length() // d) for a, d in powers.items()}
    poly = reframe(poly, {axis: (Fraction(0), scale) for axis, scale in scales.items()})
    weights = {m: sum(Fraction(1, powers[axis]) for axis in m if axis in powers) for m in poly}
    if max(weights.values()) > 1:
        return
    margin = _margin({m: c for m, c in poly.items() if weights[m] == 1}, powers, work)
    if margin is None:
        return
    sizes: Counter[Fraction] = Counter()
    for m, c in poly.items():
        if weights[m] < 1:
            sizes[Fraction(weights[m])] += abs(c)
    # Beyond r = 2^bits, each lower power is less than its equal share of margin * r.
    needs = [_log2_above(size * len(sizes) / margin) / (1 - w) for w, size in sizes.items()]
    bits = max(needs, default=Fraction(0))
    for axis, power in powers.items():
        reach = above(scales[axis] * Fraction(2) ** ceil(bits / power))
        box.narrow(axis, -reach, reach)


def _pure_power(poly: Poly, axis: int) -> int:
    return max((len(m) for m in poly if m and m[0] == m[-1] == axis), default=0)


def _log2_above(value: Fraction) -> int:
    return value.numerator.bit_length() - value.denominator.bit_length() + 1


def _margin(form: Poly, powers: dict[int, int], work: Work) -> Fraction | None:
    """A positive number such that form < -number on every face, if one can be proved."""
    least = min(-form[(axis,) * power] for axis, power in powers.items())
    for bits in MARGIN_BITS:
        raised = combine((1 << bits, form), (least, {(): 1}))
        faces = (substitute(raised, axis, {(): side}) for axis in powers for side in (1, -1))
        if all(_is_negative(face, work) for face in faces):
            return Fraction(least, 1 << bits)
    return None


def _is_negative(poly: Poly, work: Work) -> bool:
    """Whether subdivision shows that poly < 0 on the whole unit cube."""
    dimension = max(axes_of(poly), default=0) + 1
    return not len(subdivide([poly], dimension, PRUNING_CELLS, work).cells)
