"""The classical constructions, against the properties that define them."""

from itertools import combinations

import numpy as np
import pytest

from jaxdesign.runs.classical.arrays import addelman_kempthorne, orthogonal_arrays, regular_fraction
from jaxdesign.runs.classical.fields import field
from jaxdesign.runs.classical.hadamard import hadamard


def effects(count, order):
    return {frozenset(e) for k in range(order + 1) for e in combinations(range(count), k)}


def has_strength(array, levels, strength):
    """Whether any that many columns show each combination of their levels equally often."""
    for axes in map(list, combinations(range(len(levels)), strength)):
        counts = np.zeros(np.array(levels)[axes])
        np.add.at(counts, tuple(array[:, axes].T), 1)
        if np.ptp(counts):
            return False
    return True


@pytest.mark.parametrize("order", [2, 3, 4, 7, 8, 9, 25, 27])
def test_the_axioms_of_a_field(order):
    own, (a, b, c) = field(order), np.indices((order,) * 3)
    plus, times, rest = own.plus, own.times, np.arange(1, order)
    assert np.array_equal(times[a, plus[b, c]], plus[times[a, b], times[a, c]])
    assert np.array_equal(times[a, times[b, c]], times[times[a, b], c])
    assert (times[rest, own.inverses[rest]] == 1).all()
    assert not plus[rest, own.negatives[rest]].any()


@pytest.mark.parametrize("order", range(4, 92, 4))
def test_hadamard_matrices(order):
    matrix = hadamard(order)
    assert set(matrix.ravel()) == {-1, 1}
    assert (matrix[:, 0] == 1).all()
    assert np.array_equal(matrix.T @ matrix, order * np.eye(order))


def test_orders_that_have_no_construction():
    assert hadamard(6) is None
    assert hadamard(92) is None


@pytest.mark.parametrize(
    ("q", "count", "order", "runs"),
    [
        (2, 7, 1, 8),
        (2, 5, 2, 16),
        (2, 8, 2, 64),
        (2, 11, 2, 128),
        (3, 13, 1, 27),
        (3, 5, 2, 81),
        (4, 5, 1, 16),
    ],
)
def test_regular_fractions_have_the_textbook_sizes(q, count, order, runs):
    array = regular_fraction(q, count, effects(count, order), 1000)
    assert array.shape == (runs, count)
    assert has_strength(array, [q] * count, 2 * order)
    assert regular_fraction(q, count, effects(count, order), runs - 1) is None


@pytest.mark.parametrize("q", [3, 5, 9])
def test_the_arrays_of_addelman_and_kempthorne(q):
    array = addelman_kempthorne(q)
    assert array.shape == (2 * q * q, 2 * q + 1)
    assert has_strength(array, [q] * (2 * q + 1), 2)


@pytest.mark.parametrize(("levels", "runs"), [([2, 2, 2, 3, 3, 3, 3], 36), ([6, 4, 2, 3], 144)])
def test_mixed_levels(levels, runs):
    array = next(orthogonal_arrays(levels, effects(len(levels), 1), runs))
    assert runs % len(array) == 0
    assert has_strength(array, levels, 2)
