"""Each criterion's derivatives against differences, and its polar function against its value."""

import numpy as np
import pytest

from jaxdesign.criteria.determinant import Determinant
from jaxdesign.criteria.least import LeastEigenvalue
from jaxdesign.criteria.power import Power

RNG = np.random.default_rng(0)
FACTOR = RNG.normal(size=(4, 4)) / 4
SMOOTH = {
    "D": Determinant(0.3),
    **{f"q={q}": Power(q, FACTOR, 0.3) for q in (-5.0, -1.0, -0.2, 0.5, 1.0)},
    "c": Power(-1.0, FACTOR[:, :1], 0.0),
    "Ds": Power(0.0, FACTOR[:, :2], 0.0),
}
EVERY = {**SMOOTH, "E": LeastEigenvalue(FACTOR, 0.3)}


def root(matrix):
    return np.linalg.cholesky(matrix).T


def random_matrix(rng):
    rows = rng.normal(size=(7, 4))
    return rows.T @ rows / 7


@pytest.mark.parametrize("name", EVERY)
def test_the_expansion_matches_central_differences(name):
    rng, criterion, h = np.random.default_rng(1), EVERY[name], 1e-4
    matrix, change = random_matrix(rng), random_matrix(rng) - random_matrix(rng)
    smoothing = 5.0 if name == "E" else 0.0
    low, at, high = (criterion.expand(root(matrix + t * change), smoothing) for t in (-h, 0, h))
    delta = at.frame.T @ change @ at.frame
    second = at.sign * (at.coupling * delta).sum() ** 2 - (at.curvature * delta**2).sum()
    assert at.shares @ delta.diagonal() == pytest.approx((high.value - low.value) / (2 * h), 1e-5)
    assert second == pytest.approx((high.value - 2 * at.value + low.value) / h**2, 1e-4)


@pytest.mark.parametrize("name", EVERY)
def test_the_polar_function_bounds_the_value(name):
    rng, criterion = np.random.default_rng(2), EVERY[name]
    for _ in range(50):
        matrix, weight = random_matrix(rng), random_matrix(rng)
        bound = np.log((matrix * weight).sum()) - criterion.log_polar(weight)
        assert criterion.log_value(root(matrix)) <= bound


@pytest.mark.parametrize("name", SMOOTH)
def test_the_bound_is_tight_at_the_gradient(name):
    criterion, rows = SMOOTH[name], root(random_matrix(np.random.default_rng(3)))
    gradient = criterion.expand(rows, 0.0).root
    assert -criterion.log_polar(gradient @ gradient.T) == pytest.approx(criterion.log_value(rows))


@pytest.mark.parametrize(
    ("weak", "miss", "fragile"), [(1e-7, 1e-10, True), (1e-7, 0.0, False), (1e-2, 1e-10, False)]
)
def test_a_value_that_hangs_on_the_basis_is_fragile(weak, miss, fragile):
    """Adding the third term to the second is the same model, with the variance 1 + (miss/weak)²."""
    rows, c = np.array([[1.0, 0, 0], [0, weak, 0]]), np.array([[1.0], [0], [miss]])
    shear = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 1]])
    plain, sheared = Power(-1.0, c, 0.0), Power(-1.0, shear.T @ c, 0.0)
    change = plain.log_value(rows) - sheared.log_value(rows @ shear)
    assert change == pytest.approx((miss / weak) ** 2, abs=1e-11)
    assert plain.is_fragile(rows) == fragile
