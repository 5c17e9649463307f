"""Levels: rounded ones are read as meant, and many cost no more than few."""

import itertools
from math import comb

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain
from tests.geometry.spaces import on_levels


def only_piece(space):
    [piece] = Domain.build(space, {}).pieces
    return piece


@pytest.mark.parametrize("start", [0, 1000])
def test_a_level_that_rounding_puts_past_a_limit_is_inside(start):
    levels = start + np.linspace(-1, 1, 11)
    space = on_levels({"x": levels}, f"x <= {start}.2")
    domain = Domain.build(space, {})
    assert domain.pieces[0].levels[0] == tuple(levels[:7])
    assert space.contains(levels).tolist() == [True] * 7 + [False] * 4
    cloud = sample(domain, domain.pieces[0], 200, np.random.default_rng(0))
    assert set(domain.to_user(cloud)[:, 0]) == set(levels[:7])


def test_a_level_that_is_truly_past_a_limit_is_outside_for_both_tests():
    space = on_levels({"x": [0, 0.1, 0.2000000001]}, "x <= 0.2")
    assert only_piece(space).levels[0] == (0, 0.1)
    assert not space.contains([0.2000000001]).any()


@pytest.mark.parametrize("count", [4, 7, 10, 1001])
def test_rounded_levels_on_a_line_are_all_counted(count):
    levels = np.linspace(0, 1, count)
    piece = only_piece(on_levels({"x": levels, "y": levels}, "x + y == 1"))
    assert [piece.dimension(degree) for degree in range(9)] == [
        min(degree + 1, count) for degree in range(9)
    ]


def test_irrational_levels_meet_a_circle():
    levels = [-1, -np.sqrt(0.5), 0, np.sqrt(0.5), 1]
    piece = only_piece(on_levels({"x": levels, "y": levels}, "x^2 + y^2 == 1"))
    assert [piece.dimension(degree) for degree in range(6)] == [1, 3, 5, 7, 8, 8]


def test_the_dimension_of_a_product_of_many_factors():
    piece = only_piece(on_levels({f"x{i}": [-1, 1] for i in range(60)}))
    assert piece.dimension(4) == sum(comb(60, k) for k in range(5))


def test_the_box_is_that_of_the_feasible_combinations():
    levels = {"x": [0, 0.3, 0.5, 1], "y": [0.1, 0.5, 0.7], "z": [0, 0.2, 0.9]}
    box = only_piece(on_levels(levels, "x + y + z == 1", "x*y >= 0.1")).enclosure
    every = np.array(list(itertools.product(*levels.values())))
    kept = every[np.isclose(every.sum(1), 1) & (every[:, 0] * every[:, 1] >= 0.1)]
    np.testing.assert_allclose([box.low, box.high], [kept.min(0), kept.max(0)], atol=1e-15)


def test_ten_thousand_levels_bound_a_continuous_variable():
    levels = np.linspace(0, 1, 10_000)
    space = on_levels({"x": levels}, "0 <= t <= x", "x <= 1/3", free=["t"])
    domain = Domain.build(space, {})
    np.testing.assert_allclose(domain.pieces[0].enclosure.high, [1 / 3, 1 / 3], rtol=1e-14)
    x = domain.to_user(sample(domain, domain.pieces[0], 300, np.random.default_rng(0)))
    assert np.isin(x[:, 0], levels).all()
    assert space.contains(x).all()


def test_levels_that_no_constraint_allows_are_quoted():
    with pytest.raises(jd.EmptySpaceError, match=r"x in \{0, 1\}"):
        only_piece(on_levels({"x": [0, 1]}, "0.2 <= x <= 0.8"))


def test_rounded_levels_give_the_design_of_exact_ones():
    # Three equal weights at a, b, c have det M = ((b - a)(c - a)(c - b))² / 27.
    design = jd.Problem(on_levels({"x": np.linspace(-1, 1, 11)}, "x <= 0.2"), 2).solve()
    assert design.upper_bound == pytest.approx((0.6 * 0.6 * 1.2) ** (2 / 3) / 3, rel=1e-6)
    levels = np.linspace(0, 1, 7)
    design = jd.Problem(on_levels({"x": levels, "y": levels}, "x + y == 1"), 2).solve()
    assert design.certificate.verify() == pytest.approx(0.25 ** (2 / 3) / 3, rel=1e-6)


def test_the_gaps_between_levels_narrow_a_range_that_is_tied_to_them():
    box = only_piece(on_levels({"x": [-1, 1]}, "x^2 + t^2 <= 1.25", free=["t"])).enclosure
    assert 0.5 <= box.high[1] < 0.6
