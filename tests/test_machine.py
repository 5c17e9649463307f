"""Limits that come from the machine or the device, and `memory_limit` in their place."""

import jax
import jax.numpy as jnp
import pytest

import jaxdesign as jd
from jaxdesign import machine, memory, runtime
from jaxdesign.cli import main
from jaxdesign.options import Options
from jaxdesign.relaxation.forms import survey_for
from tests.derivatives.spaces import MOON

GB = 10**9
NAMES = [f"x{i}" for i in range(25)]
BUDGET = jd.Space(dict.fromkeys(NAMES, (0, 1)), [f"{' + '.join(NAMES)} <= 9"])
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("", {}, 64 * GB),
        ("0::/", {f"{V2}/memory.max": "max"}, 64 * GB),
        ("0::/a/b", {f"{V2}/a/b/memory.max": 9 * GB, f"{V2}/a/memory.max": 2 * GB}, 2 * GB),
        ("0::/a", {f"{V2}/other/memory.max": GB, f"{V2}/a/memory.max": 99 * GB}, 64 * GB),
        # A container sees its own group at the root, under the name that it has outside.
        ("5:cpu:/c\n4:memory:/docker/c\n0::/", {f"{V1}/memory.limit_in_bytes": 3 * GB}, 3 * GB),
    ],
)
def test_memory_is_the_least_of_all_the_groups(monkeypatch, tmp_path, groups, files, expected):
    pretend(monkeypatch, tmp_path, {"proc/self/cgroup": groups, **files})
    monkeypatch.setattr(machine, "_physical_memory", lambda: 64 * GB)
    assert machine.memory.__wrapped__() == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("1:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 64),
        ("1:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": 800, "cpu/cpu.cfs_period_us": 100}, 8),
    ],
)
def test_cores_keep_to_a_quota(monkeypatch, tmp_path, groups, files, expected):
    files = {f"{V2}/{name}": text for name, text in files.items()}
    pretend(monkeypatch, tmp_path, {"proc/self/cgroup": groups, **files})
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores.__wrapped__() == expected


def pretend(monkeypatch, root, files):
    monkeypatch.setattr(machine, "_ROOT", root)
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


def test_the_default_follows_the_smaller_of_machine_and_device(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 30 * GB)
    with runtime.numerics():
        assert memory.limit() == pytest.approx(20 * GB)
    monkeypatch.setattr(runtime, "device_memory", lambda: 6 * GB)
    with runtime.numerics():
        assert memory.fits(3.9 * GB) and not memory.fits(4.1 * GB)
    with runtime.numerics(50 * GB), runtime.numerics():
        assert memory.limit() == 50 * GB


@pytest.mark.parametrize(
    ("space", "degree", "limit"),
    [(BUDGET, 2, 1e8), (BUDGET, 2, 2e5), (MOON, 10, 2e5), (jd.Space.ball(["x", "y", "z"]), 3, 2e5)],
)
def test_a_first_order_too_large_is_refused_before_any_cloud(monkeypatch, space, degree, limit):
    monkeypatch.setattr("jaxdesign.model.survey.sample", None)
    with pytest.raises(jd.TooLargeError, match=r"(100 MB|200 kB)\. Use fewer terms or variables"):
        jd.optimal_design(space, degree, memory_limit=limit)


def test_symmetry_counts_before_a_refusal():
    cube = jd.Problem(jd.Space(dict.fromkeys(NAMES, (0, 1))), 2)._source(None)
    with runtime.numerics(1e8):
        assert survey_for(cube, Options(), needs_order=True).fits(2)


def test_the_limit_reaches_sheets_scores_lists_and_batches():
    problem, grid = jd.Problem(MOON, 3), jd.Space({"x": jd.Levels(*range(9))})
    for call in (
        lambda: problem.solve_exact(30, memory_limit=99),
        lambda: problem.evaluate([[-0.2, 0.0]], memory_limit=99),
        lambda: jd.optimal_design(grid, 3, memory_limit=99),
    ):
        with pytest.raises(jd.TooLargeError, match="limit is 99 bytes"):
            call()
    with pytest.warns(jd.UncertifiedWarning):
        [member] = problem.solve_batch({"r": [0.4]}, memory_limit=99)
    assert isinstance(member.error, jd.TooLargeError)


def test_a_limit_keeps_a_solve_to_the_orders_that_fit():
    problem = jd.Problem(MOON, 3)
    free, held = (problem.solve(memory_limit=limit) for limit in (None, 5e5))
    assert held.report.delta < free.report.delta
    assert held.value == pytest.approx(free.value, rel=2e-6)


def test_the_flag_overrides_the_file(tmp_path, capsys):
    path = tmp_path / "line.toml"
    path.write_text("model = 2\n[variables]\nx = [-1, 1]\n[solver]\nmemory_limit = 2e3\n")
    assert main(["solve", str(path)]) == 2
    assert "limit is 2 kB" in capsys.readouterr().err
    assert main(["solve", str(path), "--memory-limit", "4e9"]) == 0


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "4 GB", True])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(jd.InputError, match="memory_limit must be a positive number of bytes"):
        jd.optimal_design(MOON, 2, memory_limit=limit)


def test_a_failed_allocation_on_a_device_is_a_refusal():
    with pytest.raises(jd.TooLargeError, match="Out of memory") as caught, runtime.numerics():
        jnp.ones(2**57).block_until_ready()  # more than any address space
    assert isinstance(caught.value, MemoryError)
    with pytest.raises(jax.errors.JaxRuntimeError, match="INTERNAL"), runtime.numerics():
        raise jax.errors.JaxRuntimeError("INTERNAL: another fault")


@pytest.mark.parametrize(
    ("cores", "allowed", "accelerator", "threads", "strength"),
    [(2, 2, False, 1, 1), (8, 8, False, 4, 2), (64, 1, False, 1, 1), (8, 8, True, 4, 4)],
)
def test_threads_and_effort_grow_with_the_machine_for_large_work_alone(
    monkeypatch, cores, allowed, accelerator, threads, strength
):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    monkeypatch.setattr(runtime, "is_accelerator", lambda _: accelerator)
    if not (pools := runtime._thread_pools()).lib_controllers:
        pytest.skip("This BLAS does not let its threads be set.")

    def state():
        return {pool.num_threads for pool in pools.lib_controllers}, runtime.strength()

    with pools.limit(limits=allowed):
        with runtime.numerics(), runtime.numerics():
            runtime.scale_up(0.1)
            assert state() == ({1}, 1)
            runtime.scale_up(100.0)
            assert state() == ({threads}, strength)
        assert state() == ({allowed}, 1)
