"""The space at given parameter values: its proved box, and its parts in scaled coordinates."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from jaxdesign.algebra.polynomials import Frame, Polynomials
from jaxdesign.errors import EmptySpaceError
from jaxdesign.geometry.enclosure import Enclosure, enclose, pave
from jaxdesign.geometry.region import Region
from jaxdesign.messages import quote
from jaxdesign.spec.part import Part
from jaxdesign.spec.polynomial import Terms
from jaxdesign.spec.scalars import exact
from jaxdesign.spec.space import Space

# A coordinate this close to a round value, relative to the box, is that value.
_SNAP = 1e-13
# A root where the polynomial's slope is below this cannot be found to within _SNAP.
_GENTLE = 0.03


@dataclass(frozen=True)
class Piece:
    """A non-empty part. Its region lists the inequalities first, then the equalities."""

    index: int  # among the parts of the space
    part: Part
    inequalities: list[Terms]  # in the user's units
    equalities: list[Terms]
    enclosure: Enclosure
    region: Region

    def cells(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Small boxes that cover the part, as their corners in the coordinates of `frame`."""
        try:
            lows, highs = pave(self.inequalities, self.equalities, self.enclosure)
        except EmptySpaceError:
            raise empty_space([self.part]) from None
        return frame.inward(lows), frame.inward(highs)


@dataclass(frozen=True)
class Domain:
    """The whole space. `frame` maps its coordinates z to the user's units."""

    frame: Frame
    pieces: tuple[Piece, ...]

    @classmethod
    def build(
        cls,
        space: Space,
        parameters: Mapping[str, float],
        claimed: Mapping[int, Enclosure] | None = None,
    ) -> "Domain":
        """Bound each part. Empty parts of a union are left out.

        A box `claimed` for a part, by its index, is used instead of the one found. It counts as
        proved only if it holds that one.
        """
        bounded = []
        for index, part in enumerate(space._parts):
            with suppress(EmptySpaceError):
                claim = (claimed or {}).get(index)
                bounded.append((index, part, *_bound(part, parameters, space.variables, claim)))
        if not bounded:
            raise empty_space(list(space._parts))
        boxes = [box for *_, box in bounded]
        frame = Frame.around(np.min([b.low for b in boxes], 0), np.max([b.high for b in boxes], 0))
        pieces = (Piece(*fields, _region(*fields[1:], frame)) for fields in bounded)
        return cls(frame, tuple(pieces))

    @property
    def regions(self) -> list[Region]:
        return [piece.region for piece in self.pieces]

    def to_user(self, z: np.ndarray) -> np.ndarray:
        """Points in the user's units, with 0, the box's faces and the levels hit exactly."""
        boxes = [piece.enclosure for piece in self.pieces]
        x = self.frame.outward(z)
        if all(box.proved for box in boxes):
            x = x.clip(np.min([b.low for b in boxes], 0), np.max([b.high for b in boxes], 0))
        for axis, column in enumerate(x.T):
            marks = [0.0]
            for piece in self.pieces:
                marks += _plain_bounds(piece, axis) + list(piece.part.levels.get(axis, ()))
            for mark in marks:
                near = _SNAP * self.frame.half[axis] + np.spacing(abs(mark))
                column[np.abs(column - mark) <= near] = mark
        return x


def empty_space(parts: list[Part], proved: bool = True) -> EmptySpaceError:
    """The refusal of a space with no point, quoting its constraints."""
    sources = [dict.fromkeys(c.source for c in p.inequalities + p.equalities) for p in parts]
    listed = "; nor all of ".join(", ".join(map(quote, texts)) for texts in sources)
    verdict = "The space is empty: no setting satisfies" if proved else "No setting was found with"
    return EmptySpaceError(f"{verdict} all of {listed}. Loosen or remove one of them.")


def _plain_bounds(piece: Piece, axis: int) -> list[float]:
    """The numbers b in constraints that compare this variable alone with b."""
    n = len(piece.enclosure.low)
    zero, unit = (0,) * n, tuple(int(i == axis) for i in range(n))
    plain = [g for g in piece.inequalities + piece.equalities if g.keys() - {zero} == {unit}]
    return [float(-g.get(zero, 0) / g[unit]) for g in plain]


