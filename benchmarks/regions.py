"""The regions of the reference problems, as plain data."""

from dataclasses import dataclass
from functools import reduce
from math import sqrt
from operator import or_

from jaxdesign import Space

Box = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Region:
    """A union of parts, each a list of constraints.

    `box` holds the region. It serves the scorer and the grid method: jaxdesign never sees it.
    """

    variables: tuple[str, ...]
    parts: tuple[tuple[str, ...], ...]
    box: Box

    def space(self) -> Space:
        return reduce(or_, (Space(list(self.variables), list(part)) for part in self.parts))


def _region(variables: str, box: Box, *constraints: str) -> Region:
    return Region(tuple(variables.split()), (constraints,), box)


def _numbered(box: Box, *constraints: str) -> Region:
    return Region(tuple(f"x{i + 1}" for i in range(len(box))), (constraints,), box)


def _boxed(box: Box, *cuts: str) -> Region:
    """The box itself, less what the cuts take away."""
    ranges = (f"{low} <= x{i + 1} <= {high}" for i, (low, high) in enumerate(box))
    return _numbered(box, *ranges, *cuts)


def _each(n: int, form: str) -> list[str]:
    return [form.format(f"x{i + 1}") for i in range(n)]


def cube(n: int) -> Region:
    return _boxed(((-1, 1),) * n)


def ball(n: int, relation: str = "<=") -> Region:
    return _numbered(((-1, 1),) * n, f"{' + '.join(_each(n, '{}^2'))} {relation} 1")


def simplex(n: int) -> Region:
    return _numbered(((0, 1),) * n, *_each(n, "{} >= 0"), f"{' + '.join(_each(n, '{}'))} <= 1")


def uneven(n: int) -> Region:
    """A box whose ranges all differ, and none of which is centred on 0."""
    return _boxed(tuple((-1, 1 + (i + 1) / 32) for i in range(n)))


INTERVAL = cube(1)
SQUARE = cube(2)
SPHERE = ball(3, "==")
WYNN = _region(
    "x y",
    ((-sqrt(2) / 4, sqrt(2) / 2),) * 2,
    "x >= -sqrt(2)/4",
    "y >= -sqrt(2)/4",
    "x <= (y + sqrt(2))/3",
    "y <= (x + sqrt(2))/3",
    "x^2 + y^2 <= 1",
)
RING = _region(
    "x y", ((-0.91, 0.91), (-0.75, 0.75)), "9*x^2 + 13*y^2 <= 7.3", "5*x^2 + 13*y^2 >= 2"
)
MOON = _region(
    "x y", ((-0.8, 0.4), (-0.6, 0.6)), "(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= 0.16"
)
FOLIUM = _region(
    "x y", ((-1, 0.35), (-0.6, 0.6)), "-x*(x^2 - 2*y^2) - (x^2 + y^2)^2 >= 0", "x^2 + y^2 <= 1"
)
OVEN = _region("T t", ((110, 180), (17, 23)), "110 <= T <= 180", "17 <= t <= 23", "T + 35*t >= 775")
PARABOLAS = _region(
    "x y",
    ((0.06, 0.6), (0.06, 0.45)),
    "4.062*x^2 - 2.962*x + 0.6075 <= y <= 1.174*x^2 - 1.057*x + 0.5019",
)
SLAB = _boxed(((-1, 1),) * 3, "0.2 <= x1 + x2 <= 0.8")
CONE = _region("x y z", ((-1, 1), (-1, 1), (0, 1)), "x^2 + y^2 <= z^2", "0 <= z <= 1")
MIXTURE = _boxed(((0, 1),) * 3, "x1 + x2 + x3 == 1")
BLEND = _boxed(
    ((0, 1), (0.1, 1), (0, 0.6)), "x1 + x2 + x3 == 1", "5*x1 + 4*x2 <= 3.9", "-20*x1 + 5*x2 <= -3"
)
DOSAGE = _boxed(((0, 4), (0, 3)), "x1*x2 <= 6", "x1 + x2 >= 1")
CUT_CUBE = _boxed(((-1, 1),) * 3, "x1 + x2 + x3 <= 1.5")
THREE_LEVELS = _numbered(SQUARE.box, "x1^3 - x1 == 0", "-1 <= x2 <= 1")
THREE_DISCS = Region(
    ("x", "y"),
    tuple((f"(x - {a})^2 + (y - {b})^2 <= 1",) for a, b in ((0, 0), (2, 0), (1, 1.7320508))),
    ((-1, 3), (-1, 2.7320508)),
)
BITTEN = _boxed(SQUARE.box, "(x1 - 1.2)^2 + (x2 - 0.9)^2 >= 0.06")
CUT_CUBE = _boxed(cube(3).box, "x1 + 1.3*x2 + 1.6*x3 <= 3.6")
