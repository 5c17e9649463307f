"""The reference problems, shared by the benchmarks and the tests."""

from dataclasses import dataclass
from math import factorial, prod
from typing import Any

import numpy as np

from benchmarks import regions
from benchmarks.monomials import exponents
from jaxdesign import Problem, Space, criteria


@dataclass(frozen=True, eq=False)
class Case:
    """A problem and, where one is known, a value that the optimum is not below.

    `value` is the optimum itself if `closed_form`. Otherwise it belongs to a feasible design that
    was found without jaxdesign, usually by column generation and then within about 1e-6.
    `argument` is the vector of c, the terms of Ds, or for I the uniform law's moment matrix,
    which only the scorer is given.
    """

    name: str
    region: regions.Region
    model: int | tuple[str, ...]
    criterion: str | float = "D"
    value: float | None = None
    closed_form: bool = False
    argument: Any = None

    @property
    def group(self) -> str | None:
        """The key in GROUPS, for a case that is listed there."""
        return next((group for group, cases in GROUPS.items() if self in cases), None)

    def problem(self) -> Problem:
        """The problem, parsed afresh."""
        kind = {"c": criteria.C, "Ds": criteria.Ds}.get(str(self.criterion))
        model = self.model if isinstance(self.model, int) else list(self.model)
        criterion = kind(list(self.argument)) if kind else self.criterion
        return Problem(self.region.space(), model, criterion)


def _cube_means(n: int, degree: int) -> np.ndarray:
    """The mean of f fᵀ on [-1, 1]ⁿ, for the full model."""
    powers = exponents(n, degree)
    sums = powers[:, None] + powers
    return np.where(sums % 2, 0.0, 1 / (sums + 1)).prod(axis=2)


def _scheffe_means() -> np.ndarray:
    """The mean of f fᵀ on the triangle, by Dirichlet's integral."""
    powers = [e for e in exponents(3, 2) if e.max() == 1]
    sums = [[a + b for b in powers] for a in powers]
    return np.array(
        [[2 * prod(map(factorial, e)) / factorial(e.sum() + 2) for e in row] for row in sums]
    )


_SCHEFFE = ("x1", "x2", "x3", "x1*x2", "x1*x3", "x2*x3")
_NO_INTERCEPT = ("x1", "x1^2", "x1^3", "x1^4", "x1^5")

