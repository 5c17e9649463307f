"""The polish of large designs, on problems small enough to have known optima."""

from dataclasses import replace

import numpy as np
import pytest

import jaxdesign as jd
from benchmarks import score
from benchmarks.cases import CASES
from jaxdesign.geometry.ascent import rounded_walls
from jaxdesign.geometry.walls import Walls
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.options import Options
from jaxdesign.recovery import lbfgs, peaks, rounds
from jaxdesign.recovery.completion import complete
from jaxdesign.recovery.crowd import polish_crowd
from jaxdesign.recovery.landscape import Landscape
from jaxdesign.recovery.orbits import Group, in_products
from jaxdesign.recovery.polish import Polished, polish
from jaxdesign.recovery.quadratic import Merit
from jaxdesign.recovery.recover import draw_starts
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for
from jaxdesign.solver.run import Budget
from tests.derivatives.test_cuda_export import eigh_shapes

pytestmark = pytest.mark.usefixtures("x64")

SQUARE = jd.Space({"x": (-1, 1), "y": (-1, 1)})
# No symmetry, a curved constraint on two axes, and a plain third one.
LOPSIDED = jd.Space(
    {"x": (-1, 1), "y": (-1, 1), "t": (2, 5)}, ["x^2 + 2*y^2 + x*y <= 1", "x + 0.3*y <= 0.7"]
)


def begun(problem, count=300, smoothing=0.0):
    """A merit, and even weights on random points."""
    survey = survey_for(problem._source(None), Options(), "nodes")
    instance, starts = survey.instance, draw_starts(survey, total=count)
    centre = np.zeros((len(instance.regressors),) * 2)
    merit = Merit(instance, smoothing, centre, np.zeros(len(instance.means)), 10.0)
    return merit, starts._replace(weights=np.full(starts.size, 1 / starts.size))


@pytest.mark.parametrize(
    ("criterion", "model", "moments", "smoothing"),
    [
        ("D", 2, None, 0.0),
        ("A", 2, None, 0.0),
        ("A", ["1", "x", "y^2", "x*t"], None, 0.0),
        (-0.5, 2, None, 0.0),
        ("E", 1, None, 0.1),
        ("D", 2, {"x^2": 0.2}, 0.0),
    ],
)
def test_the_gradient_is_that_of_newtons_merit(criterion, model, moments, smoothing):
    merit, support = begun(jd.Problem(LOPSIDED, model, criterion, moments=moments), 40, smoothing)
    s, z = np.sqrt(support.weights), support.points
    value, heights, rises = Landscape.of(merit).turned()(s, z, None)
    rng = np.random.default_rng(0)
    ds, dz = 1e-6 * rng.normal(size=s.shape), 1e-6 * rng.normal(size=z.shape)
    ends = [merit(Support(z + t * dz, support.parts, (s + t * ds) ** 2)).merit for t in (1, 0, -1)]
    slope = 2 * (s * (heights - 1)) @ ds + s**2 @ (rises * dz).sum(axis=1)
    assert value == pytest.approx(ends[1], abs=1e-10)
    assert slope == pytest.approx((ends[0] - ends[2]) / 2, rel=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "wynn-3-D",  # corners, and a swap
        "moon-3-D",  # a hollow side
        "folium-2-D",  # a crossing
        "sphere-3-D",  # a curved equality
        "cone-2-D",  # an apex
        "slab-2-D",  # tied axes beside a plain one
        "three-levels-2-D",
        "three-discs-3-D",
        "cube3-2-A",
        "square-10-D",
    ],
)
def test_random_points_reach_the_reference_design(name):
    case = CASES[name]
    merit, start = begun(case.problem(), 800)
    support = polish_crowd(merit, start, 1e-10, Budget())[0]
    support = support.inside(merit.instance).normalised()
    points = merit.instance.domain.to_user(support.points)
    assert score.violation(case, points) < 1e-8
    assert score.value(case, points, support.weights) >= case.value * (1 - 1e-6)


def test_held_points_get_the_weights_of_the_optimum_and_a_missing_one_joins():
    merit, _ = begun(jd.Problem(jd.Space({"x": (-1, 1)}), 2))
    merit = replace(merit, instance=replace(merit.instance, regions=()))
    start = Support.on_part(0, np.array([[-1.0], [0.5], [1.0], [0.0]]), [0.2, 0.3, 0.5, 0.0])
    support = polish_crowd(merit, start, 1e-12, Budget())[0]
    heavy = support.take(support.weights > 1e-4)
    assert heavy.points[:, 0].tolist() == [-1, 1, 0]
    assert heavy.weights == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize(("corners", "free"), [(3, 1), (4, 3)])
