"""A time limit on a list of candidates, with the counted work for a clock."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.solver.run import Budget

pytestmark = pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")


def solve_within(problem, work, monkeypatch):
    monkeypatch.setattr(Budget, "seconds_left", property(lambda budget: work - budget.work))
    return problem.solve(time_limit=60)


def test_a_longer_limit_never_gives_a_worse_bound(monkeypatch):
    problem = jd.Problem(jd.Space({name: jd.Levels(0, 1, 2, 5) for name in "abc"}), 2, "E")
    designs = [solve_within(problem, work, monkeypatch) for work in np.geomspace(1e-3, 1, 13)]
    bounds = np.array([design.upper_bound for design in designs])
    assert (designs[0].status, designs[-1].status) == ("uncertified", "optimal")
    assert bounds[0] < np.inf and (bounds[1:] <= bounds[:-1] * (1 + 1e-10)).all()


def test_means_that_there_was_no_time_to_meet_are_not_called_infeasible(monkeypatch):
    problem = jd.Problem(jd.Space({"x": jd.Levels(-1, 0, 1)}), 2, moments={"x": 0.2})
    with pytest.raises(jd.RecoveryError, match="cut short"):
        solve_within(problem, 0.0, monkeypatch)


def test_rough_weights_are_refined_until_they_prove_a_coarse_tolerance():
    """Kiefer's optimum for the quadratic on the 8-cube lies on three levels."""
    space = jd.Space({f"x{i}": jd.Levels(-1, 0, 1) for i in range(8)})
    design = jd.Problem(space, 2).solve(tol=1e-4)
    assert design.status == "optimal"
    assert design.value <= 0.56247475 <= design.upper_bound * (1 + 1e-7)
