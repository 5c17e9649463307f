"""The two kernels of a subdivision, against their definitions and against another LP solver."""

from functools import reduce

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import linprog
from scipy.stats import binom

from jaxdesign.algebra import bernstein
from jaxdesign.proof.minimax import minimax


def bernstein_basis(shares, degrees):
    lines = (binom.pmf(np.arange(d + 1), d, t) for t, d in zip(shares, degrees, strict=True))
    return reduce(np.multiply.outer, lines).ravel()


@pytest.mark.parametrize(
    ("own", "degrees"), [((30,), (30,)), ((2, 0, 3), (4, 1, 6)), ((4,) * 4,) * 2]
)
def test_the_coefficients_on_a_box_are_those_of_the_polynomial_rounded_up(own, degrees):
    rng, k = np.random.default_rng(0), len(own)
    coefficients = rng.normal(size=[d + 1 for d in own])

    def polynomial(point):
        lines = (chebvander(x, d)[0] for x, d in zip(point, own, strict=True))
        return (reduce(np.multiply.outer, lines) * coefficients).sum()

    values = np.array([[polynomial(point) for point in bernstein.grid(own)]])
    stack = bernstein.Interpolants.of(values, np.zeros(1), own, 4.0)
    low = rng.uniform(-1, 0.8, (5, k))
    high = low + rng.uniform(0, 0.2, (5, k)) * (rng.random((5, k)) < 0.8)  # Some axes are flat.
    found = stack.above(np.zeros(5, int), list(map(bernstein.table, low.T, high.T, degrees)))
    for row, t in enumerate(rng.random((5, k))):
        excess = found[row] @ bernstein_basis(t, degrees) - polynomial(
            low[row] + t * (high - low)[row]
        )
        assert 0 < excess < 1e-8


def test_the_excess_is_laid_on_the_axis_that_is_curved():
    """1 − (2t − 1)² has the coefficients 0, 2, 0 and the value 1 in the middle."""
    coefficients = np.add.outer([0.0, 0.5, 1.0], [0.0, 2.0, 0.0]).reshape(1, -1)
    centre, excess = bernstein.excess(coefficients, (2, 2), np.array([[7]]), np.ones((1, 1)))
    assert centre[0].tolist() == [1.0, 0.5]
    assert excess[0, 0] == 0 and excess[0, 1] >= 1


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_multipliers_reach_any_goal_that_a_linear_program_does(count):
    rng = np.random.default_rng(count)
    p, g = rng.normal(size=(12, 40)), rng.normal(size=(12, count, 40))
    for row in range(len(p)):
        cost, ranges = np.eye(count + 1)[0], [(None, None)] + [(0, None)] * count
        least = linprog(cost, np.c_[-np.ones(40), g[row].T], -p[row], bounds=ranges).fun
        found = minimax(p[row, None], g[row, None], np.eye(40), np.zeros((1, count)), least + 1e-7)
        assert (found.multipliers >= 0).all()
        assert found.levels[0] == pytest.approx((p[row] + found.multipliers[0] @ g[row]).max())
        assert found.levels[0] <= least + 1e-7


def test_two_constraints_that_no_point_meets_together_empty_a_cell():
    t = np.linspace(0, 1, 5)
    found = minimax(
        np.full((1, 5), 100.0), np.array([[t - 0.6, 0.4 - t]]), np.eye(5), np.zeros((1, 2)), 1.0
    )
    assert found.levels[0] <= 1
