"""What holds on any region. The regions are random, and share a shape to share compilations."""

import numpy as np
import pytest

import jaxdesign as jd

pytestmark = pytest.mark.filterwarnings("ignore::jaxdesign.UncertifiedWarning")


def bitten_ellipse(rng, x="x", y="y"):
    a, b, c = rng.uniform([0.5, -0.6, 0.5], [2, 0.6, 2]).tolist()
    u, v, r = rng.uniform([0.4, -0.8, 0.3], [1, 0.8, 0.7]).tolist()
    return [
        f"{a}*{x}^2 + {b}*{x}*{y} + {c}*{y}^2 <= 1",
        f"({x} - {u})^2 + ({y} - {v})^2 >= {r}^2",
    ]


def quadratic(points):
    x, y = points.T
    return np.c_[np.ones(len(x)), x, y, x * x, x * y, y * y]


def kiefer(rows, weights, q):
    values = np.linalg.eigvalsh((rows.T * weights) @ rows)
    if q == -np.inf:
        return values[0]
    return np.exp(np.log(values).mean()) if q == 0 else (values**q).mean() ** (1 / q)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_above_every_feasible_design(seed):
    rng, q = np.random.default_rng(seed), [0, -1, -np.inf][seed % 3]
    space = jd.Space(["x", "y"], bitten_ellipse(rng))
    best = jd.optimal_design(space, 2, q)
    assert best.status == "optimal"
    assert space.contains(best.points).all()
    values = [kiefer(quadratic(best.points), best.weights, q)]
    assert best.value == pytest.approx(values[0], rel=1e-10)
    for size in np.geomspace(1e-6, 0.3, 40):
        moved = best.points + size * rng.normal(size=best.points.shape)
        points = np.where(space.contains(moved)[:, None], moved, best.points)
        weights = best.weights * np.exp(size * rng.normal(size=len(points)))
        values.append(kiefer(quadratic(points), weights / weights.sum(), q))
    assert max(values) <= best.upper_bound
    for iterations in (8, 15, 40):
        rough = jd.optimal_design(space, 2, q, delta=1, max_iterations=iterations, seed=seed)
        assert max(values) <= rough.upper_bound
    assert rough.upper_bound < 2 * best.value


@pytest.mark.parametrize("scales", [(1e-3, 1e-3), (1e5, 1e5), (1e-3, 1e5), (7, 0.02)])
def test_a_d_optimal_design_follows_a_shift_a_rescaling_and_a_reordering(scales):
    rng, scales = np.random.default_rng(int(scales[0] * 1e3 + scales[1])), np.array(scales)
    shifts = scales * rng.uniform(-300, 300, 2)
    corners = np.array([[0, 0], [1, 0], [1.3, 1.2], [0, 0.8]]) + rng.uniform(-0.1, 0.1, (4, 2))
    plain = jd.optimal_design(jd.Space.polygon(["x", "y"], corners.tolist()), 2)
    space = jd.Space.polygon(["y", "x"], (corners * scales + shifts)[:, ::-1].tolist())
    moved = jd.optimal_design(space, 2)
    back = (moved.points[:, ::-1] - shifts) / scales
    match = np.linalg.norm(plain.points[:, None] - back, axis=2).argmin(axis=1)
    assert len(back) == len(match)
    np.testing.assert_allclose(back[match], plain.points, atol=1e-8)
    np.testing.assert_allclose(moved.weights[match], plain.weights, atol=1e-8)
    # Each variable has total degree 4 in the six terms.
    assert moved.value == pytest.approx(plain.value * scales.prod() ** (8 / 6), rel=1e-9, abs=0)
    assert moved.status == plain.status == "optimal"


def test_the_same_seed_gives_the_same_design_where_there_are_many():
    first, again, other = (
        jd.optimal_design(jd.Space.ball(["x", "y"]), 2, seed=seed) for seed in (5, 5, 6)
    )
    assert np.array_equal(first.points, again.points)
    assert np.array_equal(first.weights, again.weights)
    assert first.upper_bound == again.upper_bound
    assert not np.array_equal(first.points, other.points)
    assert first.value == pytest.approx(other.value, rel=1e-9)


@pytest.mark.parametrize(("distance", "radius", "delta"), [(20, 0.1, None), (300, 0.01, 2)])
def test_a_small_distant_part_is_used_or_the_design_is_not_called_optimal(distance, radius, delta):
    both = f"(x^2 + y^2 - 1) * ((x - {distance})^2 + y^2 - {radius}^2) <= 0"
    design = jd.optimal_design(jd.Space(["x", "y"], [both]), 1, delta=delta)
    # Equal weights on (0, ±1) and (distance, 0).
    assert design.upper_bound >= ((2 * distance) ** 2 / 27) ** (1 / 3)
    assert design.status != "optimal" or design.points[:, 0].max() > distance - 1


def test_a_union_is_solved_over_a_small_distant_part():
    far = jd.Space(["x", "y"], ["(x - 1000)^2 + y^2 <= 0.01^2"])
    design = jd.optimal_design(jd.Space.ball(["x", "y"]) | far, 1)
    assert design.status == "optimal"
    assert design.value >= (2000**2 / 27) ** (1 / 3)


@pytest.mark.parametrize(
    "constraints",
    [
        ["x*y <= 1", "x >= 0.2", "y >= 0.2"],  # corners between a hollow wall and flat ones
        ["y == x^2", "-1 <= x <= 2"],  # the ends of a curve
        ["0 <= x <= 1", "-0.001 <= x - y <= 0.001"],  # thin, and oblique
        ["y^2 <= x^3*(1 - x)"],  # a cusp
        ["x^2 + y^2 <= 1", "x^2 + y^2 >= 1"],  # an equality in disguise
    ],
)
def test_awkward_regions_are_certified_and_meet_the_equivalence_theorem(constraints):
    space = jd.Space(["x", "y"], constraints)
    design = jd.optimal_design(space, ["1", "x", "y", "x*y", "y^2"])
    assert design.status == "optimal"
    assert space.contains(design.points).all()
    np.testing.assert_allclose(variances_without_x_squared(design), 5, rtol=1e-6)


def test_a_point_at_a_cusp_does_not_stop_the_polish_of_the_weights():
    problem = jd.Problem(
        jd.Space(["x", "y"], ["y^2 <= x^3*(1 - x)"]), ["1", "x", "y", "x*y", "y^2"]
    )
    for seed in range(24):
        design = problem.solve(seed=seed)
        np.testing.assert_allclose(variances_without_x_squared(design), 5, rtol=1e-7)


def variances_without_x_squared(design):
    rows = quadratic(design.points)[:, [0, 1, 2, 4, 5]] * np.sqrt(design.weights)[:, None]
    return (np.linalg.qr(rows)[0] ** 2).sum(axis=1) / design.weights
