"""Projection on a region and ascent within it, in NumPy and traced by JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.geometry.ascent import ascend
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.projection import project

TRACED = {"xp": jnp, "loop": jax.lax.fori_loop}
WEDGE = jd.Space({"x": (None, 1), "y": None}, ["0.99*x <= y <= x"])


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64():
        yield


def scattered(count, n):
    return np.random.default_rng(0).uniform(-1.2, 1.2, (count, n))


def test_the_projection_on_a_ball_is_radial():
    [region] = Domain.build(jd.Space.ball("x, y, z"), {}).regions
    z = scattered(50, 3)
    landed, arrived = region.project(z)
    assert arrived.all()
    radii = np.linalg.norm(z, axis=1, keepdims=True)
    np.testing.assert_allclose(landed, z / np.maximum(radii, 1), atol=1e-12)


def test_an_acute_corner_is_reached_exactly():
    domain = Domain.build(WEDGE, {})
    landed, arrived = domain.regions[0].project(domain.frame.inward(np.array([[-0.3, -0.2]])))
    assert arrived.all()
    np.testing.assert_allclose(domain.frame.outward(landed), 0, atol=1e-10)


def test_a_product_is_projected_factor_by_factor():
    plain = {f"u{i}": (-1, 1) for i in range(8)}
    space = jd.Space({"x": None, "k": jd.Levels(-1, 0, 1), **plain, "y": None}, "x^2 + y^2 <= 1")
    [region] = Domain.build(space, {}).regions
    z = scattered(60, 11)
    expected = z.clip(-1, 1)
    expected[:, 1] = np.rint(expected[:, 1])
    radii = np.linalg.norm(z[:, [0, -1]], axis=1, keepdims=True)
    expected[:, [0, -1]] = z[:, [0, -1]] / np.maximum(radii, 1)
    landed, arrived = region.project(z)
    assert arrived.all()
    np.testing.assert_allclose(landed, expected, atol=1e-12)
    dense = np.abs(region.misses(region.distances(expected / 2)[0])).max(axis=1)
    assert ((region.violation(expected / 2) > 1e-9) == (dense > 1e-9)).all()


def test_held_constraints_are_landed_on():
    [region] = Domain.build(jd.Space({f"x{i}": (-1, 1) for i in range(6)}), {}).regions
    held = np.arange(12) == 3  # x1 <= 1
    landed, _ = region.project(np.zeros((1, 6)), held[None])
    np.testing.assert_allclose(landed, np.eye(6)[[1]], atol=1e-14)


def test_jax_projects_as_numpy_does():
    [region] = Domain.build(jd.Space.mixture("a, b, c, d"), {}).regions
    z = scattered(20, 4)
    traced = jax.jit(lambda region, z: project(region, z, steps=(0, 6), **TRACED)[0])(region, z)
    np.testing.assert_allclose(traced, region.project(z)[0], atol=1e-12)


@pytest.mark.parametrize("traced", [False, True])
def test_a_linear_function_is_climbed_to_its_maximum_on_a_cylinder(traced):
    space = jd.Space({"x": None, "t": (-1, 1), "y": None}, ["x^2 + y^2 <= 1"])
    domain = Domain.build(space, {})
    starts = sample(domain, domain.pieces[0], 20, np.random.default_rng(0))
    options = TRACED if traced else {}
    top = ascend(domain.regions[0], lambda z: 0 * z + np.array([3, -1, 4]), starts, 1, **options)
    top = domain.regions[0].project(np.asarray(top))[0]
    np.testing.assert_allclose(top, np.tile([0.6, -1, 0.8], (20, 1)), atol=1e-3)


def test_the_ascent_keeps_levels_and_finds_an_inner_maximum():
    space = jd.Space({"k": jd.Levels(-1, 0, 1), **{f"x{i}": (-1, 1) for i in range(40)}})
    domain, peak = Domain.build(space, {}), np.linspace(-1.5, 1.5, 41)
    starts = sample(domain, domain.pieces[0], 12, np.random.default_rng(0))
    top = ascend(domain.regions[0], lambda z: peak - z, starts, 1)
    np.testing.assert_array_equal(top[:, 0], starts[:, 0])
    np.testing.assert_allclose(top[:, 1:], np.tile(peak[1:].clip(-1, 1), (12, 1)), atol=1e-3)


@pytest.mark.parametrize("centre", [0, 0.3])
def test_no_point_stays_in_a_hole_whose_depth_is_below_rounding(centre):
    hole = f"(x - {centre})^8 + y^8 >= 0.01^8"
    [region] = Domain.build(jd.Space(dict.fromkeys("xyuvw", (-1, 1)), hole), {}).regions
    offsets = np.r_[np.zeros((1, 5)), 0.01 * scattered(200, 5)]
    inside = (offsets[:, :2] ** 8).sum(axis=1) >= 0.01**8
    z = offsets + centre * np.eye(5)[0]
    np.testing.assert_array_equal(region.violation(z) == 0, inside)
    landed, arrived = region.project(z)
    radii = ((landed[:, 0] - centre) ** 8 + landed[:, 1] ** 8) ** (1 / 8)
    assert arrived.all()
    assert (radii >= 0.01 - 1e-12).all()
    assert (radii < 0.03).all()


def test_a_step_past_the_horn_of_a_moon_lands_on_its_tip():
    moon = jd.Space(["x", "y"], ["x^2 + y^2 <= 1", "(x - 1.2)^2 + y^2 >= 0.4"])
    domain, tip = Domain.build(moon, {}), np.array([0.85, np.sqrt(1 - 0.85**2)])
    beyond = tip + np.array([[0.001], [0.03], [0.1]]) * [tip[1], -tip[0]]
    held = np.tile([True, False], (3, 1))
    landed, arrived = domain.regions[0].project(domain.frame.inward(beyond), held)
    assert arrived.all()
    np.testing.assert_allclose(domain.frame.outward(landed) - tip, 0, atol=1e-9)
