"""Redo the paper's examples, Table 2 and figures, and print each difference."""

import argparse
import sys
from collections.abc import Iterator
from math import comb, prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

import jaxdesign as jd
from jaxdesign.cli.cache import use_compilation_cache
from jaxdesign.plot import new_figure, save_figure
from jaxdesign.plot.canvas import CHRISTOFFEL, SUPPORT, draw_legend, draw_support
from jaxdesign.proof.audit import verify
from jaxdesign.spec.polynomial import exponents
from tests.paper_table import COORDINATE_TOLERANCE, REGIONS, TABLE, WEIGHT_TOLERANCE, Printed

DEGREES = (1, 2, 3)
# Half a unit in the last place, of figures printed with two and with three decimals.
TWO_DECIMALS, THREE_DECIMALS = 0.005, 0.0005
CLOSED_FORM = 1e-9
# The default `tol` of a solve.
CERTIFIED = 1e-6

INTERVAL_POINTS = (-1, -0.765, -0.285, 0.285, 0.765, 1)
INTERVAL_MOMENTS = (1, 0, 0.56, 0, 0.45, 0, 0.40, 0, 0.37, 0, 0.36)
SPHERE_POINTS = {1: 6, 2: 14, 3: 26}
# The paper's 2, 1, 0.01 and 0.95, which it scales by a factor that it does not give; here 1/4.
FIXED_MOMENTS = {"y^2": 0.5, "z^2": 0.25, "x*y": 0.0025, "x*z": 0.2375}
# With them the mean of x² is 1/4 too, and the best mean of yz is 0.0025 · 0.2375 / 0.25.
FIXED_DETERMINANT = 0.00304672265625


class Difference(NamedTuple):
    case: str
    quantity: str
    size: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.size <= self.allowed

    def __str__(self) -> str:
        figures = f"{self.size:>10.2g}{self.allowed:>10.2g}"
        return f"{self.case:<12}{self.quantity:<48}{figures}  {'ok' if self.passed else 'DIFFERS'}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/reproduce-paper", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("build/paper"))
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"Cannot make the folder {folder}: {error.strerror}.")
    use_compilation_cache()
    print(f"{'case':<12}{'quantity':<48}{'difference':>10}{'allowed':>10}")
    failures = 0
    for example in (interval, table, sphere):
        for difference in example(folder):
            print(difference, flush=True)
            failures += not difference.passed
    print(f"\nDifferences above their allowance: {failures}. Designs and figures are in {folder}.")
    return 1 if failures else 0


def interval(folder: Path) -> Iterator[Difference]:
    """Section 6.1."""
    case, design = "interval-5", jd.optimal_design(jd.Space({"x": (-1, 1)}), 5)
    x, roots = design.points[:, 0], np.r_[-1, Legendre.basis(5).deriv().roots(), 1]
    moments = design.weights @ x[:, None] ** np.arange(len(INTERVAL_MOMENTS))
    yield from proof(case, design, folder)
    yield Difference(case, "points", largest(x - INTERVAL_POINTS), THREE_DECIMALS)
    yield Difference(case, "points, against Legendre's", largest(x - roots), CLOSED_FORM)
    yield Difference(case, "weights, against 1/6", largest(design.weights - 1 / 6), CLOSED_FORM)
    yield Difference(case, "moments", largest(moments - INTERVAL_MOMENTS), TWO_DECIMALS)
    draw_row([design], folder / "interval.png")


def table(folder: Path) -> Iterator[Difference]:
    """Sections 6.2 to 6.5."""
    for region, constraints in REGIONS.items():
        designs = []
        for printed in (entry for entry in TABLE if entry.region == region):
            case = f"{region}-{printed.degree}"
            designs.append(jd.optimal_design(jd.Space(["x", "y"], constraints), printed.degree))
            yield from proof(case, designs[-1], folder)
            yield from (by_support if printed.unique else by_value)(case, printed, designs[-1])
        draw_row(designs, folder / f"{region}.png")
        if region == "wynn":
            draw_surfaces(designs, folder / "wynn-christoffel.png")


def by_support(case: str, printed: Printed, design: jd.Design) -> Iterator[Difference]:
    coordinates, weights = printed.differences(design.points, design.weights)
    count = len(printed.rows)
    yield Difference(case, f"number of points ({count})", abs(len(design.weights) - count), 0)
    yield Difference(case, "coordinates", coordinates, COORDINATE_TOLERANCE)
    yield Difference(case, "weights", weights, WEIGHT_TOLERANCE)


