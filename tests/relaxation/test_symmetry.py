"""Which reflections are found. Each group is written as the sets of variables that it flips."""

from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy

CODED = {"x": (-1, 1), "y": (-1, 1), "z": (-1, 1)}
RAW = {"x": (0.1, 0.7), "y": ("1/3", 1), "z": (1990, 2020)}
ALL = "x y z xy xz yz xyz"
TINY = "1e-30"


def group(variables, constraints=(), model=2, criterion="D", moments=None):
    problem = jd.Problem(jd.Space(variables, constraints), model, criterion, moments=moments)
    flips = SparseHierarchy(problem._source(None), np.random.default_rng(0)).symmetry.flips
    every = (reduce(xor, some) for k in (1, 2, 3) for some in combinations(flips, k))
    return {"".join(name for i, name in enumerate("xyz") if flip >> i & 1) for flip in every}


@pytest.mark.parametrize(
    ("arguments", "flips"),
    [
        ((CODED,), ALL),
        ((RAW,), ALL),
        ((RAW, (), 2, "I"), ALL),
        ((CODED, (), 2, "A"), ALL),
        ((CODED | {"z": (0, 1)}, (), 2, "E"), "x y xy"),
        ((CODED, ["x + y <= 1"]), "z"),
        ((CODED, ["-1 <= x + y <= 1"]), "z xy xyz"),
        ((CODED, ["x*y <= 0.5"]), "z xy xyz"),
        ((CODED, ["y + x <= 1", "y - x <= 1"]), "x z xz"),
        ((CODED, ["x == y"], 1), "z xy xyz"),
        ((RAW, ["(x - 0.4)^2 <= y - 0.3"]), "x z xz"),
        ((RAW, (), ["1", "x", "y", "z", "x*y"]), ALL),
        ((RAW, (), ["1", "x*y", "z"]), "z"),
        ((CODED, (), ["1", "x + y", "z"]), "z xy xyz"),
        ((CODED, (), 1, jd.criteria.C([0, 1, 1, 0])), "z xy xyz"),
        ((CODED, (), 1, jd.criteria.L(np.eye(4) + np.outer(*[[1, 1, 0, 0]] * 2))), "y z yz"),
        ((CODED, (), 1, "D", {"x": 0, "y": (0, None), "z^2": 0.5}), "x z xz"),
        ((CODED | {"x": jd.Levels(0, 1, 3), "y": jd.Levels(0.1, 0.2, 0.3)},), "y z yz"),
        ((CODED | {"x": jd.Categories("a", "b")},), "y z yz"),
    ],
)
def test_the_group_is_the_one_that_keeps_the_problem(arguments, flips):
    assert group(*arguments) == set(flips.split())


@pytest.mark.parametrize(
    "arguments",
    [
        (CODED, [f"x^2 + y^2 + {TINY}*x <= 1.5"]),
        (CODED, ["y + x <= 1", f"y - x <= 1 + {TINY}"]),
        (CODED, (), ["1", f"x^2 + {TINY}*x", "y", "z"]),
        (CODED, (), 2, "D", {"x": TINY}),
        (CODED, (), 1, jd.criteria.C([1e-30, 1, 0, 0])),
        (CODED | {"x": (-1, f"1 + {TINY}")}, (), 2, "A"),
        (CODED | {"x": jd.Levels(-1, 1e-9, 1)},),
    ],
)
def test_what_is_almost_symmetric_is_not_taken_to_be(arguments):
    assert {flip for flip in group(*arguments) if "x" in flip} == set()
