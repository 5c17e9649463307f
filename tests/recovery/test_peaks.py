import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.options import Options
from jaxdesign.recovery.peaks import maxima
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import survey_for


@pytest.mark.parametrize("labels", ["ab", "abcd"])
def test_the_slope_is_that_of_the_heights_for_every_contrast(labels):
    space = jd.Space({"x": (-1, 1), "y": (0, 3), "kind": jd.Categories(*labels)})
    survey = survey_for(jd.Problem(space, 2)._source(None), Options(), "sparse")
    instance, z = survey.instance, survey.clouds[0][:20]
    root = np.random.default_rng(0).normal(size=(len(instance.regressors),) * 2)
    polynomial, steps = Christoffel(root, np.zeros(0)), 1e-5 * np.eye(3)[:2]
    differences = [polynomial(instance, z + h) - polynomial(instance, z - h) for h in steps]
    assert (
        pytest.approx(np.array(differences) / 2e-5, abs=1e-5)
        == polynomial.slope(instance)(z)[:, :2].T
    )


def test_a_single_start_climbs_to_the_maximum():
    disc = jd.Space(["x", "y"], ["x^2 + y^2 <= 1"])
    instance = survey_for(jd.Problem(disc, ["9 + 3*x + 4*y"])._source(None), Options()).instance
    start = Support.on_part(0, np.array([[-0.5, 0.1]]))
    found, _ = maxima(instance, Christoffel(np.eye(1), np.zeros(0)), start)
    assert instance.domain.to_user(found.points)[0] == pytest.approx([0.6, 0.8], abs=1e-3)
