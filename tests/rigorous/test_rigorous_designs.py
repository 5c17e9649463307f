"""Whole designs: true claims are proved, and false ones are not, whatever their hints say."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.cli import main
from tests.saved_designs import FILES, RIGOROUS, changed, path_of, plus, times

UNCOVERED = {
    "interval": "I criterion",
    "singular": "is singular",
    "forced": "only the inequalities pin",
    "rounded_levels": "only up to the rounding",
}
COVERED = [path.stem for path in FILES + RIGOROUS if path.stem not in UNCOVERED]
PROOF = "certificate.proofs.0"


def failures(design):
    return {c.name: c.detail for c in design.audit(rigorous=True) if not c.passed}


@pytest.mark.parametrize("name", COVERED)
def test_a_true_claim_is_proved(name):
    assert failures(jd.load(path_of(name))) == {}


@pytest.mark.parametrize("name", COVERED)
def test_a_bound_below_the_designs_own_value_is_rejected(name):
    design = jd.load(path_of(name))
    for share in (1 - 1e-5, (1 - 1e-9) * design.efficiency_bound):
        lowered = replace(design, upper_bound=share * design.upper_bound)
        certificate = replace(design.certificate, level=share * design.certificate.level)
        assert "bound" in failures(lowered)
        assert "bound" in failures(replace(lowered, certificate=certificate))


def test_the_false_certificate_of_an_earlier_release_is_rejected():
    """Equal weights on x = 0, 1/2 and 1 give det M = (1/4)² / 27, which is above its bound."""
    design = jd.load(path_of("rounded_line"))
    assert design.status == "optimal" and design.upper_bound < (1 / 16 / 27) ** (1 / 3)
    assert failures(design).keys() == {"bound"}


def test_a_level_that_an_earlier_release_lost_to_rounding_is_tried():
    assert "at [0.2000" in failures(jd.load(path_of("lost_level")))["bound"]


@pytest.mark.parametrize("name", UNCOVERED)
def test_what_is_not_covered_says_why(name):
    with pytest.raises(jd.DesignError, match=f"does not cover.*{UNCOVERED[name]}"):
        jd.load(path_of(name)).audit(rigorous=True)


CHANGES = [
    ("moon", "design.points.0", [0.3, 0.0], "points"),
    ("sphere", "design.points.0", times(1 + 1e-7), "points"),
    ("viviani", "design.points.0.2", plus(1e-6), "points"),
    ("levels", "design.points.0.0", 0.5, "points"),
    ("table", "design.points.0.1", 0.123, "points"),
    ("moon", "design.weights.0", times(1.001), "weights"),
    ("moon", "design.weights", plus([0.2, -0.2, 0, 0, 0, 0]), "weights"),
    ("moon", "design.weights", plus([0.01, -0.01, 0, 0, 0, 0]), "status"),
    ("moon", "design.points", lambda points: [points[1], *points[1:]], "value"),
    ("moon", "design.value", times(1 + 1e-8), "value"),
    ("square", "design.value", times(1 + 1e-8), "value"),
    ("wynn", "design.value", times(1 + 1e-8), "value"),
    ("moon", "design.upper_bound", times(1.01), "status"),
    ("moon", "design.upper_bound", None, "status"),
    ("moon", "design.tol", 1e-13, "status"),
    ("budget", "design.weights", lambda weights: weights[::-1], "moments"),
    ("means", "problem.moments.1.low", "0.29", "moments"),
    # A larger space, or fewer conditions on the design, under the same proof.
    ("moon", "problem.parts.0.constraints.0", "(x + 0.2)^2 + y^2 <= 0.3600001", "bound"),
    ("moon", "problem.parts.0.constraints", lambda texts: texts[:1], "bound"),
    ("moon", "problem.solved_at.r", 0.9, "points"),
    ("sphere", "problem.parts.0.constraints.0", "x^2 + y^2 + z^2 >= 1", "bound"),
    ("viviani", "problem.parts.0.constraints", lambda texts: texts[:1], "bound"),
    ("circle", "problem.parts.0.constraints.-1", "x^2 + y^2 == 1.00001", "bound"),
    ("levels", "problem.parts.0.levels.x", [-1.0, 0.0, 1.0, 2.0], "bound"),
    ("tied_levels", "problem.parts.0.levels.x", [0.0, 1.0, 2.0, 2.4], "bound"),
    ("empty_part", "problem.parts.0.constraints.-1", "x1 + x2 >= 1.99", "bound"),
    ("budget", "problem.moments.0.high", "1.4", "bound"),
    ("moon", "problem.model", 1, "bound"),
    ("square", "problem.criterion", "D", "bound"),
    # Hints that no longer prove the claim.
    ("moon", "certificate.weight.1.2", plus(0.01), "bound"),
    ("moon", "certificate.weight", times(0.0), "bound"),
    ("moon", "certificate.basis.steps.0.0.0", plus(0.1), "bound"),
    ("moon", "certificate.basis.steps.0", times(0.0), "bound"),
    ("moon", "certificate.boxes.0.high.0", plus(0.1), "bound"),
    ("moon", "certificate.proofs", [], "bound"),
    ("moon", f"{PROOF}.terms", lambda terms: terms[:1], "bound"),
    ("moon", f"{PROOF}.terms.1.gram", times(-1.0), "bound"),
    ("moon", f"{PROOF}.terms.1.gram", times(1e300), "bound"),
    ("moon", f"{PROOF}.terms.1.factors", [99], "bound"),
    ("moon", f"{PROOF}.basis.linear", times(1.1), "bound"),
    ("moon", PROOF, lambda proof: proof | {"terms": proof["terms"][:1] * 2}, "bound"),
    ("budget", "certificate.multipliers", times(0.0), "bound"),
    ("additive", PROOF, {"form": "list"}, "bound"),
    ("additive", f"{PROOF}.terms.1.gram", times(1.1), "bound"),
    ("circle", f"{PROOF}.equalities", [], "bound"),
    ("circle", f"{PROOF}.equalities.0.equality", 1, "bound"),
    ("disc", "certificate.proofs.1.terms.1.gram", times(0.9), "bound"),
    ("cells_cut", f"{PROOF}.multipliers", times(0.0), "bound"),
    ("cells_cut", f"{PROOF}.axes", lambda axes: axes[::-1], "bound"),
    ("cells_cut", f"{PROOF}.axes", [0, 1, 1], "bound"),
    ("cells_cut", f"{PROOF}.splits", lambda splits: [*splits[1:], 0], "bound"),
    ("cells_cut", "problem.parts.0.constraints.3", "x1*x2 <= 0.2201", "bound"),
    ("cells_cut", "problem.parts.0.constraints.2", "-1 <= x3 <= 1.0001", "bound"),
    ("cells_arc", "problem.parts.0.constraints.0", "x^2 + y^2 <= 1.001", "bound"),
    ("cells_levels", "problem.parts.0.levels.x", [0.0, 0.1, 0.25, 0.5], "bound"),
    ("cells_steps", "problem.parts.0.constraints.1", "x + 2*y <= 2.001", "bound"),
    ("faces", "certificate.proofs", lambda proofs: proofs[:2], "bound"),
    ("faces", "certificate.boxes.0.high.1", 0.5, "bound"),
]


@pytest.mark.parametrize(
    ("name", "place", "change", "check"), CHANGES, ids=[f"{c[0]}-{c[1]}" for c in CHANGES]
)
def test_a_change_fails_the_check_that_it_falsifies(name, place, change, check, tmp_path):
    assert check in failures(jd.load(changed(name, {place: change}, tmp_path)))


@pytest.mark.parametrize(
    ("name", "wider"), [("levels", "0 <= weight <= 100.0000001"), ("additive", "-1 <= x <= 1.5")]
)
def test_a_stored_box_is_not_trusted(name, wider, tmp_path):
    """The product of a range's two ends is also the factor 3, which the box supplies."""

    def by_box(terms):
        return [term | {"factors": [3]} if term["factors"] == [0, 1] else term for term in terms]

    changes = {f"{PROOF}.terms": by_box}
    assert failures(jd.load(changed(name, changes, tmp_path))) == {}
    changes["problem.parts.0.constraints.0"] = wider
    assert "outside a stored box" in failures(jd.load(changed(name, changes, tmp_path)))["bound"]


