"""The number of devices is fixed when JAX starts, so these run in processes of their own."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import jaxdesign as jd
from tests.batch.sharded_sweep import RADII
from tests.derivatives.spaces import MOON

_PATIENCE = 200


def sweeps(*argument_lists):
    """Run the script once for each list, all at the same time."""
    command, root = [sys.executable, "-m", "tests.batch.sharded_sweep"], Path(__file__).parents[2]
    with ExitStack() as stack:
        processes = []
        for arguments in argument_lists:
            words = [*command, *map(str, arguments)]
            process = subprocess.Popen(words, cwd=root, stdout=subprocess.PIPE, text=True)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        outputs = [process.communicate(timeout=_PATIENCE)[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


def assert_right(sweep):
    values, statuses, methods = zip(*sweep, strict=True)
    assert set(statuses) == {"optimal"}
    assert methods.count("continuation") >= 0.9 * len(RADII)
    # Up to r = 0.4 the bite leaves room for the disc's own optimal design.
    np.testing.assert_allclose(values, jd.Problem(MOON, 2).solve({"r": 0.1}).value, rtol=1e-6)


def test_two_and_four_devices_of_one_process():
    [results] = sweeps([4])
    assert_right(results["2"])
    assert_right(results["4"])


def test_two_processes_that_round_differently_get_the_same_designs():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    first, second = sweeps([1, port, 0], [1, port, 1])
    assert first == second
    assert_right(first["2"])
