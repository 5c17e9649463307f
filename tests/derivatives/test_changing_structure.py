"""Where a parameter changes the problem's structure, the answer is right or is marked as failed."""

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.derivatives.structure import Structure
from jaxdesign.relaxation.forms import node_hierarchy

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")


def family(variables, constraint, default, degree):
    return jd.Problem(jd.Space(variables, [constraint], parameters={"a": default}), degree)


def test_other_terms_become_dependent():
    """At a = 0 the model keeps y, and anywhere else x."""
    relaxed = family({"x": None, "y": (-1, 1)}, "x == a*y", 0.0, 1).relaxation(delta=0)
    assert relaxed().value == pytest.approx(1.0, rel=1e-7)
    assert not relaxed({"a": 0.3}).converged


def test_levels_drop_out():
    """Half the runs at each end of the levels that are left give half their width."""
    relaxed = family({"x": jd.Levels(0, 1, 2, 3)}, "x <= a", 3.5, 1).relaxation(delta=2)
    for a, value in ((2.5, 1.0), (1.01, 0.5)):
        found = relaxed({"a": a})
        assert found.converged and found.value == pytest.approx(value, rel=1e-6)
    assert not relaxed({"a": -1.0}).converged


def test_a_new_component_appears():
    follow = family({"x": (-2, 4)}, "(x^2 - 1)*((x - 3)^2 - a) <= 0", -0.1, 2).design_function()
    np.testing.assert_allclose(follow({"a": -0.05})[0][:, 0], [-1, 0, 1], atol=1e-9)
    for a in (1e-4, 0.25):
        assert np.isnan(follow({"a": a})[0]).all()


@pytest.mark.parametrize(
    ("equality", "default", "nodes", "holds"),
    [
        ("x*(x - 1)*(x - a) == 0", 2.0, lambda z: z, True),
        ("x*(x - 1)*(x - a) == 0", 2.0, lambda z: z[[0, 1, 1]], False),
        ("x*(x - 1)*(x^2 - a) == 0", -1.0, lambda z: z, False),
    ],
    ids=["the same roots", "two roots meet", "complex roots may turn real"],
)
def test_the_roots_of_an_equality_change(equality, default, nodes, holds):
    source = family({"x": (-3, 3)}, equality, default, 1)._source(None)
    hierarchy = node_hierarchy(source, np.random.default_rng(0))
    [layout] = hierarchy.layouts(2)
    structure = Structure.of(hierarchy.instance, [layout])
    assert structure.holds(np.array([default]), [layout.nodes])
    assert structure.holds(np.array([default + 0.5]), [nodes(layout.nodes)]) == holds
