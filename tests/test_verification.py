from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jaxdesign import load
from jaxdesign.cli import main
from jaxdesign.geometry.piece import Piece
from jaxdesign.proof.audit import verify
from tests.saved_designs import changed, path_of, plus, times


def failures(design):
    return {check.name for check in verify(design) if not check.passed}


PROOF = "certificate.proofs.0"
CHANGES = [
    ("moon", "design.points.0", [0.3, 0.0], "points"),
    ("moon", "design.points.0", times(0.99), "value"),
    ("moon", "design.weights.0", times(1.001), "weights"),
    ("moon", "design.weights", plus([0.01, -0.01, 0, 0, 0, 0]), "value"),
    ("moon", "design.weights", plus([0.2, -0.2, 0, 0, 0, 0]), "weights"),
    ("moon", "design.value", times(1 + 1e-8), "value"),
    ("moon", "design.upper_bound", times(1 - 1e-8), "bound"),
    ("moon", "design.upper_bound", times(1.01), "status"),
    ("moon", "design.upper_bound", None, "status"),
    ("moon", "design.tol", 1e-13, "status"),
    ("moon", "problem.parts.0.constraints.0", "(x + 0.2)^2 + y^2 <= 0.37", "bound"),
    ("moon", "problem.parts.0.constraints", lambda texts: texts[:1], "bound"),
    ("moon", "problem.solved_at.r", 0.9, "points"),
    ("moon", "problem.model", 1, "value"),
    ("moon", "problem.model", 3, "bound"),
    ("moon", "problem.criterion", "A", "value"),
    ("moon", "certificate.level", times(1 - 1e-5), "bound"),
    ("moon", "certificate.weight", times(1.001), "bound"),
    ("moon", "certificate.basis.steps.0.0.0", plus(0.1), "bound"),
    ("moon", "certificate.boxes.0.high.0", plus(0.1), "bound"),
    ("moon", "certificate.boxes.0.high.0", 1e3, "model"),
    ("moon", "certificate.proofs", [], "bound"),
    ("moon", f"{PROOF}.terms.0.gram.0.0", plus(1.0), "bound"),
    ("moon", f"{PROOF}.terms.1.gram", times(1.1), "bound"),
    ("moon", f"{PROOF}.terms.1.factors", [99], "bound"),
    ("moon", f"{PROOF}.basis.linear", times(1.1), "bound"),
    ("moon", f"{PROOF}.nodes", lambda nodes: nodes[1:], "bound"),
    ("moon", f"{PROOF}.nodes", lambda nodes: [nodes[1], *nodes[1:]], "bound"),
    ("sphere", f"{PROOF}.nodes.0", times(1.001), "bound"),
    ("sphere", "problem.parts.0.constraints.0", "x^2 + y^2 + z^2 <= 1", "bound"),
    ("levels", "design.points.0.0", 0.5, "points"),
    ("budget", "design.weights", lambda weights: weights[::-1], "moments"),
    ("budget", "problem.moments.0.high", "1.4", "bound"),
    ("budget", "certificate.multipliers", times(0.0), "bound"),
    ("budget", "certificate.proofs", lambda proofs: proofs[:1], "bound"),
    ("interval", "certificate.uniform_moments.2.2", times(1.0001), "uniform"),
    ("additive", "certificate.level", times(1 - 1e-5), "bound"),
    ("additive", "certificate.weight.1.2", plus(0.01), "bound"),
    ("additive", f"{PROOF}.terms.1.gram", times(1.1), "bound"),
    ("additive", f"{PROOF}.terms.0.factors", [7], "bound"),
    ("additive", PROOF, {"form": "list"}, "bound"),
    ("additive", "problem.parts.0.constraints.0", "-1 <= x <= 1.1", "bound"),
    ("circle", f"{PROOF}.equalities", [], "bound"),
    ("circle", f"{PROOF}.equalities.0.equality", 1, "bound"),
    ("circle", "problem.parts.0.constraints.-1", "x^2 + y^2 == 1.001", "bound"),
    ("disc", "certificate.proofs", lambda proofs: proofs[:1], "bound"),
    ("faces", "certificate.proofs", lambda proofs: proofs[::-1], "bound"),
    ("table", "certificate.level", times(1 - 1e-8), "bound"),
    ("table", "design.points.0.0", 0.5, "points"),
    ("hollow", "certificate.level", times(1 - 1e-5), "bound"),
    ("hollow", "problem.parts.0.constraints.-1", "x + y <= 2.4", "bound"),
    ("hollow", f"{PROOF}.multipliers", times(0.0), "bound"),
    ("hollow", f"{PROOF}.multipliers", times(-1.0), "bound"),
    ("hollow", f"{PROOF}.constraints", plus(9), "bound"),
    ("hollow", f"{PROOF}.splits", lambda splits: splits[::-1], "bound"),
    ("hollow", f"{PROOF}.splits", lambda splits: [*splits, 0], "bound"),
    ("hollow", f"{PROOF}.axes", [1, 0], "bound"),
    ("hollow", f"{PROOF}.nodes", [], "bound"),
    ("triangle", f"{PROOF}.axes", [0, 2], "bound"),
    ("triangle", f"{PROOF}.nodes.0", times(1.001), "bound"),
]


