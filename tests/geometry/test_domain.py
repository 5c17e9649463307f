"""Many variables, many faces, finite spaces, tables and categories."""

import itertools
from math import comb

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.geometry.cloud import sample, spread
from jaxdesign.geometry.domain import Domain
from tests.geometry.spaces import from_rows, names, on_levels


def build(space):
    return Domain.build(space, {})


def cloud(domain, count, piece=0):
    return domain.to_user(sample(domain, domain.pieces[piece], count, np.random.default_rng(0)))


def listed(domain, limit):
    return sorted(map(tuple, domain.to_user(domain.listing(limit).points).tolist()))


def test_groups_follow_the_constraints_and_leave_pinned_variables_out():
    constraints = ["x0 + x3 + x4 <= 1", "x4 == 0", "x1*x5 <= 0.5", "x4 + x5 <= 0.9"]
    [piece] = build(jd.Space(dict.fromkeys(names(6), (0, 1)), constraints)).pieces
    assert piece.groups == ((0, 3), (1, 5), (2,), (4,))


def test_a_cloud_in_a_hundred_variables_is_inside_and_reaches_every_end():
    space = jd.Space(dict.fromkeys(names(100), (0.1, 7)), ["x0 + x1 <= 8", "x5^2 + x9^2 <= 50"])
    x = cloud(build(space), 500)
    assert space.contains(x).all()
    assert (x.min(axis=0) == 0.1).all()
    assert (x.max(axis=0) == 7).all()
    assert np.linalg.matrix_rank(x - x[0]) == 100


def test_a_cloud_has_each_level_equally_often():
    x = cloud(build(on_levels({name: range(2 + i % 5) for i, name in enumerate(names(60))})), 301)
    for i, column in enumerate(x.T):
        counts = np.bincount(column.astype(int))
        assert len(counts) == 2 + i % 5
        assert np.ptp(counts) <= 1


def test_a_cloud_that_has_room_holds_every_combination():
    domain = build(on_levels(dict.fromkeys(names(5), (-1, 0, 1)), "x3 + x4 <= 2"))
    assert len(np.unique(cloud(domain, 27)[:, :3], axis=0)) == 27
    assert len(np.unique(cloud(domain, 9)[:, 3:], axis=0)) == 9


def test_a_grown_cloud_keeps_its_seeds_and_stays_inside():
    space = on_levels({"k": [0, 1, 2]}, "0 <= t <= 3 - k", "-1 <= u <= 1", free=["t", "u"])
    domain, rng = build(space), np.random.default_rng(0)
    seeds = sample(domain, domain.pieces[0], 30, rng)
    grown = spread(domain.regions[0], seeds, 200, rng)
    np.testing.assert_array_equal(grown[:30], seeds)
    assert space.contains(domain.to_user(grown)).all()
    assert len(np.unique(grown, axis=0)) > 150


def test_each_face_of_a_mixture_has_its_own_dimension_and_cloud():
    space = (jd.Space.mixture(names(9)) & jd.Space(names(9), "x0 + x1 + x2 <= 0.7")).at_most(3)
    domain = build(space)
    assert [piece.index for piece in domain.pieces] == list(range(1, comb(9, 3)))
    assert {piece.dimension(2) for piece in domain.pieces} == {6}
    np.testing.assert_allclose(domain.pieces[0].enclosure.high[:5], [0.7, 0.7, 0, 1, 0])
    x = cloud(domain, 7, piece=5)
    assert len(x) == 7
    assert space.contains(x).all()
    assert (np.count_nonzero(x, axis=1) <= 3).all()


def test_a_listing_is_the_grid_with_the_constraints_applied():
    levels = {"x": [-1, 0, 2], "y": [0.5, 1], "z": [-2, 1, 3], "w": [1, 2]}
    domain = build(on_levels(levels, "x*z + t <= 2.25", "x^2 + w >= 2", "t == 0.25", free=["t"]))
    grid = itertools.product(*levels.values())
    expected = [(x, y, z, w, 0.25) for x, y, z, w in grid if x * z <= 2 and x**2 + w >= 2]
    assert listed(domain, len(expected)) == expected
    assert domain.listing(len(expected) - 1) is None


def test_a_heavily_constrained_grid_is_listed_and_a_large_or_continuous_one_is_not():
    switches = dict.fromkeys(names(40), (0, 1))
    few = build(on_levels(switches, " + ".join(switches) + " <= 2"))
    assert len(listed(few, 1000)) == 1 + 40 + comb(40, 2)
    assert build(on_levels(switches)).listing(10**5) is None
    assert build(on_levels({"k": [0, 1]}, "0 <= t <= 1", free=["t"])).listing(10**5) is None


def test_a_point_in_several_parts_is_listed_once():
    domain = build(on_levels(dict.fromkeys(names(6), (-1, 0, 1))).at_most(2))
    count = 1 + 6 * 2 + comb(6, 2) * 4
    points, parts = domain.listing(count)
    assert len(np.unique(points, axis=0)) == len(points) == count
    assert all(
        domain.regions[p].violation(z[None]) < 1e-12 for z, p in zip(points, parts, strict=True)
    )
    assert domain.listing(count - 1) is None


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = np.c_[1e3 + rng.normal(size=(5000, 2)), rng.integers(3, size=5000), np.zeros(5000)]
    rows[:3, 2] = 0, 1, 2
    rows[17] = [999.5, 1000.1, 3, 0]
    rows[18] = [999.5, 1000.2, 0, 1e-3]
    return rows


def test_a_table_gives_back_its_feasible_rows_exactly(rows):
    domain, kept = build(from_rows(rows, "x0 <= 1000", categories=[2])), rows[rows[:, 0] <= 1000]
    box = domain.pieces[0].enclosure
    np.testing.assert_array_equal([box.low, box.high], [kept.min(axis=0), kept.max(axis=0)])
    assert listed(domain, 1) == sorted(map(tuple, kept.tolist()))


def test_a_sample_of_a_table_has_its_extreme_and_rare_rows(rows):
    x = cloud(build(from_rows(rows, categories=[2])), 40)
    assert len(set(map(tuple, x)) & set(map(tuple, rows))) == 40
    np.testing.assert_array_equal([x.min(axis=0), x.max(axis=0)], [rows.min(0), rows.max(0)])
    assert set(x[:, 2]) == {0, 1, 2, 3}


def test_a_piece_for_each_combination_of_labels():
    first = jd.Space({"a": jd.Categories("A", "B"), "b": jd.Categories("P", "Q", "R"), "t": (0, 1)})
    second = jd.Space({"a": jd.Categories("C"), "b": jd.Categories("Q"), "t": (0, 2)})
    domain = build(first | second)
    split = domain.by_labels(7)
    assert split.frame is domain.frame
    assert [piece.index for piece in split.pieces] == [0] * 6 + [1]
    assert {piece.dimension(2) for piece in split.pieces} == {3}
    found = [set(map(tuple, cloud(split, 9, i)[:, :2])) for i in range(7)]
    assert found == [{pair} for pair in [*itertools.product([0, 1], [0, 1, 2]), (2, 1)]]
    assert domain.by_labels(6) is None


def test_a_table_is_split_by_the_labels_that_occur(rows):
    domain = build(from_rows(rows, categories=[2]))
    assert domain.by_labels(3) is None
    assert listed(domain.by_labels(4), 1) == sorted(map(tuple, rows.tolist()))