def test_the_sign_of_a_multiplier_of_a_mean_is_not_trusted(tmp_path):
    """With the mean at least 1 instead, the old identity holds with the opposite multiplier."""
    changes = {
        "problem.moments.0": {"polynomial": "θ", "low": "1", "high": None},
        "certificate.multipliers": times(-1.0),
    }
    assert "bound" in failures(jd.load(changed("budget", changes, tmp_path)))


def test_the_sign_of_a_cells_multiplier_is_not_trusted(tmp_path):
    """An equality counts as +h and as -h, so the sums are the same with the other one and -μ."""

    def swapped(proof):
        own, mu = np.array(proof["constraints"]), np.array(proof["multipliers"])
        numbers, signed = np.where(own, 3 - own, 0), np.where(own, -mu, mu)
        return proof | {"constraints": numbers.tolist(), "multipliers": signed.tolist()}

    assert "bound" in failures(jd.load(changed("cells_arc", {PROOF: swapped}, tmp_path)))


def test_an_identity_that_holds_with_an_indefinite_gram_matrix_is_rejected():
    design = jd.load(path_of("moon"))
    c, share = design.certificate, 1 - 1e-5
    first = c.proofs[0].grams[0].copy()
    first[0, 0] -= (1 - share) * c.level
    proof = replace(c.proofs[0], grams=(first, *c.proofs[0].grams[1:]))
    c = replace(c, level=share * c.level, proofs=(proof,))
    false = replace(design, upper_bound=share * design.upper_bound, certificate=c)
    assert "not positive definite" in failures(false)["bound"]


