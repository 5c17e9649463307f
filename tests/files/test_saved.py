import json
from dataclasses import replace

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign import load
from jaxdesign.proof.audit import verify
from tests.saved_designs import FILES, changed, document_of, path_of

# The optimal values from theory, but for the moon's, which is from a column-generation search.
VALUES = {
    "arc": 1.5672323141e-6,  # five points in symmetry, from a search in one angle at 40 digits
    "budget": 2.0,  # the largest variance on [0, 3] with a mean of at most 1
    "half_line": (4 / 27) ** (1 / 3) / 36,  # a quadratic on a range of half-width 1/6
    "interval": 15 / 32,  # the weights 1/4, 1/2, 1/4 give a mean variance of 32/15
    "levels": 2500 ** (1 / 3),  # the corners: the variances are 1 and 50²
    "mixture": 100**2 / 3,
    "moon": 0.06476699523,
    "simplex": 1 / 5,
    "sphere": 27 ** (-1 / 4),
    # Version 2.
    "additive": (4 / 27) ** (1 / 5),  # even shares of the labels, times the best design on a line
    "circle": 2 ** (-2 / 7),  # the variances are 1/2 on the circle, and 1 on the four ranges
    "disc": 0.25 ** (1 / 4),
    "faces": 4 ** (-4 / 5),  # a quarter on 0 and on each of three ends, the labels in balance
    "table": 4 ** (2 / 3) / 3,  # three points of a square, whose determinant is 4
    # Version 3.
    "triangle": 1 / 24,  # the lattice of degree 2, on which the model's determinant is 4⁻³
    "hollow": 0.55228935342,  # from a search over the one weight that its four corners leave free
    "linear_multipliers": 1 / 3,  # in x² and y², a plane on the corners of a unit triangle
}


def test_every_stored_file_is_listed():
    assert {path.stem for path in FILES} == VALUES.keys()


@pytest.mark.parametrize("name", VALUES)
def test_every_version_is_read_and_verified(name):
    design = load(path_of(name))
    assert design.status == "optimal"
    assert design.value == pytest.approx(VALUES[name], rel=1e-7)
    assert design.sensitivity(design.points) == pytest.approx(1.0, abs=1e-5)
    assert [check for check in verify(design) if not check.passed] == []


@pytest.mark.parametrize("name", VALUES)
def test_saving_what_was_loaded_changes_no_bit(name, tmp_path):
    load(path_of(name)).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == document_of(name)


def test_a_solved_design_comes_back_whole(tmp_path):
    space = jd.Space({"x": ("-a", "a")}, parameters={"a": 1})
    design = jd.optimal_design(space, 2, parameters={"a": 3}, tol=1e-5)
    design.save(tmp_path / "design.json")
    loaded = load(tmp_path / "design.json")
    assert loaded.points[:, 0] == pytest.approx([-3, 0, 3])
    for name in ("points", "weights", "value", "upper_bound", "information_matrix"):
        assert np.array_equal(getattr(loaded, name), getattr(design, name))
    assert (loaded.report, loaded.tol, str(loaded)) == (design.report, 1e-5, str(design))
    assert loaded.certificate.verify() == pytest.approx(design.upper_bound, rel=1e-12)


def test_a_design_without_a_bound_comes_back_without_one(tmp_path):
    design = load(path_of("moon"))
    unproved = replace(design.certificate, proofs=())
    bare = replace(design, upper_bound=np.inf, status="uncertified", certificate=unproved)
    bare.save(tmp_path / "bare.json")
    loaded = load(tmp_path / "bare.json")
    assert loaded.upper_bound == loaded.certificate.verify() == np.inf
    assert all(check.passed for check in verify(loaded))


def test_a_later_release_may_add_to_the_report(tmp_path):
    path = changed("moon", {"report.new": [1]}, tmp_path)
    assert load(path).report == load(path_of("moon")).report


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("version", 4, "Install a newer"),
        ("version", True, "version must be an integer"),
        ("format", "other", "not a saved design"),
        ("extra", 1, "Unknown key 'extra'"),
        ("design.points", [], "at least one point"),
        ("design.points.0", [0.0], r"points\[0\] must be a list of 2"),
        ("design.points.0.0", "0.1", r"points\[0\]"),
        ("design.points.0.0", float("nan"), "NaN"),
        ("design.weights.0", True, "design.weights"),
        ("design.weights.0", 10**400, "design.weights"),
        ("design.upper_bound", 0, "must be positive"),
        ("design.status", "failed", "'optimal' or 'uncertified'"),
        ("design.tol", 1, "between 0 and 1"),
        ("problem.model", 10**6, "limit"),
        ("problem.criterion", 2, "q <= 1"),
        ("problem.solved_at", {}, "lacks the key 'r'"),
        ("problem.parts.0.constraints.0", "__import__('os') >= 0", "stored problem is damaged"),
        ("certificate.uniform_moments", np.eye(6).tolist(), "null for the D criterion"),
        ("certificate.weight", [[1.0]], "6 rows"),
        ("certificate.multipliers", [1.0], "list of 0"),
        ("certificate.boxes.0.part", 1, "below 1"),
        ("certificate.boxes.0.low.0", 5.0, "low <= high"),
        ("certificate.basis.linear", [[1.0] * 9] * 2, "steps"),
        ("certificate.basis.steps", [[]] * 1000, "limit"),
        ("certificate.proofs.0.nodes", [[0.0, 0.0]] * 5000, "points"),
        ("certificate.proofs.0.terms.0.gram", [[1.0]], "Gram matrix of size"),
        ("certificate.proofs.0.terms.1.factors", [-1], "at least 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(place, value, message, tmp_path):
    with pytest.raises(jd.InputError, match=message):
        load(changed("moon", {place: value}, tmp_path))


@pytest.mark.parametrize(
    "content",
    [b"", b"[]", b"\x80\x04\x00\x01K", b"[" * 100_000, b'{"format": 1, "format": 2}', b"9" * 10**5],
    ids=["empty", "list", "binary", "deep", "repeated", "long"],
)
def test_other_files_are_refused_by_name(content, tmp_path):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(jd.InputError, match=r"other\.json"):
        load(tmp_path / "other.json")


def test_a_file_cut_short_is_refused(tmp_path):
    content = path_of("budget").read_bytes().rstrip()
    for end in range(1, len(content), 97):
        (tmp_path / "cut.json").write_bytes(content[:end])
        with pytest.raises(jd.InputError, match="damaged"):
            load(tmp_path / "cut.json")


def places(value, prefix=""):
    """The dotted place of every entry, with the first item standing for its list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:1]:
            yield f"{prefix}{key}"
            yield from places(value[key], f"{prefix}{key}.")


@pytest.mark.parametrize("name", ["budget", "circle"])
@pytest.mark.parametrize("value", ["?", [[[]]], -1e308])
def test_nonsense_anywhere_is_refused_or_fails_a_check(name, value, tmp_path):
    document = document_of(name)
    # The report claims nothing, and any number in place of the regressor 1 leaves the claims true.
    del document["report"], document["problem"]["model"]
    if name == "circle":  # Its first Gram matrix is 0, as the semidefinite part of −1e308 is.
        del document["certificate"]["proofs"][0]["terms"][0]["gram"]
    for place in places(document):
        try:
            design = load(changed(name, {place: value}, tmp_path))
        except jd.InputError:
            continue
        assert not all(check.passed for check in verify(design)), place