def test_the_polish_counts_the_directions_in_which_a_design_can_move(corners, free):
    """k points of a circle have 2k unknowns, and the best design for a plane fixes five moments."""
    merit, _ = begun(jd.Problem(jd.Space(["x", "y"], ["x^2 + y^2 == 1"]), 1))
    angles = 2 * np.pi * np.arange(corners) / corners + 0.3
    z = merit.instance.domain.frame.inward(np.c_[np.cos(angles), np.sin(angles)])
    guess = Christoffel(np.eye(3), np.zeros(0))
    design = polish(merit.instance, Support.on_part(0, z, 1 / corners), guess, Budget())
    assert (design.support.size, design.nullity) == (corners, free)


def test_a_large_design_is_completed_only_if_that_can_reach_the_goal(monkeypatch):
    """A quadratic on a line, with its middle point a little off."""
    monkeypatch.setattr("jaxdesign.recovery.polish._LARGE", 0)
    survey = survey_for(jd.Problem(jd.Space({"x": (-1, 1)}), 2)._source(None), Options())
    instance, best = survey.instance, np.log(4 / 27) / 3
    support = Support.on_part(0, np.array([[-1.0], [0.02], [1.0]]), 1 / 3)
    own = instance.criterion.expand(instance.rows(support.points, support.weights), 0.0).root
    design = Polished.score(instance, support)._replace(christoffel=Christoffel(own, np.zeros(0)))
    same, headroom = complete(survey, design, best + 1, 1e-7, Budget(tolerance=1e-3), np.inf)
    assert same is design and best - design.log_value < headroom < np.inf
    better, _ = complete(survey, design, best - 1e-5, 1e-7, Budget(tolerance=1e-3), np.inf)
    assert design.log_value < best - 1e-4 < better.log_value


def test_a_singular_start_has_no_value():
    merit, start = begun(jd.Problem(SQUARE, ["1", "x", "y"]))
    assert polish_crowd(merit, start._replace(points=0 * start.points), 1e-9, Budget())[1] is None


def test_a_goal_spares_the_last_digits():
    case = CASES["square-10-D"]
    merit, start = begun(case.problem(), 800)
    goal, rough, fine = np.log(case.value) - 1e-3, Budget(), Budget()
    assert polish_crowd(merit, start, 1e-10, rough, goal)[1].merit + 1 >= goal
    polish_crowd(merit, start, 1e-10, fine)
    assert rough.work < 0.7 * fine.work


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (jd.Problem(SQUARE, 3), 8),
        (jd.Problem(SQUARE, ["1", "x", "y", "x^2"]), 4),
        (jd.Problem(SQUARE, ["1", "x + y^2", "y"]), 2),
        (jd.Problem(jd.Space({"x": (-1, 1), "y": (0, 3)}), 2), 8),
        (jd.Problem(jd.Space({"x": (-1, 1), "y": (0, 3)}), 2, "A"), 2),
        (jd.Problem(jd.Space({"x": (0, 1), "y": (0, 3)}), 2, "A"), 1),
        (CASES["cube3-4-D"].problem(), 48),
        (CASES["moon-2-D"].problem(), 2),
        (jd.Problem(LOPSIDED, 2), 2),
    ],
)
def test_a_group_is_that_of_the_space_the_model_and_the_criterion(problem, order):
    merit, support = begun(problem, 60)
    instance = in_products(merit.instance)
    assert instance.regressors(support.points) == pytest.approx(
        merit.instance.regressors(support.points), abs=1e-9
    )
    group = Group.of(instance)
    assert (group.order if group else 1) == order
    if group:
        orbits = Landscape.of(replace(merit, instance=instance), group)
        whole = merit(group.unfolded(support)).merit
        assert orbits.value(group.folded(support)).merit == pytest.approx(whole, abs=1e-10)


@pytest.mark.parametrize(("degree", "distance"), [(4, 3e-3), (4, 2e-2), (13, 2e-2)])
def test_many_points_are_merged_as_few_would_be(degree, distance):
    merit, _ = begun(jd.Problem(SQUARE, degree))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 20)] * 2), axis=2).reshape(-1, 2)
    noise = 1e-5 * np.random.default_rng(0).normal(size=(3 * len(grid), 2))
    copies = Support.on_part(0, np.r_[grid, np.tile(grid, (3, 1)) + noise], 1.0)
    merged = copies.merged(merit.instance, distance)
    assert (merged.points == grid).all()
    assert (merged.weights == 4).all()


