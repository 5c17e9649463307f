"""The law on continuous variables that constraints tie together: exact if the shape is known."""

import numpy as np

from jaxdesign.errors import InputError
from jaxdesign.geometry.integration import polytope, standard
from jaxdesign.geometry.integration.chart import ZERO, Chart
from jaxdesign.geometry.integration.law import Law, Plan


class NoUniformLawError(InputError):
    """The uniform law on the space cannot be integrated."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The mean over this space cannot be computed: {cause}. In place of the I criterion, "
            "use criteria.L with the matrix of the moments that you want to average over."
        )


def chart_law(plan: Plan, chart: Chart) -> Law | None:
    """The law in the chart's outer coordinates; None if the set has no mass."""
    law = _free_law(plan, chart)
    return law and law.mapped(chart.outward, float(np.sqrt(np.linalg.det(chart.metric))))


def _free_law(plan: Plan, chart: Chart) -> Law | None:
    k, linear = len(chart.directions), chart.constraints.degrees <= 1
    if k == 0:
        holds = chart.allows(np.zeros(0)) and not chart.equality.any()
        return Law.origin(plan) if holds else None
    if chart.equality.sum() > 1:
        raise NoUniformLawError("two or more non-linear equalities share their variables")
    normals, offsets = chart.gradients(np.zeros(k))[linear], chart.values(np.zeros(k))[linear]
    lengths = np.linalg.norm(normals, axis=1)
    if (offsets[lengths <= ZERO] < 0).any():
        return None
    walls = lengths > ZERO
    normals, offsets = normals[walls] / lengths[walls, None], offsets[walls] / lengths[walls]
    if linear.all():
        if (centre := polytope.interior_point(normals, offsets)) is None:
            return None
        if (corners := polytope.triangulate(normals, offsets, centre)) is not None:
            return polytope.tiled(plan, corners)
    quadric = chart.constraints.degrees[~linear].tolist() == [2]
    if quadric and (law := _ellipsoid(plan, chart, int(linear.argmin()), normals, offsets)):
        return law
    from jaxdesign.geometry.integration.lines import along_lines  # scipy.stats is slow to import.

    return along_lines(plan, chart)


def _ellipsoid(
    plan: Plan, chart: Chart, row: int, normals: np.ndarray, offsets: np.ndarray
) -> Law | None:
    """The law if that constraint makes a solid ellipsoid or a sphere, and no wall cuts it."""
    zero, surface = np.zeros(len(chart.directions)), chart.equality[row]
    form = -chart.hessians(zero)[row] / 2
    sign = np.sign(form[0, 0]) if surface else 1.0
    sizes, directions = np.linalg.eigh(sign * form)
    if sizes[0] <= ZERO:
        return None
    centre = np.linalg.solve(2 * form, chart.gradients(zero)[row])
    height = sign * chart.values(centre)[row]
    if height <= ZERO:
        return None
    axes = (directions * np.sqrt(height / sizes)).T
    if (normals @ centre + offsets - np.linalg.norm(normals @ axes.T, axis=1) < -ZERO).any():
        return None
    stretch = float(abs(np.linalg.det(axes)))
    if not surface:
        return standard.ball(plan, len(zero)).mapped(lambda y: centre + y @ axes, stretch)
    # Area, unlike volume, stays uniform only under a map that is round in the user's units.
    radii = np.sqrt(np.abs(np.linalg.eigvalsh(axes @ chart.metric @ axes.T)))
    if radii[-1] - radii[0] > ZERO * radii[-1]:
        return None
    return standard.sphere(plan, len(zero)).mapped(lambda y: centre + y @ axes, stretch / radii[0])
