"""A solved representative, continued to chunks of its neighbours on the devices."""

import time
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxdesign.algorithm.solve import Solved
from jaxdesign.batch import steps
from jaxdesign.batch.devices import STEPS, Lanes
from jaxdesign.batch.host import Pattern
from jaxdesign.batch.packing import Packing
from jaxdesign.batch.proof import Limits, Starts
from jaxdesign.batch.steps import Lane
from jaxdesign.batch.workers import Call, Crew
from jaxdesign.derivatives.stationary import freeze
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.options import Options
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.admm import State

# Supports are padded to a multiple of this, so that most of a sweep shares a compilation.
_PADDING = 8
# A member may take this many times its representative's iterations, and at least the second figure.
_PATIENCE, _LEAST_ITERATIONS = 2, 300
# A lane holds about this many copies of its program and its state.
_COPIES = 8


class Continuation:
    """Holds the lanes between chunks. `launch` returns at once, and `collect` waits."""

    def __init__(self, solved: Solved, options: Options, lanes: Lanes, crew: Crew) -> None:
        relaxation, support = solved.relaxation, solved.support
        assert isinstance(relaxation, NodeRelaxation)
        instance, layouts = relaxation.instance, relaxation.layouts
        member = Member(instance, tuple(layout.nodes for layout in layouts))
        self._packing = Packing(member)
        self._filler, delta = self._packing.pack(member), relaxation.order - instance.degree
        basis = instance.regressors.basis
        crew.follow(Pattern(basis, layouts, support.parts, delta, options.tol, self._packing))
        cold = jax.tree.map(np.asarray, State.start(relaxation.program, relaxation.reference))
        working = sum(np.asarray(a).nbytes for a in jax.tree.leaves((cold, relaxation.program)))
        self._lanes = lanes = lanes.fitting(_COPIES * working + STEPS * self._filler.nbytes)
        limit = options.max_iterations or max(_LEAST_ITERATIONS, _PATIENCE * solved.iterations)
        self._shared = lanes.share((Template.of(instance, layouts), Limits(options.log_gap, limit)))
        start = freeze(
            instance, support, solved.christoffel, _PADDING * -(-support.size // _PADDING)
        )
        self._moving, self._proving = lanes.repeat((Lane(start, 0), Lane(Starts(cold, cold), 0)))
        self._running: tuple[list[int], Any, float] | None = None
        self.alive = True

    @property
    def capacity(self) -> int:
        return self._lanes.capacity

    def launch(self, prepared: Mapping[int, np.ndarray | None]) -> None:
        """Start on a chunk of members from `Host.prepare`, each near the one before."""
        begun, lanes = time.perf_counter(), self._lanes
        rows = {position: row for position, row in prepared.items() if row is not None}
        padded = np.array([*rows.values(), *[self._filler] * (self.capacity - len(rows))])
        wanted = lanes.deal(np.arange(self.capacity) < len(rows))
        members, wanted = lanes.place((self._packing.unpack(lanes.deal(padded)), wanted))
        move, certify = lanes.compiled(steps.move), lanes.compiled(steps.certify)
        self._moving, (moved, valid) = move(None, self._moving, (members.instance, wanted))
        tasks = (members, moved.floor), valid
        self._proving, (proved, done) = certify(self._shared, self._proving, tasks)
        self._running = list(rows), ((moved, proved), done), begun

    def collect(self) -> dict[int, Call]:
        """What `Host.check` needs of each member of the chunk that the devices succeeded with."""
        assert self._running is not None
        positions, results, begun = self._running
        misses = self._moving.misses, self._proving.misses
        (results, done), misses = jax.tree.map(np.asarray, (results, misses))
        self.alive = bool((np.maximum(*misses) < steps.MISSES).any() and done.any())
        packing = Packing(jax.tree.map(lambda stack: stack[0, 0], results))
        rows, done = map(self._lanes.pick_up, (packing.pack(results, done.shape), done))
        spent = (time.perf_counter() - begun) / max(len(positions), 1)
        return {at: (rows[i], packing, spent) for i, at in enumerate(positions) if done[i]}
