"""Subdivision on every kind of space, against maxima and optima that are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.algorithm.dividing import Divider, maximum
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.options import Options
from jaxdesign.proof.subdivision import Subdivision
from jaxdesign.recovery.polish import polish
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.solver.run import Budget

SQUARE = {"x": (-1, 1), "y": (-1, 1)}
PARTS = dict.fromkeys("xyz", (0, 1))
STEPS = jd.Levels(*np.linspace(0, 1, 41))
TWO_DISCS = jd.Space(["x", "y"], ["x^2 + y^2 <= 1"]) | jd.Space(
    ["x", "y"], ["(x - 30)^2 + y^2 <= 1e-4"]
)

# The space, a polynomial q of degree 2 at most, and the largest |q| there.
MAXIMA = {
    "disc": (jd.Space(["x", "y"], ["x^2 + y^2 <= 1"]), "1 + 3*x + 4*y", 6),
    "circle": (jd.Space(["x", "y"], ["x^2 + y^2 == 1"]), "1 + 3*x + 4*y", 6),
    "hole": (jd.Space(SQUARE, ["x^2 + y^2 >= 0.25"]), "9 - (x - 0.1)^2 - y^2", 9 - 0.4**2),
    "corner": (jd.Space(SQUARE, ["x + 2*y <= 1", "3*x + y <= 1"]), "5 + x + y", 5.6),
    "product": (
        jd.Space({"x": (0, 1), "y": (0, 1)}, ["x*y >= 0.1"]),
        "5 - x - y",
        5 - 2 * 0.1**0.5,
    ),
    "raw": (jd.Space({"x": (1990, 2020), "y": (0, 1e-3)}), "300 - (x - 2001.3)^2 + 1000*y", 301),
    "mixture": (jd.Space(PARTS, ["x + y + z == 1"]), "x*y + y*z + x*z", 1 / 3),
    "few levels": (jd.Space({"x": jd.Levels(0, 1, 3), "y": (0, 1)}), "9 - (x - 1.5)^2 + y", 9.75),
    "many levels": (jd.Space({"x": STEPS, "y": (0, 1)}), "9 - (x - 0.31)^2 + y", 10 - 1e-4),
    "levels in a sum": (
        jd.Space({**PARTS, "x": STEPS}, ["x + y + z == 1"]),
        "x*y + y*z + x*z",
        0.325 * 0.675 + 0.3375**2,
    ),
    "pinned": (jd.Space({**SQUARE, "z": (0, 2)}, ["z >= 2"]), "z + 1 - (x - 0.3)^2 + y/2", 3.5),
    "distant part": (TWO_DISCS, "x + y", 30 + 0.01 * 2**0.5),
}


def survey_of(problem, form):
    return survey_for(problem._source(None), Options(), form)


@pytest.mark.parametrize("form", ["nodes", "sparse"])
@pytest.mark.parametrize("name", MAXIMA)
def test_a_maximum_is_found_from_nothing_and_proved(name, form):
    space, q, largest = MAXIMA[name]
    survey = survey_of(jd.Problem(space, [q]), form)
    instance, z = survey.instance, survey.clouds[0][:1]
    # The one regressor b is q over some number, which its information at a point reveals.
    root = np.exp(instance.log_value(z, np.ones(1)) / 2) / instance.regressors(z)
    height, level = maximum(survey, Christoffel(root, np.zeros(0)), 0.0, 1e-8, Budget(), 5.0)
    assert height == pytest.approx(largest**2, rel=2e-8)
    assert largest**2 <= level <= largest**2 * (1 + 3e-8)


def divided(problem, points, form="nodes"):
    """The polished design from these points, and what subdivision makes of it."""
    survey, budget = survey_of(problem, form), Budget(tolerance=1e-6)
    z = survey.instance.domain.frame.inward(np.array(points, float))
    guess = Christoffel(
        np.zeros((len(survey.instance.regressors),) * 2), np.zeros(len(survey.instance.means))
    )
    start = polish(survey.instance, Support.on_part(0, z, 1 / len(z)), guess, budget)
    divider = Divider(survey, 1e-6)
    return start, divider.run(start, budget, 10.0), divider.best.prove()


def test_the_support_point_that_a_local_optimum_lacks_is_found():
    """The line's optimum on [-1, 1] ∪ [2.9, 3] has half of the runs at each end: det M = 4."""
    space = jd.Space({"x": (-1, 3)}, ["(x - 1)*(x - 2.9) >= 0"])
    start, design, bound = divided(jd.Problem(space, 1), [[-1], [1]])
    assert np.exp([start.log_value, design.log_value]) == pytest.approx([1, 2], rel=1e-12)
    assert 2 <= bound.certificate.verify() <= 2 * (1 + 1e-6)


def test_a_required_mean_is_part_of_the_polynomial():
    """The largest variance on [0, 3] with a mean of at most 1 is 2."""
    problem = jd.Problem(jd.Space({"x": (0, 3)}), 1, moments={"x": (None, 1)})
    _, design, bound = divided(problem, [[0], [2]])
    assert np.exp(design.log_value) == pytest.approx(2**0.5, rel=1e-9)
    assert 2**0.5 <= bound.certificate.verify() <= 2**0.5 * (1 + 1e-6)


def test_each_label_has_its_own_slice():
    """A quadratic for each label: the line's det M = 4/27 twice."""
    space = jd.Space({"x": (-1, 1), "kind": jd.Categories("a", "b")})
    problem = jd.Problem(space, ["1", "x", "x^2", "kind", "kind*x", "kind*x^2"])
    points = [[x, label] for x in (-0.8, 0.1, 0.7) for label in (0, 1)]
    bound = divided(problem, points, "sparse")[2]
    optimum = (4 / 27) ** (1 / 3)
    assert len(bound.certificate.proofs[0].axes) == 1
    assert optimum <= bound.certificate.verify() <= optimum * (1 + 1e-6)


def test_nodes_that_miss_a_branch_of_the_variety_prove_nothing():
    cross = jd.Problem(jd.Space(SQUARE, ["x*y == 0"]), 1)
    certificate = divided(cross, [[1, 0], [-1, 0], [0, 1], [0, -1]])[2].certificate
    assert certificate.verify() == pytest.approx(0.25 ** (1 / 3), rel=1e-6)
    on_a_line = replace(certificate.proofs[0], nodes=np.array([[-1, 0], [0.2, 0], [1, 0]]))
    assert replace(certificate, proofs=(on_a_line,)).verify() == np.inf


def test_cells_that_are_kept_for_another_polynomial_prove_its_own_maximum():
    """The largest (1 + 3x + 4y)² on the disc is 36, and half of that polynomial has 18."""
    survey, budget = (
        survey_of(jd.Problem(MAXIMA["disc"][0], [MAXIMA["disc"][1]]), "nodes"),
        Budget(),
    )
    instance, z = survey.instance, survey.clouds[0][:1]
    root = np.exp(instance.log_value(z, np.ones(1)) / 2) / instance.regressors(z)
    cells = None
    for scale in (0.5, 1.0):
        polynomial = Christoffel(root * scale**0.5, np.zeros(0))
        count = cells.cells if cells else 1
        cells = Subdivision(survey, [(0, 1)], polynomial, 36 * scale + 1e-6, budget, cells)
        assert cells.cells == count
        assert cells.level > 36 * scale
        while cells.refine(budget):
            pass
        assert 36 * scale <= cells.level <= 36 * scale + 1e-6
        assert cells.prove().certificate.verify() == pytest.approx(36, rel=1e-7)
