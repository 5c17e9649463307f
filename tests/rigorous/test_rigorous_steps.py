"""The steps of the rigorous check, each at the edge between true and false."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

import jaxdesign as jd
from jaxdesign.rigorous import bernstein
from jaxdesign.rigorous.boxes import prove_empty, proved_box
from jaxdesign.rigorous.criteria import criterion_of
from jaxdesign.rigorous.matrices import balls, is_definite, singular_values
from jaxdesign.rigorous.outcomes import NotCovered, NotProved
from jaxdesign.rigorous.points import witnesses
from jaxdesign.rigorous.polynomials import Coordinates, in_chebyshev
from jaxdesign.rigorous.space import ExactPart, Slice


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(320):
        yield


def whole(*constraints):
    """The space in x and y, in coordinates that are the user's own."""
    [part] = jd.Space(["x", "y"], constraints)._parts
    return Slice(ExactPart(part, {}, Coordinates(-np.ones(2), np.ones(2)), []), {})


def test_definiteness_is_decided_far_below_the_rounding_of_floats():
    """Hilbert's matrix of size 12 has the least eigenvalue 1.0479e-16."""
    hilbert, one = fmpq_mat.hilbert(12, 12), balls(np.eye(12))
    assert is_definite(arb_mat(hilbert) - one * 1.04e-16)
    assert not is_definite(arb_mat(hilbert) - one * 1.05e-16)
    assert not is_definite(balls(np.ones((2, 2))))
    assert not is_definite(arb_mat([[arb(1, 2)]]))


def test_singular_values_are_enclosed():
    lows, highs = singular_values(arb_mat([[3, 0], [4, 5]]))
    for low, square, high in zip(lows, (45, 5), highs, strict=True):
        assert low < arb(square).sqrt() < high < low + 1e-13


def test_powers_are_written_in_chebyshev_polynomials():
    x, y = Coordinates(-np.ones(2), np.ones(2)).z
    terms = in_chebyshev((4 * x**3 - 3 * x) * y**2)
    assert {e: c for e, c in terms.items() if c} == {(3, 0): fmpq(1, 2), (3, 2): fmpq(1, 2)}


def is_positive(polynomial, low, high):
    tensors = bernstein.tensor(polynomial, [0, 1], [2, 2])[None]
    return bernstein.are_positive(
        tensors, np.ones((1, 1)), np.array([low]), np.array([high]), [2, 2], np.zeros(1, int)
    )


def test_a_bernstein_bound_is_tight_at_a_corner():
    """On [1/4, 1] × [1/2, 1], x² + xy² is least at the first corner, where it is 1/8."""
    x, y = Coordinates(-np.ones(2), np.ones(2)).z
    for excess in (fmpq(1, 10**13), fmpq(-1, 10**13)):
        polynomial = x**2 + x * y**2 - fmpq(1, 8) + excess
        assert is_positive(polynomial, [0.25, 0.5], [1.0, 1.0]) == (excess > 0)


def test_a_negative_value_that_rounding_hides_is_not_taken_for_positive():
    x, y = Coordinates(-np.ones(2), np.ones(2)).z
    for a in np.random.default_rng(0).uniform(-1, 0.9, 50).tolist():
        polynomial = (x - fmpq(*a.as_integer_ratio())) * (2 + y**2) / 3 - fmpq(1, 10**40)
        assert not is_positive(polynomial, [a, 0.0], [1.0, 1.0])
    assert not is_positive(0 * x - fmpq(1, 10**400), [0.0, 0.0], [1.0, 1.0])


def kiefer(q):
    return lambda m: np.mean(np.linalg.eigvalsh(m) ** q) ** (1 / q)


K = np.array([[2.0, 1, 0], [1, 1, 1], [0, 1, 2]])  # of rank 2
CRITERIA = [
    ("D", lambda m: np.linalg.det(m) ** (1 / 3)),
    ("A", lambda m: 3 / np.trace(np.linalg.inv(m))),
    ("E", lambda m: np.linalg.eigvalsh(m)[0]),
    *((q, kiefer(q)) for q in (-3.0, -0.5, 0.5, 1.0)),
    ({"c": [1, 2, 4]}, lambda m: 1 / (np.linalg.solve(m, [1, 2, 4]) @ [1, 2, 4])),
    ({"L": K.tolist()}, lambda m: 1 / np.trace(np.linalg.solve(m, K))),
    ({"Ds": ["1", "2"]}, lambda m: np.linalg.det(np.linalg.inv(m)[1:, 1:]) ** -0.5),
]


