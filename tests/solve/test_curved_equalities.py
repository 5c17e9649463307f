"""Crossings and nearly flat arcs, where rounding looks like a direction of the space."""

from pathlib import Path

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.criteria.choice import Choice
from jaxdesign.geometry.cloud import sample
from jaxdesign.geometry.domain import Domain
from jaxdesign.model.instance import Source
from jaxdesign.model.survey import draw
from jaxdesign.proof.certificate import rebuild

SQUARE = {"x": (0, 1), "y": (0, 1)}
DESIGNS = Path(__file__).parent / "designs"


@pytest.mark.parametrize("slope", [1, 2])
def test_a_branch_that_only_touches_the_space_adds_no_points(slope):
    domain = Domain.build(jd.Space(SQUARE, [f"x^2 == {slope**2}*y^2"]), {})
    x, y = domain.frame.outward(sample(domain, domain.pieces[0], 200, np.random.default_rng(0))).T
    assert x.min() < 1e-12 and np.abs(x - slope * y).max() < 1e-10


def test_nor_does_it_add_terms_and_the_bound_is_finite():
    space = jd.Space(SQUARE, ["x^2 == y^2"])
    with pytest.warns(jd.UncertifiedWarning):
        design = jd.optimal_design(space, 1, delta=0)
    assert design.terms == ("1", "x")
    assert design.points == pytest.approx(np.array([[0, 0], [1, 1]]), abs=1e-10)
    assert design.value == pytest.approx(0.5) and design.upper_bound < np.inf
    assert all(check.passed for check in design.audit())


def test_a_nearly_flat_arc_of_a_cubic_has_nine_polynomials_of_degree_three():
    space = jd.Space(SQUARE, ["y^2 == x^2 + x^3"])
    statement = jd.Problem(space, 3)._statement
    source = Source.of(statement, Choice.read("D", statement), {})
    instance, _ = draw(source, np.random.default_rng(0))
    assert np.bincount(instance.regressors.basis.degrees).tolist() == [1, 2, 3, 3]


@pytest.mark.parametrize("name", ["arc_basis", "arc_nodes"])
def test_nodes_that_only_rounding_tells_apart_prove_nothing(name):
    """On y = x·√(1 + x), one basis has a polynomial too many, and one is steep across the arc."""
    certificate = jd.load(DESIGNS / f"{name}.json").certificate
    x = np.linspace(0, 0.75, 200)
    b = certificate.basis(rebuild(certificate).domain.frame.inward(np.c_[x, x * np.sqrt(1 + x)]))
    assert ((b @ certificate.dual) * b).sum(axis=1).max() > 1.005 * certificate.level
    assert certificate.verify() == np.inf
