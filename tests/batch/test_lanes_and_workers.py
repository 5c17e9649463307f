"""The paths that a large batch or an accelerator takes, forced on a few members and a CPU."""

import jax
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign import runtime
from jaxdesign.batch import continuation, groups, host, members, steps, workers
from jaxdesign.batch.devices import STEPS, Lanes, read_devices
from tests.batch.test_solve_batch import assert_proved, continued, legendre_value
from tests.derivatives.spaces import INTERVAL

pytestmark = pytest.mark.usefixtures("quick_compiles")

PROBLEM, WIDTHS = jd.Problem(INTERVAL, 2), np.linspace(1, 2, 19)


def sweep():
    designs = PROBLEM.solve_batch({"a": WIDTHS})
    np.testing.assert_allclose([d.value for d in designs], legendre_value(WIDTHS), rtol=1e-9)
    assert {design.status for design in designs} == {"optimal"}
    assert_proved(designs[-2])
    return designs


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(runtime, "is_accelerator", lambda _: True)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *own, cpu, default: default(*own))


def test_an_accelerator_computes_no_step_that_is_all_padding(accelerator, monkeypatch):
    newton, allowed = steps.pivoted_newton, []

    def counted(*arguments):
        jax.debug.callback(lambda count: allowed.append(int(count)), arguments[-1])
        return newton(*arguments)

    monkeypatch.setattr(steps, "pivoted_newton", counted)
    assert continued(sweep()) == 18
    jax.effects_barrier()
    # Four lanes take 18 followers in five steps, and the two idle ones may not iterate.
    assert len(allowed) == 20 and allowed.count(0) == 2


def test_members_are_dealt_evenly_to_devices_and_picked_up_in_order():
    lanes = Lanes(jax.sharding.AbstractMesh((3,), ("lanes",)), 4)
    dealt = lanes.deal(np.arange(lanes.capacity))
    assert (dealt < 7).reshape(3, 4 * STEPS).sum(axis=1).tolist() == [3, 2, 2]
    assert lanes.pick_up(dealt).tolist() == list(range(lanes.capacity))


def test_lanes_follow_the_batch_and_the_memory(accelerator):
    counts = [Lanes.of(jax.devices()[:1], size).each for size in (3, 31, 100, 10**6)]
    assert counts == [1, 4, 16, 64]
    with runtime.numerics(10**6):
        assert Lanes.of(jax.devices()[:1], 1000).fitting(10**5).each == 8


def test_a_device_that_runs_out_of_memory_loses_no_member(accelerator, monkeypatch):
    tried = []

    def launch(self, _):
        tried.append(self.capacity // STEPS)
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")

    monkeypatch.setattr(continuation.Continuation, "launch", launch)
    assert continued(sweep()) == 0
    assert tried == [4, 2, 1]


def test_the_default_device_is_taken_and_reaches_the_representative(monkeypatch):
    seen, solve, device = [], groups.solve, jax.devices()[-1]
    with jax.default_device(device):
        assert read_devices(None) == [device]
    monkeypatch.setattr(
        groups, "solve", lambda *own: seen.append(jax.default_device.value) or solve(*own)
    )
    PROBLEM.solve_batch({"a": [1.0]}, devices=[device])
    assert seen == [device]


def test_a_worker_changes_no_result_and_its_death_loses_none(monkeypatch):
    alone, check, checked = sweep(), host.Host.check, []

    def same(designs):
        pairs = zip(designs, alone, strict=True)
        return all(
            a.upper_bound == b.upper_bound and (a.points == b.points).all() for a, b in pairs
        )

    monkeypatch.setattr(members, "_crew_size", lambda *_: 2)
    monkeypatch.setattr(host.Host, "check", lambda *own: checked.append(own[1]) or check(*own))
    assert same(sweep()) and checked == list(range(2, 19, 2))
    worker, collect = workers._idle[-1], continuation.Continuation.collect
    monkeypatch.setattr(
        continuation.Continuation, "collect", lambda self: worker._process.kill() or collect(self)
    )
    assert same(sweep()) and len(checked) == 9 + 18


def test_what_cannot_be_sent_to_a_worker_is_done_here():
    class Local(dict):
        """Pickle cannot name it."""

    with runtime.numerics(), workers.crew_of(2, None) as crew:
        crew.open(dict.fromkeys((0, 1), (PROBLEM._statement, PROBLEM._choice, Local(a=2.0))))
        first, second = crew.map("place", {0: (), 1: ()}).values()
    assert first.shape == second.shape and (first.features == second.features).all()


def test_a_failed_launch_leaves_no_answer_in_a_workers_pipe():
    def launch():
        raise MemoryError

    requests = {at: (PROBLEM._statement, PROBLEM._choice, {"a": at + 1.0}) for at in (1, 3)}
    with runtime.numerics(), workers.crew_of(2, None) as crew:
        crew.open(requests)
        with pytest.raises(MemoryError):
            crew.map("place", {1: ()}, first=launch)
        assert (crew.map("place", {3: ()})[3].features == crew.host.place(3).features).all()
