"""The scorer of the benchmark of run sheets, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from benchmarks.sheet_cases import SHEETS

CASES = {case.name: case for case in SHEETS}


def test_every_case_states_a_problem():
    assert [case.problem().space.variables for case in SHEETS] == [
        tuple(case.factors) for case in SHEETS
    ]


def test_orthogonal_designs_have_the_value_one():
    factorial = np.indices((3, 2, 3, 10, 3)).reshape(5, -1).T
    assert CASES["survey"].value(factorial) == pytest.approx(1)
    assert CASES["screen-23"].value(hadamard(32)[:, 1:24]) == pytest.approx(1)


def test_runs_outside_are_counted():
    runs = np.zeros((4, 8))
    runs[:, 6] = [0.5, 0.95, 0.5, 0.4]
    runs[:, 0] = [0.5, 0.05, 0.25, 0.4]
    runs[2, 1] = 0.25
    # The second has too much of x7, the third two of the three, and the last is no whole.
    assert [CASES["one-of-three"].outside(run[None]) for run in runs] == [0, 1, 1, 1]