def by_value(case: str, printed: Printed, design: jd.Design) -> Iterator[Difference]:
    """Many supports are optimal, so the values are compared, up to the table's rounding."""
    rows = np.array(printed.rows)
    points, weights = rows[:, :2], rows[:, 2] / rows[:, 2].sum()
    f = monomials(points, printed.degree)
    value = np.linalg.det((f.T * weights) @ f) ** (1 / f.shape[1])
    # To first order, moving a point changes log φ by its weight times the sensitivity's change.
    moves = [
        np.abs(design.sensitivity(points + step) - design.sensitivity(points - step)) / 2
        for step in TWO_DECIMALS * np.eye(2)
    ]
    quantity = f"D value ({len(design.weights)} points, the paper has {len(rows)})"
    yield Difference(case, quantity, abs(value / design.value - 1), weights @ sum(moves))


def sphere(folder: Path) -> Iterator[Difference]:
    """Sections 6.6 and 6.7. The optimal moments are unique, and are those of the uniform law."""
    space = jd.Space.sphere(["x", "y", "z"])
    designs = [jd.optimal_design(space, degree) for degree in DEGREES]
    for degree, design in zip(DEGREES, designs, strict=True):
        case, count = f"sphere-{degree}", len(design.weights)
        uniform = [sphere_moment(powers) for powers in exponents(3, 2 * degree)]
        miss = largest(design.weights @ monomials(design.points, 2 * degree) - uniform)
        yield from proof(case, design, folder)
        quantity = f"moments ({count} points, the paper has {SPHERE_POINTS[degree]})"
        yield Difference(case, quantity, miss, CERTIFIED)
    draw_row(designs, folder / "sphere.png", projection="3d")

    case, fixed = "fixed", jd.optimal_design(space, 1, moments=FIXED_MOMENTS)
    miss = abs(np.linalg.det(fixed.information_matrix) / FIXED_DETERMINANT - 1)
    yield from proof(case, fixed, folder)
    yield Difference(case, f"det M ({len(fixed.weights)} points, the paper has 6)", miss, CERTIFIED)
    draw_both(designs[0], fixed, folder / "fixed-moments.png")


def proof(case: str, design: jd.Design, folder: Path) -> Iterator[Difference]:
    """Save the design, and check its claims."""
    design.save(folder / f"{case}.json")
    design.to_csv(folder / f"{case}.csv")
    efficiency = design.efficiency_bound if all(check.passed for check in verify(design)) else 0.0
    yield Difference(case, "verified efficiency, against 1", 1 - efficiency, CERTIFIED)


def largest(differences: np.ndarray) -> float:
    return float(np.abs(differences).max())


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    return (points[:, None] ** np.array(exponents(points.shape[1], degree))).prod(axis=2)


def sphere_moment(powers: tuple[int, ...]) -> float:
    """The mean of a monomial on the unit sphere: a ratio of double factorials."""
    if any(power % 2 for power in powers):
        return 0.0
    return prod(prod(range(1, power, 2)) for power in powers) / prod(range(1, sum(powers) + 2, 2))


def draw_row(designs: list[jd.Design], path: Path, projection: str | None = None) -> None:
    figure = new_figure((5.5 * len(designs), 5.0))
    for place, design in enumerate(designs, 1):
        design.plot(figure.add_subplot(1, len(designs), place, projection=projection))
    save_figure(figure, path)


def draw_surfaces(designs: list[jd.Design], path: Path) -> None:
    """The Christoffel polynomial less its bound p, over the polygon."""
    figure, space = new_figure((15.0, 5.0)), jd.Space(["x", "y"], REGIONS["wynn"])
    line = np.linspace(designs[0].points.min(), designs[0].points.max(), 91)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    inside = grid[space.contains(grid)]
    for degree, design in zip(DEGREES, designs, strict=True):
        ax, p = figure.add_subplot(1, 3, degree, projection="3d"), comb(2 + degree, 2)
        ax.computed_zorder = False
        points = np.concatenate([inside, design.points])
        ax.plot_trisurf(*points.T, p * (design.sensitivity(points) - 1), cmap="Blues_r")
        ax.scatter(*design.points.T, 0, color=SUPPORT, depthshade=False)
        ax.set(xlabel="x", ylabel="y", title=f"Christoffel polynomial − {p}, d = {degree}")
    save_figure(figure, path)


def draw_both(free: jd.Design, fixed: jd.Design, path: Path) -> None:
    figure = new_figure((6.0, 6.0))
    ax = free.plot(figure.add_subplot(projection="3d"))
    draw_support(ax, fixed.points, fixed.weights, 0.7, color=CHRISTOFFEL, label="fixed moments")
    draw_legend(ax, gap=0.5)
    ax.set_title("D-optimal designs on the sphere, d = 1")
    save_figure(figure, path)


if __name__ == "__main__":
    sys.exit(main())
