"""Who finishes a design when Newton's method is slow, and how few points it is left with."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.recovery import completion, newton
from jaxdesign.recovery.polish import polish
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.weights import fewest
from jaxdesign.solver.run import Budget
from tests.proof.test_subdivision import survey_of

SQUARE = jd.Problem(jd.Space({"x": (-1, 1), "y": (-1, 1)}), 2)
# Kiefer's weights for the corners, the middles of the edges and the centre.
GRID = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)], float)
WEIGHTS = np.array([0.096193, 0.080161, 0.145791])[np.abs(GRID).sum(axis=1).astype(int)]


def polished(survey, points, **options):
    instance = survey.instance
    start = Support.on_part(0, instance.domain.frame.inward(points), 1.0).normalised()
    guess = Christoffel(np.eye(len(instance.regressors)), np.zeros(0))
    return polish(instance, start, guess, Budget(), **options)


@pytest.mark.parametrize(("tiresome", "stalls"), [(1e3, False), (1e-9, True)])
def test_good_steps_stall_newtons_method_only_if_they_are_costly(monkeypatch, tiresome, stalls):
    monkeypatch.setattr(newton, "_TIRESOME", tiresome)
    survey = survey_of(SQUARE, "nodes")
    assert polished(survey, GRID, patience=9).stalled == stalls
    assert not polished(survey, GRID).stalled


@pytest.mark.parametrize(("creeping", "handed_over"), [(np.inf, False), (-1.0, True)])
def test_slow_rounds_hand_over_to_column_generation(monkeypatch, creeping, handed_over):
    monkeypatch.setattr(completion, "_CREEPING", creeping)
    survey, budget = survey_of(SQUARE, "nodes"), Budget(tolerance=1e-6)
    short = polished(survey, GRID[[0, 1, 2, 3, 4, 6, 8]])
    design, headroom = completion.complete(survey, short, np.inf, 1e-7, budget, np.inf)
    optimum = survey.instance.log_value(
        survey.instance.domain.frame.inward(GRID), WEIGHTS / WEIGHTS.sum()
    )
    assert short.log_value < optimum - 1e-3
    assert design.log_value == pytest.approx(optimum, abs=1e-6)
    assert (design.generated is not None) == handed_over
    assert headroom < 1e-6


def test_a_circle_of_points_shrinks_to_as_many_as_it_has_moments():
    """The products of quadratics on a circle are the nine trigonometric terms up to degree 4."""
    instance = survey_of(jd.Problem(jd.Space(["x", "y"], ["x^2 + y^2 == 1"]), 2), "nodes").instance
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    z = instance.domain.frame.inward(np.c_[np.cos(angles), np.sin(angles)])
    few = fewest(instance, Support.on_part(0, z, 1 / 200))
    x, y = instance.domain.frame.outward(few.points).T
    assert 5 <= few.size <= 9
    assert few.weights @ (x + 1j * y)[:, None] ** np.arange(5) == pytest.approx(
        [1, 0, 0, 0, 0], abs=1e-7
    )