_PAPER = (
    Case("interval-5-D", regions.INTERVAL, 5, "D", 0.06678554413421163, closed_form=True),
    Case("wynn-1-D", regions.WYNN, 1, "D", 0.3407101111479615),
    Case("wynn-2-D", regions.WYNN, 2, "D", 0.0553248503210673),
    Case("wynn-3-D", regions.WYNN, 3, "D", 0.007807261808231197),
    Case("ring-1-D", regions.RING, 1, "D", 0.4846928602250359),
    Case("ring-2-D", regions.RING, 2, "D", 0.13707971556967888),
    Case("ring-3-D", regions.RING, 3, "D", 0.0391379258033669),
    Case("moon-1-D", regions.MOON, 1, "D", 0.31879757075478454),
    Case("moon-2-D", regions.MOON, 2, "D", 0.06476699523170491),
    Case("moon-3-D", regions.MOON, 3, "D", 0.011267737009404026),
    Case("folium-1-D", regions.FOLIUM, 1, "D", 0.4246083517393518),
    Case("folium-2-D", regions.FOLIUM, 2, "D", 0.06015553774448924),
    Case("folium-3-D", regions.FOLIUM, 3, "D", 0.009303227770499177),
    Case("sphere-1-D", regions.SPHERE, 1, "D", 0.4386913376508385),
    Case("sphere-2-D", regions.SPHERE, 2, "D", 0.1590221536315581),
    Case("sphere-3-D", regions.SPHERE, 3, "D", 0.05468134731784917),
)
_KIEFER = (
    Case("interval-5-A", regions.INTERVAL, 5, "A", 0.006106793038090225),
    Case("interval-10-A", regions.INTERVAL, 10, "A", 2.3581716185571345e-06),
    Case("interval-5-E", regions.INTERVAL, 5, "E", 0.0014684287812041115, closed_form=True),
    Case("interval-10-E", regions.INTERVAL, 10, "E", 3.014367985000505e-07, closed_form=True),
    Case("square-2-A", regions.SQUARE, 2, "A", 0.335342160741828),
    Case("square-2-E", regions.SQUARE, 2, "E", 0.2, closed_form=True),
    Case("ball3-2-E", regions.ball(3), 2, "E", 0.058823529411764705, closed_form=True),
    Case("cube3-2-A", regions.cube(3), 2, "A", 0.3341633779137014),
    Case("wynn-3-A", regions.WYNN, 3, "A", 0.0009260334856751488),
    Case("wynn-2-E", regions.WYNN, 2, "E", 0.007628818921343436),
    Case("wynn-2-q-0.5", regions.WYNN, 2, -0.5, 0.026102488107985482),
    Case("moon-3-A", regions.MOON, 3, "A", 0.0018278113775909372),
    Case("moon-3-E", regions.MOON, 3, "E", 0.0006280661476762482),
    Case("moon-3-q-2", regions.MOON, 3, -2.0, 0.0011570338377843209),
    Case("moon-2-q0.5", regions.MOON, 2, 0.5, 0.14457268353784308),
    Case("no-intercept-5-D", regions.INTERVAL, _NO_INTERCEPT, "D", 0.059568171635548915),
)
_UNITS = (
    Case("oven-3-D", regions.OVEN, 3, "D", 1648.3793714214285),
    Case("parabolas-2-D", regions.PARABOLAS, 2, "D", 0.00359755124996181),
    Case("slab-2-D", regions.SLAB, 2, "D", 0.11093629274916887),
    Case("cone-2-D", regions.CONE, 2, "D", 0.06820127200798845),
    Case("scheffe3-2-D", regions.MIXTURE, _SCHEFFE, "D", 0.041666666666666664, closed_form=True),
    Case("scheffe3-2-A", regions.MIXTURE, _SCHEFFE, "A", 0.013610396056781564),
    Case("blend-3-D", regions.BLEND, 3, "D", 0.0002488420744468863),
    Case("three-levels-2-D", regions.THREE_LEVELS, 2, "D", 0.4745937662126196, closed_form=True),
)
_PRACTICE = (
    Case("interval-3-I", regions.INTERVAL, 3, "I", 0.33447194751735004, argument=_cube_means(1, 3)),
    Case("square-2-I", regions.SQUARE, 2, "I", 0.27884538681353394, argument=_cube_means(2, 2)),
    Case(
        "scheffe3-2-I",
        regions.MIXTURE,
        _SCHEFFE,
        "I",
        0.3085837421386204,
        argument=_scheffe_means(),
    ),
    Case(
        "extrapolate-3-c",
        regions.INTERVAL,
        3,
        "c",
        0.0014792899408284023,
        closed_form=True,
        argument=(1, 2, 4, 8),
    ),
    Case(
        "top-terms-3-Ds",
        regions.INTERVAL,
        3,
        "Ds",
        0.09622504486493763,
        closed_form=True,
        argument=("x1^2", "x1^3"),
    ),
    Case("three-discs-3-D", regions.THREE_DISCS, 3, "D", 1.212123570457701),
)
_SCALE = (
    Case("interval-200-D", regions.INTERVAL, 200, "D", 1.252803050672375e-60, closed_form=True),
    Case("moon-6-D", regions.MOON, 6, "D", 5.081553148616085e-05),
    Case("moon-10-D", regions.MOON, 10, "D", 3.394729866550903e-08),
    Case("wynn-10-D", regions.WYNN, 10, "D", 5.739850270704118e-09),
    Case("square-10-D", regions.SQUARE, 10, "D", 0.00036246459534766456),
    Case("cube3-4-D", regions.cube(3), 4, "D", 0.0771896995495802),
    # Equal weights on the points of Bos (arXiv 2205.06498), which are a little short of optimal.
    Case("simplex4-4-D", regions.simplex(4), 4, "D", 1.642888557072488e-05),
    Case("cube5-2-D", regions.cube(5), 2, "D", 0.5068587163875862, closed_form=True),
    Case("cube10-2-D", regions.cube(10), 2, "D", 0.5947468576130506, closed_form=True),
    Case("ball8-2-D", regions.ball(8), 2, "D", 0.021864864079434464, closed_form=True),
)
_FRONTIER = (
    Case("moon-20-D", regions.MOON, 20, "D"),
    Case("square-25-D", regions.SQUARE, 25, "D"),
    Case("cube3-8-D", regions.cube(3), 8, "D"),
    Case("cube6-3-D", regions.cube(6), 3, "D"),
    Case("cube15-2-D", regions.cube(15), 2, "D", 0.6580917645832571, closed_form=True),
)
# No reflection or swap keeps any of these problems.
_LOPSIDED = (
    Case("bitten-20-D", regions.BITTEN, 20, "D"),
    Case("cut-cube-8-D", regions.CUT_CUBE, 8, "D"),
    Case("cut-cube-9-D", regions.CUT_CUBE, 9, "D"),
    Case("uneven16-2-A", regions.uneven(16), 2, "A"),
)
_BEYOND = (
    Case("square-50-D", regions.SQUARE, 50, "D"),
    Case("moon-32-D", regions.MOON, 32, "D"),
    Case("cube3-14-D", regions.cube(3), 14, "D"),
    Case("cube10-3-D", regions.cube(10), 3, "D"),
)

GROUPS = {
    "paper": _PAPER,
    "kiefer": _KIEFER,
    "units": _UNITS,
    "practice": _PRACTICE,
    "scale": _SCALE,
    "frontier": _FRONTIER,
    "lopsided": _LOPSIDED,
    "beyond": _BEYOND,
}
CASES = {case.name: case for cases in GROUPS.values() for case in cases}

# The family that batches sweep, by the radius of the bite.
MOONS = Space(
    ["x", "y"], ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= r^2"], parameters={"r": 0.4}
)


def radii(count: int) -> np.ndarray:
    return np.linspace(0.1, 0.5, count)
