"""Bounds from a leading form that is negative in every direction.

Let dᵢ be the highest pure power of an unbounded xᵢ, and write xᵢ = r^(1/dᵢ) uᵢ with u on the
surface of the unit cube. The constraint becomes r * form(u) plus lower powers of r. If the form
is below a negative margin on the whole surface, then r is bounded. A variable with one
bound is measured from it, so that only uᵢ >= 0 counts and dᵢ may be odd.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from math import ceil

from jaxdesign.algebra.exact import Monomial, Poly, combine, substitute
from jaxdesign.geometry.enclosure.box import HALF_LINE, Box, above, below
from jaxdesign.geometry.enclosure.grid import subdivide
from jaxdesign.geometry.enclosure.integers import axes_of, reframe
from jaxdesign.geometry.enclosure.limits import MARGIN_BITS, PRUNING_CELLS, Work


def narrow_by_growth(poly: Poly, box: Box, work: Work) -> None:
    """Bound the open variables of `poly`. Its bounded ones range over the box as parameters."""
    axes = axes_of(poly)
    anchors = {axis: box.anchor(axis) for axis in axes if not box.is_bounded(axis)}
    one_sided = [axis for axis, (_, domain) in anchors.items() if domain == HALF_LINE]
    frame = {axis: line for axis, (line, _) in anchors.items()}
    poly = reframe(poly, frame | box.centred_frame(filter(box.is_bounded, axes)))
    powers = {axis: _pure_power(poly, axis) for axis in anchors}
    if not powers or any(d == 0 or poly[(a,) * d] > 0 for a, d in powers.items()):
        return
    # Pure coefficients of one size make the margin independent of the user's units.
    scales = {a: Fraction(2) ** -(poly[(a,) * d].bit_length() // d) for a, d in powers.items()}
    poly = reframe(poly, {axis: (Fraction(0), scale) for axis, scale in scales.items()})
    weights = {m: _weight(m, powers) for m in poly}
    if max(weights.values()) > 1:
        return
    margin = _margin({m: c for m, c in poly.items() if weights[m] == 1}, powers, one_sided, work)
    if margin is None:
        return
    bits = _radius_bits(poly, weights, margin)
    for axis, (origin, _) in frame.items():
        reach = scales[axis] * Fraction(2) ** ceil(bits / powers[axis])
        box.narrow(axis, below(origin - reach), above(origin + reach))


def _pure_power(poly: Poly, axis: int) -> int:
    return max((len(m) for m in poly if m and m[0] == m[-1] == axis), default=0)


def _weight(monomial: Monomial, powers: dict[int, int]) -> Fraction:
    """The power of r that the monomial carries."""
    return sum((Fraction(1, powers[axis]) for axis in monomial if axis in powers), Fraction(0))


def _radius_bits(poly: Poly, weights: dict[Monomial, Fraction], margin: Fraction) -> Fraction:
    """Beyond r = 2^bits, each lower power of r is less than an equal share of margin * r."""
    sizes: Counter[Fraction] = Counter()
    for m, c in poly.items():
        if weights[m] < 1:
            sizes[weights[m]] += abs(c)
    needs = [_log2_above(size * len(sizes) / margin) / (1 - w) for w, size in sizes.items()]
    return max(needs, default=Fraction(0))


def _log2_above(value: Fraction) -> int:
    return value.numerator.bit_length() - value.denominator.bit_length() + 1


def _margin(
    form: Poly, powers: dict[int, int], one_sided: list[int], work: Work
) -> Fraction | None:
    """A positive number such that form < -number on every face, if one can be proved."""
    if any(power % 2 and axis not in one_sided for axis, power in powers.items()):
        return None
    least = min(-form[(axis,) * power] for axis, power in powers.items())
    for bits in MARGIN_BITS:
        raised = combine((1 << bits, form), (least, {(): 1}))
        if all(_is_negative(face, work) for face in _faces(raised, list(powers), one_sided)):
            return Fraction(least, 1 << bits)
    return None


def _faces(poly: Poly, axes: list[int], one_sided: list[int]) -> Iterator[Poly]:
    """The polynomial on each face, in variables that range over [-1, 1]."""
    for axis in axes:
        for side in (1,) if axis in one_sided else (1, -1):
            face = substitute(poly, axis, {(): side})
            for other in one_sided:
                # An even power is the same on both sides, and easier to bound when left whole.
                if any(m.count(other) % 2 for m in face):
                    face = substitute(face, other, {(): 1, (other,): 1}, 2)
            yield face


def _is_negative(poly: Poly, work: Work) -> bool:
    """Whether subdivision shows that poly < 0 on the whole unit cube."""
    dimension = max(axes_of(poly), default=0) + 1
    return not len(subdivide([poly], dimension, PRUNING_CELLS, work).cells)