def _bound(
    part: Part, parameters: Mapping[str, float], names: tuple[str, ...], claim: Enclosure | None
) -> tuple[list[Terms], list[Terms], Enclosure]:
    inequalities = [c.polynomial.terms(parameters) for c in part.inequalities]
    equalities = [c.polynomial.terms(parameters) for c in part.equalities]
    box = enclose(inequalities, equalities, names)
    if claim is not None:
        holds = bool((claim.low <= box.low).all() and (box.high <= claim.high).all())
        box = Enclosure(claim.low, claim.high, box.proved and holds)
    # The relaxation needs an interior, so the description is made as tight as the set: no level
    # that the box rules out, and g >= 0 with -g >= 0 written as the equality that it is.
    for row, (axis, levels) in enumerate(part.levels.items()):
        equalities[row] = _vanishing(_possible(levels, axis, box), axis, len(names))
    inequalities, pinched = _pinch([g for g in inequalities if any(map(any, g))])
    if box.proved and not equalities and not pinched:
        flat = np.flatnonzero(box.low == box.high).tolist()
        pinched = [_vanishing([box.low[axis]], axis, len(names)) for axis in flat]
    return inequalities, [h for h in equalities if h] + pinched, box


def _vanishing(roots: list[float], axis: int, n: int) -> Terms:
    """The monic polynomial in one variable with these roots."""
    if not roots:
        raise EmptySpaceError
    coefficients = [Fraction(1)]
    for root in map(exact, roots):
        pairs = zip([Fraction(0), *coefficients], [*coefficients, Fraction(0)], strict=True)
        coefficients = [up - root * same for up, same in pairs]
    return {
        tuple(power * (i == axis) for i in range(n)): c for power, c in enumerate(coefficients) if c
    }


def _pinch(inequalities: list[Terms]) -> tuple[list[Terms], list[Terms]]:
    """Split inequalities into those that stay, and one of each pair that forces equality."""
    kept: list[Terms] = []
    pinched: list[Terms] = []
    for g in inequalities:
        twin = next((other for other in kept if _opposite(g, other)), None)
        if twin is None:
            kept.append(g)
        else:
            kept.remove(twin)
            pinched.append(g)
    return kept, pinched


def _opposite(g: Terms, other: Terms) -> bool:
    if g.keys() != other.keys():
        return False
    ratios = (c / other[exponent] for exponent, c in g.items())
    first = next(ratios)
    return first < 0 and all(ratio == first for ratio in ratios)


def _region(
    part: Part, inequalities: list[Terms], equalities: list[Terms], box: Enclosure, whole: Frame
) -> Region:
    own = Frame.around(box.low, box.high)
    shifted = [own.shift(terms) for terms in inequalities + equalities]
    region = Region(
        Frame(whole.inward(own.centre), own.half / whole.half),
        Polynomials.stack(shifted, len(box.low), unit=True),
        np.arange(len(shifted)) >= len(inequalities),
    )
    axes = np.zeros((len(shifted), len(box.low)))
    levels = np.zeros((len(shifted), max(map(len, part.levels.values()), default=0)))
    for row, (axis, values) in enumerate(part.levels.items(), start=len(inequalities)):
        local = (np.array(_possible(values, axis, box)) - own.centre[axis]) / own.half[axis]
        unit = np.eye(len(box.low))[axis]
        if (
            np.abs(region.constraints.gradients(local[:, None] * unit)[:, row, axis]).min()
            < _GENTLE
        ):
            axes[row], levels[row] = unit, np.resize(local, levels.shape[1])
    return region._replace(axes=axes, levels=levels) if axes.any() else region


def _possible(levels: tuple[float, ...], axis: int, box: Enclosure) -> list[float]:
    """The levels that the box does not rule out."""
    return [v for v in levels if box.low[axis] <= v <= box.high[axis] or not box.proved]
