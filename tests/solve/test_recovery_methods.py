"""The recoveries of the paper's Section 5, each on its own and without the polish."""

import numpy as np
import pytest

import jaxdesign as jd
from benchmarks.cases import CASES, GROUPS
from jaxdesign.algorithm import improve
from jaxdesign.recovery import recover

pytestmark = pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")

FOR_NIE = [case.name for case in GROUPS["paper"] if case.name not in ("sphere-2-D", "sphere-3-D")]
FOR_ALL = ["interval-5-D", "wynn-1-D"]


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "nie") for name in FOR_NIE]
    + [(name, method) for name in FOR_ALL for method in ("christoffel", "christoffel-trace")],
)
def test_a_program_gives_flat_ranks_and_the_reference_value(name, method):
    design = CASES[name].problem().solve(recovery=method, polish=False)
    assert (design.report.recovery, design.report.flat) == (method, True)
    assert design.report.ranks[0] == 1
    assert design.value == pytest.approx(CASES[name].value, rel=1e-3)


@pytest.mark.parametrize("name", FOR_ALL)
@pytest.mark.parametrize("method", ["search", "auto"])
def test_the_other_recoveries_need_no_polish_either(name, method):
    design = CASES[name].problem().solve(recovery=method, polish=False)
    assert design.value == pytest.approx(CASES[name].value, rel=1e-3)


def test_a_named_method_with_the_polish_is_certified_at_the_orders_given():
    design = CASES["interval-5-D"].problem().solve(recovery="nie", delta=0, recovery_order=1)
    assert (design.report.delta, design.report.recovery_order) == (0, 1)
    assert design.report.ranks == (1, 2, 3, 4, 5, 6, 6)
    assert design.status == "optimal"


def test_an_order_too_low_for_flatness_is_an_error_that_shows_the_ranks():
    with pytest.raises(jd.RecoveryError, match=r"\[1, 2, 3, 4, 5, 6\] .* not flat"):
        CASES["interval-5-D"].problem().solve(recovery="nie", delta=0, recovery_order=0)


def test_part_of_the_support_is_never_returned_as_a_design(monkeypatch):
    monkeypatch.setattr("jaxdesign.recovery.programs._PASSES", 1)
    with pytest.raises(jd.RecoveryError, match="only part of the support"):
        CASES["wynn-1-D"].problem().solve(recovery="christoffel-trace", delta=1, recovery_order=2)


def test_nies_program_takes_over_when_the_search_keeps_missing_points(monkeypatch):
    def short_of_points(hierarchy, target, budget):
        found, misfit = recover.by_search(hierarchy, target, budget)
        first = np.argsort(-found.support.weights)[:6]
        return found._replace(support=found.support.take(first)), misfit

    monkeypatch.setattr(improve, "by_search", short_of_points)
    monkeypatch.setattr(improve, "complete", lambda hierarchy, design, *rest: (design, True))
    monkeypatch.setattr("jaxdesign.algorithm.dividing.suitable_axes", lambda survey: None)
    design = CASES["ring-2-D"].problem().solve()
    assert (design.report.recovery, design.status) == ("nie", "optimal")
