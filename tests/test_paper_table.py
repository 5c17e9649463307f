import pytest

import jaxdesign as jd
from jaxdesign import load
from jaxdesign.proof.audit import verify
from tests.paper_table import COORDINATE_TOLERANCE, REGIONS, TABLE, WEIGHT_TOLERANCE

UNIQUE = [printed for printed in TABLE if printed.unique]


@pytest.mark.parametrize("printed", UNIQUE, ids=lambda p: f"{p.region}-{p.degree}")
def test_a_unique_design_is_the_papers_and_its_saved_proof_holds(printed, tmp_path):
    design = jd.optimal_design(jd.Space(["x", "y"], REGIONS[printed.region]), printed.degree)
    coordinates, weights = printed.differences(design.points, design.weights)
    assert len(design.weights) == len(printed.rows)
    assert coordinates <= COORDINATE_TOLERANCE
    assert weights <= WEIGHT_TOLERANCE

    design.save(tmp_path / "design.json")
    assert [check for check in verify(load(tmp_path / "design.json")) if not check.passed] == []