def test_a_looser_claim_is_still_proved():
    design = jd.load(path_of("moon"))
    for bound in (2 * design.upper_bound, np.inf):
        assert failures(replace(design, upper_bound=bound, status="uncertified")) == {}


def test_a_rounded_constant_is_mentioned():
    for name, mentioned in (("wynn", True), ("moon", False)):
        details = {c.name: c.detail for c in jd.load(path_of(name)).audit(rigorous=True)}
        assert ("40 digits" in details["bound"]) == mentioned


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [("moon", 0, "Proved: the"), ("rounded_line", 1, "Not proved."), ("interval", 2, "not cover")],
)
def test_the_command_ends_with_the_status_of_the_outcome(name, status, words, capsys):
    assert main(["verify", str(path_of(name)), "--rigorous"]) == status
    assert words in "".join(capsys.readouterr())


def test_an_uncertified_design_is_not_proved_optimal(tmp_path, capsys):
    path = changed("moon", {"design.status": "uncertified"}, tmp_path)
    assert main(["verify", str(path), "--rigorous", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["verified"]


@pytest.mark.parametrize(("last", "is_inside"), [(0.0, True), (6e-14, True), (-1e-6, False)])
def test_a_support_that_is_flat_along_an_axis_is_placed_on_its_face(last, is_inside):
    """As for a singular optimum. No row sums to 1 exactly, and no fraction is near one."""
    parts = [f"{name} >= 0" for name in "wxyz"]
    space = jd.Space(list("wxyz"), [*parts, "w + x + y + z == 1"])
    design = jd.Problem(space, list("wxyz")).solve()
    shares = np.pi / np.array([7, 11, 13, 17])
    points = np.c_[shares, 1 - shares - last, np.zeros(4), np.full(4, last)]
    on_face = replace(design, points=points, weights=np.full(4, 0.25))
    assert ("points" not in failures(on_face)) == is_inside
