"""A criterion defined here, outside the package, is solved, saved, batched and differentiated."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.criteria.base import Criterion, Expansion
from jaxdesign.criteria.choice import Choice
from jaxdesign.pytree import pytree


@pytree
@dataclass(frozen=True)
class Pivots(Criterion):
    """Läuter's criterion: a geometric mean of the information on each term, given those before."""

    shares: Any
    to_user: Any

    def local(self, root, xp=np):
        own, index = xp.linalg.qr(root @ self.to_user.T, mode="r"), np.arange(len(root))
        value = self.shares @ xp.log(own.diagonal() ** 2)
        curvature = xp.asarray(self.shares)[np.maximum(index[:, None], index)]
        frame = self.to_user.T @ xp.linalg.inv(own)
        return Expansion(value, frame, self.shares, curvature, 0 * curvature, 0.0)

    def log_polar(self, dual):
        inverse = self.to_user @ np.linalg.inv(dual) @ self.to_user.T
        return -self.shares @ np.log(self.shares * np.linalg.cholesky(inverse).diagonal() ** 2)

    def turned(self, whitening, xp=np):
        return replace(self, to_user=self.to_user @ xp.linalg.inv(whitening).T)


class Lauter(Choice):
    name = "Lauter"

    def __init__(self, shares):
        self.shares = np.array(shares)

    def bind(self, units):
        return Pivots(self.shares, units.to_user)

    def to_data(self):
        return {self.name: self.shares.tolist()}


# On -a, 0, a with the weight m at the ends, the pivots are 1, m a² and m (1 - m) a⁴.
ENDS = 0.8 / 1.3
SPACE = jd.Space({"x": ("-a", "a")}, parameters={"a": 1.0})
PROBLEM = jd.Problem(SPACE, 2, Lauter([0.2, 0.3, 0.5]))


def optimum(a):
    return ENDS**0.8 * (1 - ENDS) ** 0.5 * a**2.6


def test_it_is_solved_and_its_saved_proof_holds(tmp_path):
    design = PROBLEM.solve()
    assert (design.status, design.value) == ("optimal", pytest.approx(optimum(1.0), 1e-9))
    np.testing.assert_allclose(design.weights, [ENDS / 2, 1 - ENDS, ENDS / 2], atol=1e-7)
    design.save(tmp_path / "design.json")
    assert all(check.passed for check in jd.load(tmp_path / "design.json").audit())


@pytest.mark.usefixtures("quick_compiles")
def test_it_is_batched():
    sizes = np.linspace(1.0, 1.5, 9)
    designs = PROBLEM.solve_batch({"a": sizes})
    assert [design.report.recovery for design in designs].count("continuation") == 8
    np.testing.assert_allclose([design.value for design in designs], optimum(sizes), rtol=1e-9)


@pytest.mark.usefixtures("x64", "quick_compiles")
def test_it_is_differentiated():
    relaxed, follow = PROBLEM.relaxation(delta=1), PROBLEM.design_function()
    slope = jax.grad(lambda a: relaxed({"a": a}).value)(1.2)
    assert slope == pytest.approx(2.6 * optimum(1.2) / 1.2, 1e-6)
    moves = jax.jacfwd(lambda a: follow({"a": a})[0])(1.2)
    np.testing.assert_allclose(moves[:, 0], [-1, 0, 1], atol=1e-7)
