from itertools import product

import numpy as np
import pytest

from jaxdesign import InputError
from jaxdesign.runs import round_weights


@pytest.mark.parametrize(("n_runs", "counts"), [(7, [2, 2, 3]), (8, [1, 3, 4]), (12, [2, 4, 6])])
def test_the_table_of_pukelsheim_and_rieder(n_runs, counts):
    assert round_weights([1 / 6, 1 / 3, 1 / 2], n_runs).tolist() == counts


@pytest.mark.parametrize("n_runs", range(4, 12))
def test_no_counts_have_a_larger_least_ratio(n_runs):
    weights = np.random.default_rng(n_runs).dirichlet(np.ones(4))
    every = np.array([c for c in product(range(1, 9), repeat=4) if sum(c) == n_runs])
    counts = round_weights(weights, n_runs)
    assert counts.sum() == n_runs
    assert (counts / weights).min() == (every / weights).min(axis=1).max()


def test_zero_weights_and_too_few_runs():
    assert round_weights([2, 0, 2], 4).tolist() == [2, 0, 2]
    assert round_weights([0.1, 0.5, 0.4], 2).tolist() == [0, 1, 1]


@pytest.mark.parametrize("weights", [[], [0, 0], [1, -1], [1, np.nan], [[1, 2]], "ab", None])
def test_bad_weights(weights):
    with pytest.raises(InputError, match="The weights must be"):
        round_weights(weights, 3)
