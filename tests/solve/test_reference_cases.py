"""Every small reference problem, scored by code that shares nothing with the package."""

import numpy as np
import pytest

from benchmarks import score
from benchmarks.cases import CASES, GROUPS

SMALL = [case for group in ("paper", "kiefer", "units", "practice") for case in GROUPS[group]]
LARGER = [CASES[name] for name in ("moon-6-D", "cube5-2-D", "ball8-2-D")]


@pytest.mark.parametrize("case", SMALL + LARGER, ids=lambda case: case.name)
def test_default_options_reach_and_certify_the_reference(case):
    design = case.problem().solve()
    assert score.violation(case, design.points) <= 1e-8
    assert design.weights.min() > 1e-6
    assert design.weights.sum() == pytest.approx(1, abs=1e-12)
    assert score.value(case, design.points, design.weights) == pytest.approx(design.value, 1e-7, 0)
    assert design.value >= case.value * (1 - 1e-6)
    assert design.upper_bound >= case.value * (1 - 1e-9)
    assert design.status == "optimal"
    assert design.certificate.verify() == pytest.approx(design.upper_bound, 1e-9, 0)
    gaps = np.abs(design.points[:, None] - design.points) / np.ptp(design.points, axis=0)
    assert (gaps.max(axis=2) + np.eye(len(gaps))).min() > 1e-4


@pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")
@pytest.mark.parametrize(
    "case",
    [case for case in SMALL if case.group != "practice"],
    ids=lambda case: case.name,
)
def test_a_solve_cut_short_never_bounds_below_the_reference(case):
    for iterations in (3, 25, 200):
        design = case.problem().solve(max_iterations=iterations)
        assert design.upper_bound >= case.value * (1 - 1e-9)
        assert (design.status == "optimal") == (design.efficiency_bound >= 1 - 1e-6)
    assert design.efficiency_bound > 0.99
