"""The algebra of the sparse form, against plain evaluation at points of the piece."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.algebra.series import Series
from jaxdesign.geometry.cloud import sample
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.quotient import Quotient
from jaxdesign.proof.certificate import least_bound
from jaxdesign.proof.coefficients import SparseProof, Square
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy

LABELS = jd.Categories("a", "b", "c", "d")
SPACES = {
    "box": jd.Space({"x": (3, 7), "y": (-1, 1), "z": (0, 1e-3)}),
    "levels": jd.Space({"x": jd.Levels(0, 1), "y": jd.Levels(1, 2, 7), "z": jd.Levels(range(20))}),
    "mixture": jd.Space.mixture({"x": (0.1, 0.6), "y": None, "z": None}),
    "tied levels": jd.Space({"x": jd.Levels(0, 1, 3), "y": (0, 9), "z": (0, 4)}, ["y == x + z"]),
    "faces": jd.Space({"x": (-1, 2), "y": (0, 1), "z": (0, 1)}).at_most(2),
    "labels": jd.Space({"x": LABELS, "y": (0, 1), "z": (0, 1)}).without(
        {"x": ["b"], "y": (0.5, 2)}
    ),
}


def hierarchy(name):
    return SparseHierarchy(jd.Problem(SPACES[name], 2)._source(None), np.random.default_rng(0))


def values(quotient, series, z):
    return (series.coefficients @ quotient.values(series.elements, z).T).T


@pytest.mark.parametrize("name", SPACES)
def test_products_on_a_piece_have_the_values_of_their_factors(name):
    instance, rng = hierarchy(name).instance, np.random.default_rng(1)
    basis, domain = instance.regressors.basis, instance.domain
    i, j = rng.integers(len(basis.orders), size=(2, 200))
    for piece in domain.pieces:
        quotient, z = Quotient(piece, domain.frame, basis.labels), sample(domain, piece, 40, rng)
        own, direct = quotient.reduced(Series.of_elements(basis.orders)), basis(z)
        products = quotient.ring.times(own, i, own, j)
        np.testing.assert_allclose(
            values(quotient, products, z), direct[:, i] * direct[:, j], atol=1e-11
        )
        assert (
            np.abs(quotient.values(products.elements, z))
            <= quotient.sizes(products.elements) + 1e-12
        ).all()


@pytest.mark.parametrize("name", SPACES)
def test_any_numbers_prove_only_a_level_that_holds(name):
    survey, rng = hierarchy(name), np.random.default_rng(2)
    instance, p = survey.instance, len(survey.instance.regressors)
    plans = survey._plan(instance.least_order)
    for scale in (0.0, 0.01, 1.0):
        root, proofs = rng.normal(size=(p, p)), []
        for plan in plans:
            squares = (
                Square(
                    next(iter(plan.orbits[b.orbit].images)),
                    b.rows,
                    scale * rng.normal(size=b.rows.shape * 2),
                )
                for b in plan.blocks
            )
            proofs.append(SparseProof(plan.basis, tuple(squares)))
        level = least_bound(instance, root @ root.T, np.zeros(0), proofs).certificate.level
        heights = Christoffel(root, np.zeros(0))(instance, np.concatenate(survey.clouds))
        assert heights.max() <= level < np.inf


def test_slopes_match_differences():
    regressors = hierarchy("labels").instance.regressors
    z, step = np.array([[1.0, 0.3, -0.6], [-1.0, -0.8, 0.1]]), 1e-6 * np.eye(3)[1:]
    differences = [(regressors.basis(z + h) - regressors.basis(z - h)) / 2e-6 for h in step]
    slopes = regressors.slopes(regressors.basis(z))
    np.testing.assert_allclose(slopes[:, 1:], np.stack(differences, axis=1), atol=1e-8)
    assert not slopes[:, 0].any()