@pytest.mark.parametrize(("stored", "phi"), CRITERIA, ids=[str(c[0])[:6] for c in CRITERIA])
def test_a_polar_function_is_valid_and_is_tight_at_the_gradient(stored, phi):
    rng, criterion = np.random.default_rng(0), criterion_of(stored, 3, lambda text: [int(text)])
    for rows, root in rng.normal(size=(20, 2, 3, 3)):
        m = rows @ rows.T + np.eye(3)
        assert float(criterion.value(balls(m))) == pytest.approx(phi(m), rel=1e-12)
        assert phi(m) * float(criterion.polar(balls(root))) <= np.trace(root.T @ m @ root)
    steps = [1e-5 * (e + e.T) / 2 for e in np.eye(9).reshape(9, 3, 3)]
    gradient = np.reshape([phi(m + step) - phi(m - step) for step in steps], (3, 3)) / 2e-5
    sizes, axes = np.linalg.eigh(gradient)
    assert float(criterion.polar(balls(axes * abs(sizes) ** 0.5))) == pytest.approx(1, rel=1e-6)


def test_an_indefinite_matrix_for_l_is_not_covered():
    with pytest.raises(NotCovered):
        criterion_of({"L": [[1, 1], [1, 1 - 1e-16]]}, 2, list)


@pytest.mark.parametrize(
    ("constraints", "low", "high"),
    [
        (["x^2 + 4*y^2 == 4"], [-2, -1], [2, 1]),
        (["x + y <= 1", "x - y <= 1", "y - x <= 1", "x + y >= -1"], [-1, -1], [1, 1]),
        (["x^2 + y^2 <= 2", "x == y"], [-1, -1], [1, 1]),
        (["y >= x^2", "x >= y^2"], [0, 0], [1, 1]),
        (["x^4 + y^4 + x^2*y^2 <= 1"], [-1, -1], [1, 1]),
    ],
)
def test_the_least_box_is_proved_and_no_smaller_one(constraints, low, high):
    piece, low, high = whole(*constraints), np.array(low, float), np.array(high, float)
    box = np.array(proved_box(piece, low, high), float)
    assert box == pytest.approx(np.c_[low, high], abs=1e-12)
    with pytest.raises((NotProved, NotCovered)):
        proved_box(piece, low, high - [0, 1e-9])


def test_the_box_of_a_cut_mixture_is_proved():
    """b is largest where both cuts meet a + b + c = 1, at (3/8, 1/2, 1/8)."""
    space = jd.Space.mixture(dict.fromkeys("abcd", (0, 1)))
    [part] = (space & jd.Space("a b c d", ["3*b <= 4*a", "b <= 4*c"]))._parts
    piece = Slice(ExactPart(part, {}, Coordinates(-np.ones(4), np.ones(4)), []), {})
    assert proved_box(piece, np.zeros(4), np.array([1, 0.5, 1, 1]))[1][1] < fmpq(1, 2) + fmpq(
        1, 10**12
    )
    with pytest.raises((NotProved, NotCovered)):
        proved_box(piece, np.zeros(4), np.array([1, 0.49, 1, 1]))


def test_a_distant_component_is_not_overlooked():
    piece = whole("(x^2 + y^2 - 1)*((x - 1000)^2 + y^2 - 1) <= 0")
    with pytest.raises((NotProved, NotCovered)):
        proved_box(piece, -np.ones(2), np.ones(2))


def test_emptiness_is_proved_only_of_an_empty_set():
    prove_empty(whole("x^2 + y^2 <= 25", "x + y >= 7.08"))
    with pytest.raises(NotProved):
        prove_empty(whole("x^2 + y^2 <= 25", "x + y >= 7.07"))


def test_a_ball_holds_the_crossing_of_a_circle_and_a_line():
    found = next(witnesses(whole("x^2 + y^2 == 1", "x == y").part, np.full(2, 0.5**0.5)))
    assert all(z.overlaps(arb(0.5).sqrt()) and z.rad() < 1e-60 for z in found.z)


@pytest.mark.parametrize(
    "constraints", [["x^2 + y^2 == -1e-30"], ["x >= 1e-30", "y >= 0", "x + y <= 0"]]
)
def test_no_point_is_found_in_a_space_that_is_empty_by_a_hair(constraints):
    assert list(witnesses(whole(*constraints).part, np.zeros(2))) == []


def test_levels_are_read_as_they_were_meant():
    [part] = jd.Space({"x": jd.Levels(np.linspace(-1, 1, 11))}, ["x <= 0.2"])._parts
    settings = ExactPart(part, {}, Coordinates(-np.ones(1), np.ones(1)), []).settings([0])
    assert [Fraction(str(one[0].z)) for one in settings] == [Fraction(k, 5) for k in range(-5, 2)]
