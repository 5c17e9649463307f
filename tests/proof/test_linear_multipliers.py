"""Cells on a disc, whose optimal quadratic design has a sensitivity of 1 on the whole circle."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import jaxdesign as jd
from jaxdesign.algebra import bernstein
from jaxdesign.files import saved_proofs
from jaxdesign.geometry.slices import Cells
from jaxdesign.proof import tree
from jaxdesign.proof.cells import LEAF
from jaxdesign.proof.tightening import inherited
from tests.proof.test_subdivision import divided
from tests.rigorous.test_rigorous_designs import failures

DISC = jd.Space(["x", "y"], ["x^2 + y^2 <= 1"])
# With 5/6 of the weight on the circle, the means of x², x⁴ and x²y² are:
M2, M4, M22 = 5 / 12, 5 / 16, 5 / 48
OPTIMUM = (M2**2 * M22 * (M4 - M22) * (M4 + M22 - 2 * M2**2)) ** (1 / 6)


@pytest.fixture(scope="module")
def design():
    solved = jd.Problem(DISC, 2).solve()
    certificate = divided(jd.Problem(DISC, 2), solved.points)[2].certificate
    return replace(solved, certificate=certificate, upper_bound=certificate.verify())


def test_a_level_boundary_takes_few_cells(design):
    """A constant multiplier leaves the squared width, and would need twenty times as many."""
    assert OPTIMUM <= design.upper_bound <= OPTIMUM * (1 + 1e-6)
    assert (design.certificate.proofs[0].splits == LEAF).sum() < 2000


@pytest.mark.parametrize(
    ("change", "holds"), [(lambda f: f, True), (lambda f: 0, False), (lambda f: f and 5 - f, False)]
)
def test_both_checks_read_the_saved_factors(design, tmp_path, change, holds):
    data = saved_proofs.proof_data(design.certificate.proofs[0])
    assert data["factors"].max() == 4
    design.save(path := tmp_path / "disc.json")
    saved = json.loads(path.read_text())
    saved["certificate"]["proofs"][0]["factors"] = list(map(change, data["factors"].tolist()))
    path.write_text(json.dumps(saved))
    loaded = jd.load(path)
    assert (loaded.certificate.verify() <= OPTIMUM * (1 + 1e-6)) == holds
    assert ("bound" not in failures(loaded)) == holds


def test_a_product_beyond_the_degree_of_the_cells_proves_nothing():
    """A linear model has cells of degree 2, which the circle's equation fills."""
    problem = jd.Problem(DISC, 1)
    solved = problem.solve()
    certificate = divided(problem, solved.points)[2].certificate
    assert certificate.verify() == pytest.approx(0.25 ** (1 / 3), rel=1e-6)
    mu = certificate.proofs[0].multipliers.copy()
    mu.indices += 1
    forged = replace(certificate, proofs=(replace(certificate.proofs[0], multipliers=mu),))
    assert forged.verify() == np.inf
    assert "bound" in failures(replace(solved, certificate=forged))


def test_a_line_multiplies_in_bernstein_form():
    """On [0, 1], t·(1 + 2t) is t + 2t², and (1 − t)(1 + 2t) is 1 + t − 2t²."""
    line = np.array([[1.0, 3.0]])
    assert bernstein.times_line(line, [2], 0, 1).tolist() == [[0, 0.5, 3]]
    assert bernstein.times_line(line, [2], 0, 0).tolist() == [[1, 1.5, 0]]


def test_the_halves_inherit_the_same_multiplier():
    """1 + 6t + 2(1 − t) runs from 3 through 5 to 7."""
    assert inherited(np.array([[[1.0, 6, 2]]]), np.array([0])).tolist() == [
        [[1, 4, 2]],
        [[1, 6, 4]],
    ]


def test_multipliers_that_overflow_prove_nothing():
    """The first three terms sum to −inf at the centre, where the others would bring them back."""
    circles = [f"{k}*(x^2 + y^2) == {k}*1.5" for k in range(1, 8)]
    problem = jd.Problem(jd.Space({"x": (-1, 1), "y": (-1, 1)}, circles), 1)
    certificate = divided(problem, problem.solve().points)[2].certificate
    mu = np.zeros((4 + 14, 5))
    mu[[4, 6, 8], 0], mu[[11, 13, 15, 17], 0] = 0.7e308, 0.6e308
    proof = replace(
        certificate.proofs[0], splits=np.array([LEAF]), multipliers=sp.csr_array(mu.reshape(1, -1))
    )
    forged = replace(certificate, level=certificate.level / 2, proofs=(proof,))
    assert forged.verify() == np.inf


def test_only_a_sliver_that_gained_nothing_changes_its_axis():
    high = np.array([[1, 1e-6], [1, 1e-6], [1, 0.5]])
    cells, levels = Cells(np.zeros(3, int), 0 * high, high), np.array([2.0, 1.5, 2.0])
    judged = tree._Judged(np.arange(3), cells, levels, None, np.ones(3, int), high)
    assert judged.unstuck(np.full(3, 2.0), 1.0).places.tolist() == [0, 1, 1]
