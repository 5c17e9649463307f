"""Cut boxes, raw units and time limits. The benchmarks' independent check judges each design."""

import itertools
import warnings
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxdesign as jd
from benchmarks.drawn.check import fault
from benchmarks.drawn.problems import KINDS, Cut, Drawn, any_kind
from benchmarks.monomials import exponents
from jaxdesign.algorithm import ledger
from jaxdesign.solver import run


def box(n, degree, cuts, criterion="D", centre=0.0, half=1.0):
    units = np.zeros(n) + centre, np.zeros(n) + half
    return Drawn("cuts", *units, (tuple(cuts),), exponents(n, degree), criterion)


def plane(constant, *normal):
    return Cut(constant, np.array(normal), np.zeros((len(normal),) * 2))


def ball(square, *centre):
    centre = np.array(centre)
    return Cut(square - centre @ centre, 2 * centre, -np.eye(len(centre)))


PRODUCT = Cut(0.22, np.zeros(4), -np.outer(np.eye(4)[1], np.eye(4)[3]))
CORNER = [plane(0.6, -1.0, -0.7), ball(1.5, 0.2, -0.1)]
ORDINARY = {
    "a product and a plane": box(4, 2, [PRODUCT, plane(0.72, -0.09, 0.74, 0.92, 0.46)]),
    "a plane, cubic": box(3, 3, [plane(0.92, 1.23, 0.96, -1.6)]),
    "a ball": box(4, 2, [ball(1.4, -0.28, -0.31, -0.34, -0.08)]),
    # The optimum is nearly singular, and Newton's method stalls on the way there.
    "A in raw units": box(3, 2, [plane(0.5, 1.0, -0.6, 0.8)], "A", [0, 300, 0.4], [400, 100, 0.4]),
    "E in raw units": box(2, 3, CORNER, "E", [160, 0.4], [40, 0.05]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_region_is_certified(name, tmp_path):
    design = ORDINARY[name].problem().solve()
    assert design.status == "optimal"
    assert fault(ORDINARY[name], design) is None
    design.save(tmp_path / "design.json")
    assert all(check.passed for check in jd.load(tmp_path / "design.json").audit())


@pytest.mark.parametrize("seed", [0, 1, 2, 24, 18, 19, 6], ids=KINDS)
def test_a_random_problem_of_each_kind_is_certified(seed):
    design = any_kind(seed).problem().solve()
    assert design.status == "optimal"
    assert fault(any_kind(seed), design) is None


def test_a_value_does_not_hang_on_points_that_are_almost_on_a_line():
    """The Ds optimum on this cut simplex lies on a line, which Newton's method misses by 1e-9."""
    design = any_kind(1066).problem().solve()
    assert design.status == "optimal"
    assert fault(any_kind(1066), design) is None


def test_the_independent_check_finds_each_false_claim():
    drawn = box(2, 2, CORNER, "A")
    design = drawn.problem().solve()
    fewer = box(2, 2, [*CORNER, plane(0.85, 1.0, 0.0)], "A").problem().solve()
    assert "rival" in fault(drawn, fewer)
    assert "outside" in fault(drawn, replace(design, points=design.points * 1.0001))
    assert "the value" in fault(drawn, replace(design, value=design.value * (1 + 1e-6)))


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_a_longer_time_limit_never_gives_a_worse_bound(criterion, monkeypatch):
    """The clock here moves on by a hundredth of a second whenever it is read."""
    problem, bounds = box(3, 2, [plane(0.5, 1.0, -0.6, 0.8)], criterion).problem(), []
    for limit in (1e-9, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 50):
        clock = SimpleNamespace(monotonic=itertools.count(0.0, 0.01).__next__)
        for module in (ledger, import_module("jaxdesign.algorithm.solve"), run):
            monkeypatch.setattr(module, "time", clock)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jd.UncertifiedWarning)
            design = problem.solve(time_limit=limit)
        bounds.append(design.upper_bound)
    assert design.status == "optimal"
    assert np.inf > bounds[0] > bounds[-1] >= design.value
    assert bounds == sorted(bounds, reverse=True)


def test_a_time_limit_too_short_for_any_order_still_gives_a_design_and_a_bound():
    """Setting up the first order would take seconds. The ball's own optimum is in closed form."""
    n, names = 13, [f"x{i}" for i in range(13)]
    space = jd.Space(names, [" + ".join(f"{x}^2" for x in names) + " <= 1"])
    with pytest.warns(jd.UncertifiedWarning, match="time_limit"):
        design = jd.optimal_design(space, 2, time_limit=1e-3)
    p = (n + 1) * (n + 2) // 2
    u = (1 - 1 / p) / n  # E x², with all but 1/p of the runs on the sphere
    v = u / (n + 2)  # E x²y², and a third of E x⁴
    logs = np.log([u, v, 2 * v, (n + 2) * v - n * u**2]) @ [n, n * (n - 1) / 2, n - 1, 1]
    assert 0 < design.value < np.exp(logs / p) <= design.upper_bound < np.inf


def test_a_mean_that_confines_the_design_to_a_sliver_is_met():
    """Three points with the mean x² of 1 on [0, 1000]: an independent search over 0, t and 1000."""

    def loss(logs):
        t, far = np.exp(logs)
        near = (1 - far * 1e6) / t**2
        weights = np.array([1 - near - far, near, far]).clip(1e-300)
        return -np.log(weights).sum() - 2 * np.log(t * 1000 * (1000 - t))

    best = minimize(loss, np.log([5, 4e-7]), method="Nelder-Mead", options={"fatol": 1e-12})
    design = jd.optimal_design(jd.Space({"x": (0, 1000)}), 2, moments={"x^2": (None, 1)})
    assert design.status == "optimal"
    assert design.value == pytest.approx(np.exp(-best.fun / 3), rel=1e-6)


def test_a_cheap_planar_problem_is_read_off_flat_moments_with_no_search():
    """On a triangle, the corners and the middles of the edges have equal weights (Kiefer, 1961)."""
    design = jd.Problem(jd.Space(["x", "y"], ["x >= 0", "y >= 0", "x + y <= 1"]), 2).solve()
    assert (design.status, design.report.recovery, design.report.delta) == ("optimal", "flat", 2)
    assert design.weights == pytest.approx([1 / 6] * 6, abs=1e-12)
    assert 2 * design.points == pytest.approx(np.rint(2 * design.points), abs=1e-12)