@pytest.fixture(scope="module")
def lopsided():
    merit, support = begun(jd.Problem(LOPSIDED, 2, "A"), 80)
    # After the first long moves, a traced point lands in its few steps.
    support = polish_crowd(merit, support, np.inf, Budget(), merit(support).merit + 1.1)[0]
    landscape, walls = Landscape.of(merit).turned(), {0: Walls.of(merit.instance.regions[0])}
    terrain = rounds.scaled(landscape, walls, support, landscape.value(support))
    return terrain, np.sqrt(support.weights), support.points


def test_the_compiled_steps_on_padded_points_are_numpys(lopsided):
    terrain, s, z = lopsided
    plain = lbfgs.advance(terrain, lbfgs.State.start(*lopsided), 5, np).at
    padded = rounds.padded(*lopsided, 128)
    assert padded[0].blocks < rounds.BLOCKS
    compiled = rounds._advance(padded[0], lbfgs.State.start(*padded), np.int64(5)).at
    assert plain.merit > terrain.landscape(s, z, None)[0] + 1e-5
    assert compiled.merit == pytest.approx(plain.merit, abs=1e-8)
    assert np.asarray(compiled.z)[: len(z)] == pytest.approx(plain.z, abs=1e-6)
    assert not compiled.s[len(s) :].any()


def test_the_polish_and_the_search_stay_on_a_cuda_device(lopsided):
    padded = rounds.padded(*lopsided, 128)
    assert not eigh_shapes(lbfgs.advance, padded[0], lbfgs.State.start(*padded), 10)
    instance, z = padded[0].landscape.merit.instance, padded[2]
    settings = (*rounded_walls(instance.regions[0], z), 2, np.inf, 10)
    form = np.eye(len(instance.regressors))
    assert not eigh_shapes(peaks.traced_ascent, instance.regressors, form, z, settings)


def test_a_whole_solve_through_the_compiled_programs(monkeypatch):
    monkeypatch.setattr("jaxdesign.recovery.recover._MANY_MOMENTS", 0)
    monkeypatch.setattr("jaxdesign.recovery.recover._CROWD", 1)  # Too few, so maxima must join.
    monkeypatch.setattr("jaxdesign.recovery.polish._LARGE", 0)
    monkeypatch.setattr(rounds, "COMPILED", 0)
    searches, ascend = [], peaks._ascend
    monkeypatch.setattr(peaks, "_ascend", lambda *own: searches.append(own) or ascend(*own))
    case = CASES["cube5-2-D"]
    space = jd.Space(case.region.variables, [*case.region.parts[0], "x1^2 + x2^2 <= 3"])

    design = jd.optimal_design(space, 2)
    assert searches
    assert design.status == "optimal"
    assert design.value == pytest.approx(case.value, rel=1e-6)


def test_points_move_where_newtons_method_has_no_room_to_move_them(monkeypatch):
    monkeypatch.setattr("jaxdesign.recovery.quadratic._MOST_UNKNOWNS", 0)
    merit, _ = begun(jd.Problem(jd.Space({"x": (-1, 1)}), 3, moments={"x": 0}))
    start = Support.on_part(0, np.array([[-1.0], [-0.2], [0.2], [1.0]]), 0.25)
    guess = Christoffel(np.eye(4) / 2, np.zeros(1))
    support = polish(merit.instance, start, guess, Budget(tolerance=1e-6)).support
    # Legendre's nodes have the mean 0 already.
    assert support.points[:, 0] == pytest.approx([-1, -(5**-0.5), 5**-0.5, 1], abs=1e-4)


def test_a_crowded_design_meets_its_required_means():
    """Under the mean 0.2, the best line has the weights 0.4 and 0.6 on the ends."""
    merit, start = begun(jd.Problem(jd.Space({"x": (-1, 1)}), 1, moments={"x": 0.2}), 40)
    guess = Christoffel(np.eye(2), np.zeros(1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxdesign.recovery.polish._CROWDED", 0)
        design = polish(merit.instance, start, guess, Budget(tolerance=1e-3))
    assert np.exp(design.log_value) == pytest.approx(0.96**0.5, rel=1e-4)
