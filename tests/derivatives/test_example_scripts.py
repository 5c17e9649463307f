import numpy as np
import pytest

import jaxdesign as jd
from examples import process_limit, shape_for_information

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")


@pytest.fixture(autouse=True)
def keep_precision_setting(quick_compiles):
    """The scripts switch float64 on for good, which the other tests must not inherit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jax.config.update", lambda *_: None)
        yield


def test_optax_finds_a_shape_that_no_neighbour_beats():
    best = shape_for_information.main()
    problem = jd.Problem(shape_for_information.TRAPEZIUM, 2, "A")
    value = problem.solve(best).value
    assert value > 1.1 * problem.solve().value
    assert best["taper"] == shape_for_information.MOST_TAPER
    for name, step in (("width", -0.05), ("width", 0.05), ("taper", -0.05)):
        assert problem.solve({**best, name: best[name] + step}).value < value


def test_the_points_on_the_process_limit_move_with_it():
    points, moves = process_limit.main()
    on_limit = np.isclose(points @ [1, 35], 765)
    assert on_limit.sum() >= 2
    np.testing.assert_allclose(moves[on_limit] @ [1, 35], 1, rtol=1e-7)