@pytest.mark.parametrize(
    ("name", "place", "change", "check"), CHANGES, ids=[f"{c[0]}-{c[1]}" for c in CHANGES]
)
def test_a_change_fails_the_check_that_it_falsifies(name, place, change, check, tmp_path):
    assert check in failures(load(changed(name, {place: change}, tmp_path)))


def test_uniform_moments_that_flatter_the_value_and_the_bound_alike_are_caught(tmp_path):
    changes = {
        "certificate.uniform_moments": times(0.5),
        "design.value": times(2),
        "design.upper_bound": times(2),
    }
    assert failures(load(changed("interval", changes, tmp_path))) == {"uniform", "model"}


@pytest.mark.parametrize("scale", [0.0, 2e-323])
def test_a_certificate_that_underflows_proves_nothing(scale):
    c = load(path_of("moon")).certificate
    proofs = tuple(replace(p, grams=tuple(scale * gram for gram in p.grams)) for p in c.proofs)
    tiny = replace(c, level=scale * c.level, dual=scale * c.dual, proofs=proofs)
    assert tiny.verify() == np.inf


@pytest.mark.parametrize("scale", [1e15, 1e20])
def test_a_basis_too_skewed_to_fit_the_model_proves_nothing(scale):
    design = load(path_of("moon"))
    c = design.certificate
    undo = np.where(c.basis.degrees == 2, 1 / scale, 1.0)
    basis = c.basis._replace(steps=(scale * c.basis.steps[0],))
    skewed = replace(c, basis=basis, dual=c.dual * np.outer(undo, undo))
    assert skewed.verify() == np.inf
    assert "model" in failures(replace(design, certificate=skewed))


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("rounded_line", "bound"),
        ("lost_level", "bound"),
        ("pinned", "bound"),
        ("shared_face", "uniform"),
    ],
)
def test_the_false_files_of_the_first_release_open_and_fail(name, check, capsys):
    path = Path(__file__).parent / "false" / f"{name}.json"
    assert check in failures(load(path))
    assert main(["verify", str(path)]) == 1


def test_an_inequality_that_nearly_repeats_an_equality_is_evaluated_exactly():
    """On x = y/3 with x >= 0.333333333 y, x runs from 0 to 1/3, so a line has the value 1/6."""
    false = load(Path(__file__).parent / "false" / "cancelled.json")
    assert false.upper_bound < 1 / 6 and false.certificate.verify() == np.inf


def test_nodes_that_the_algebra_undercounts_prove_nothing(monkeypatch):
    """Some of the seven points on the line are taken for all of them, as that release did."""
    design = load(Path(__file__).parent / "false" / "rounded_line.json")
    monkeypatch.setattr(Piece, "dimension", lambda *_: len(design.certificate.proofs[0].nodes))
    assert design.certificate.verify() == np.inf
    monkeypatch.setattr("jaxdesign.proof.nodes._other_points", lambda *_: None)
    assert design.certificate.verify() == pytest.approx(design.upper_bound)


def test_a_certificate_that_lacks_only_room_proves_no_more_than_is_true(tmp_path):
    """The arc's is too tight for floating point. Its value and bound are 2e-8 apart."""
    lower = times(1 - 1e-6)
    design = load(changed("arc", {"design.value": lower, "design.upper_bound": lower}, tmp_path))
    assert design.certificate.verify() > design.upper_bound
    assert "bound" in failures(design)
