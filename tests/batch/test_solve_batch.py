import jax
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.batch import members
from tests.derivatives.spaces import INTERVAL, MOON

pytestmark = pytest.mark.usefixtures("quick_compiles")


def continued(designs):
    return sum(d.report is not None and d.report.recovery == "continuation" for d in designs)


def assert_proved(design):
    assert design.status == "optimal"
    assert design.certificate.verify() == pytest.approx(design.upper_bound, rel=1e-10)


def legendre_value(a):
    """The D value of a quadratic on an interval of half-width a."""
    return (4 / 27) ** (1 / 3) * a**2


@pytest.mark.parametrize(("degree", "count", "high"), [(2, 1024, 0.5), (3, 256, 0.46)])
def test_a_sweep_of_moons_is_certified_and_agrees_with_solve(degree, count, high):
    problem = jd.Problem(MOON, degree)
    radii = np.random.default_rng(0).permutation(np.linspace(0.1, high, count))
    designs = problem.solve_batch({"r": radii})
    assert {design.status for design in designs} == {"optimal"}
    assert continued(designs) >= 0.9 * count
    for r, design in zip(radii[:8], designs, strict=False):
        assert_proved(design)
        assert design.value == pytest.approx(problem.solve({"r": r}).value, rel=1e-6)
        x, y = design.points.T
        assert ((x + 0.2) ** 2 + y**2 <= 0.36 + 1e-12).all()
        assert ((x - 0.6) ** 2 + y**2 >= r**2 - 1e-12).all()


def test_scales_from_a_hundredth_to_a_hundred():
    constraints = ["(x + 0.2*s)^2 + y^2 <= 0.36*s^2", "(x - 0.6*s)^2 + y^2 >= 0.16*s^2"]
    problem = jd.Problem(jd.Space(["x", "y"], constraints, parameters={"s": 1}), 2)
    scales = np.geomspace(0.01, 100, 40)
    designs = problem.solve_batch({"s": scales})
    assert {design.status for design in designs} == {"optimal"}
    assert continued(designs) >= 35
    # det M has the degree 2·(1 + 1 + 2 + 2 + 2) in s, and p = 6.
    expected = problem.solve().value * scales ** (16 / 6)
    np.testing.assert_allclose([design.value for design in designs], expected, rtol=1e-6)


def test_bad_members_fail_alone_with_one_warning_across_windows(monkeypatch, capsys):
    monkeypatch.setattr(members, "_WINDOW", 12)
    widths = np.linspace(1, 2, 24)
    widths[[0, 15]] = -1.0, np.nan
    with pytest.warns(jd.UncertifiedWarning, match="2 failed") as caught:
        designs = jd.Problem(INTERVAL, 2).solve_batch({"a": widths, "c": 5}, progress=True)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "/24" in capsys.readouterr().err
    assert isinstance(designs[0].error, jd.EmptySpaceError)
    assert isinstance(designs[15].error, jd.InputError)
    assert designs[0].status == "failed" and designs[0].points.shape == (0, 1)
    expected = np.where(widths > 0, legendre_value(widths), np.nan)
    np.testing.assert_allclose([design.value for design in designs], expected, rtol=1e-9)
    assert continued(designs) == 20


def test_different_problems_are_grouped_and_keep_their_order(tmp_path):
    widths = np.linspace(1, 3, 10)
    problems = [jd.Problem(jd.Space({"x": (a, 3 * a)}), 2) for a in widths]
    problems.insert(4, jd.Problem(jd.Space({"x": (-1, 1)}), 2, "A"))
    designs = jd.solve_many(problems)
    assert designs.pop(4).value == pytest.approx(3 / 8)
    np.testing.assert_allclose([design.value for design in designs], legendre_value(widths))
    assert continued(designs) == 9
    designs[5].save(tmp_path / "member.json")
    assert_proved(jd.load(tmp_path / "member.json"))


def test_e_designs_are_continued():
    widths = np.linspace(0.8, 1.2, 10)
    designs = jd.Problem(INTERVAL, 2, "E").solve_batch({"a": widths})
    # The least eigenvalue is 1 / ‖c‖², for the coefficients c of 2x²/a² - 1.
    np.testing.assert_allclose([d.value for d in designs], 1 / (1 + 4 / widths**4), rtol=1e-6)
    assert continued(designs) == 9
    assert_proved(designs[-1])


def test_members_on_different_varieties_are_continued():
    ellipse = jd.Space(["x", "y"], ["x^2 + k*x*y + y^2 == 1"], parameters={"k": 0})
    k = np.linspace(0.2, 0.8, 12)
    designs = jd.Problem(ellipse, 1).solve_batch({"k": k})
    # A linear map of the circle, where det M = 1/4.
    np.testing.assert_allclose([d.value for d in designs], (4 - k**2) ** (-1 / 3), rtol=1e-6)
    assert continued(designs) == 11
    assert_proved(designs[-1])


def test_an_empty_batch():
    assert jd.Problem(INTERVAL, 2).solve_batch({"a": []}) == jd.solve_many([]) == []


@pytest.mark.parametrize(
    ("parameters", "devices", "message"),
    [
        ([1, 2], None, "dict"),
        ({"b": [1]}, None, "'b'"),
        ({"a": 1}, None, "single number"),
        ({"a": [1, 2], "c": [1]}, None, "one length"),
        ({"a": [[1, 2]]}, None, "flat list"),
        ({"a": ["wide"]}, None, "real number"),
        ({"a": [1]}, 1000, "that JAX has"),
        ({"a": [1]}, "gpu", "count or a list"),
    ],
)
def test_bad_arguments_are_refused(parameters, devices, message):
    with pytest.raises(jd.InputError, match=message):
        jd.Problem(INTERVAL, 2).solve_batch(parameters, devices=devices)


def test_a_device_listed_twice_is_refused():
    with pytest.raises(jd.InputError, match="distinct"):
        jd.Problem(INTERVAL, 2).solve_batch({"a": [1]}, devices=jax.devices()[:1] * 2)
