"""A solved representative, continued to chunks of its neighbours on the devices."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxdesign.algebra.products import ProductBasis
from jaxdesign.algorithm.solve import Solved
from jaxdesign.batch import steps
from jaxdesign.batch.devices import gather, lane_count, scatter, sharded
from jaxdesign.batch.proof import Limits, Starts
from jaxdesign.batch.steps import Lane, Moved, Proved
from jaxdesign.derivatives.stationary import freeze
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.errors import DesignError
from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance, Source
from jaxdesign.options import Options
from jaxdesign.proof.certificate import Bound, checked_bound
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.proof.identity import node_proofs
from jaxdesign.recovery.polish import MEANS_MET
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import for_nodes
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.admm import State

# What may go wrong with one member's numbers, and must not stop the others.
MEMBER_ERRORS = (DesignError, ArithmeticError, np.linalg.LinAlgError)

_STEPS = 32
# Supports are padded to a multiple of this, so that most of a sweep shares a compilation.
_PADDING = 8
# A member may take this many times its representative's iterations, and at least the second figure.
_PATIENCE, _LEAST_ITERATIONS = 2, 300


class Entry(NamedTuple):
    """A problem of the batch, with its proved box."""

    position: int
    source: Source


class Prepared(NamedTuple):
    position: int
    member: Member


class Outcome(NamedTuple):
    """What the devices found for a member, still to be checked."""

    prepared: Prepared
    moved: Moved
    proved: Proved
    seconds: dict[str, float]


class Continuation:
    """Holds the lanes between chunks. `launch` returns at once, and `collect` waits."""

    def __init__(self, solved: Solved, options: Options, mesh: Mesh) -> None:
        assert isinstance(solved.relaxation, NodeRelaxation)
        self._relaxation = relaxation = solved.relaxation
        self._options, self._mesh, self._support = options, mesh, solved.support
        instance, layouts = relaxation.instance, relaxation.layouts
        self._member = Member(instance, tuple(layout.nodes for layout in layouts))
        limit = options.max_iterations or max(_LEAST_ITERATIONS, _PATIENCE * solved.iterations)
        shared = Template.of(instance, layouts), Limits(options.log_gap, limit)
        self._shared = scatter(shared, mesh, by_lane=False)
        cold = jax.tree.map(np.asarray, State.start(relaxation.program, relaxation.reference))
        working = sum(np.asarray(a).nbytes for a in jax.tree.leaves((cold, relaxation.program)))
        self._lanes = lane_count(mesh, 8 * working)
        size = _PADDING * -(-solved.support.size // _PADDING)
        start = freeze(instance, solved.support, solved.christoffel, size)
        lanes = Lane(start, 0), Lane(Starts(cold, cold), 0)
        self._moving, self._proving = scatter(jax.tree.map(self._for_each_lane, lanes), mesh)
        self._running: tuple[list[Prepared], Any, float] | None = None
        self.alive = True

    @property
    def capacity(self) -> int:
        return self._lanes * _STEPS

    def launch(self, entries: Sequence[Entry]) -> None:
        """Start on a chunk of members, each near the one before."""
        begun = time.perf_counter()
        chunk = [one for one in map(self._prepare, entries) if one is not None]
        padded = [one.member for one in chunk] + [self._member] * (self.capacity - len(chunk))
        stacked = jax.tree.map(lambda *leaves: self._deal(np.array(leaves)), *padded)
        wanted = self._deal(np.arange(self.capacity) < len(chunk))
        members, wanted = scatter((stacked, wanted), self._mesh)
        move, certify = (sharded(step, self._mesh) for step in (steps.move, steps.certify))
        self._moving, (moved, valid) = move(None, self._moving, (members.instance, wanted))
        tasks = members, moved.floor, valid
        self._proving, (proved, done) = certify(self._shared, self._proving, tasks)
        self._running = chunk, (moved, proved, done), begun

    def collect(self) -> list[Outcome]:
        """The members of the launched chunk that the devices succeeded with."""
        assert self._running is not None
        chunk, results, begun = self._running
        misses = self._moving.misses, self._proving.misses
        (*results, done), misses = gather((results, misses), self._mesh)
        self.alive = bool((np.maximum(*misses) < steps.MISSES).any() and done.any())
        seconds = {"batch": (time.perf_counter() - begun) / max(len(chunk), 1)}
        outcomes = []
        for index, prepared in enumerate(chunk):
            if done[place := divmod(index, self._lanes)[::-1]]:
                # Copies, or each design would keep its whole chunk alive.
                moved, proved = jax.tree.map(lambda stack, at=place: np.array(stack[at]), results)
                outcomes.append(Outcome(prepared, moved, proved, seconds))
        return outcomes

    def check(self, outcome: Outcome) -> Claim | None:
        """The design, if the independent check of its certificate shows it to be optimal."""
        instance, size = outcome.prepared.member.instance, self._support.size
        found = Support(
            outcome.moved.points[:size], self._support.parts, outcome.moved.weights[:size]
        )
        begun = time.perf_counter()
        try:
            support, bound = found.inside(instance).normalised(), self._bound(outcome)
            if instance.means.violation(support.points, support.weights) > MEANS_MET:
                return None
            delta = self._relaxation.order - instance.degree
            seconds = {**outcome.seconds, "certificate": time.perf_counter() - begun}
            iterations = int(outcome.proved.iterations)
            error = instance.source.integration_error
            report = Report(delta, "continuation", delta, (), False, iterations, seconds, error)
            design = assemble(
                instance, support.points, support.weights, bound, self._options.tol, report
            )
        except MEMBER_ERRORS:
            return None
        return design if design.status == "optimal" else None

    def _bound(self, outcome: Outcome) -> Bound:
        identity, (instance, nodes) = outcome.proved.identity, outcome.prepared.member
        pairs = zip(self._relaxation.layouts, nodes, strict=True)
        proofs = node_proofs(identity, tuple(replace(layout, nodes=z) for layout, z in pairs))
        return checked_bound(instance, *identity[:3], proofs)

    def _prepare(self, entry: Entry) -> Prepared | None:
        """The problem in the representative's bases, or None if it does not fit them."""
        basis = self._member.instance.regressors.basis
        try:
            source = for_nodes(entry.source)
            nodes = tuple(map(_onto_variety, source.domain.regions, self._member.nodes))
            if isinstance(basis, ProductBasis):
                basis = basis._replace(frame=source.domain.frame)
            member = Member(Instance.build(source, basis, np.concatenate(nodes)), nodes)
        except MEMBER_ERRORS:
            return None
        return Prepared(entry.position, member) if _shape(member) == _shape(self._member) else None

    def _deal(self, stack: np.ndarray) -> np.ndarray:
        """Members go to the lanes in turn, so that every lane follows the same path."""
        return stack.reshape(_STEPS, self._lanes, *stack.shape[1:]).swapaxes(0, 1)

    def _for_each_lane(self, value: Any) -> np.ndarray:
        return np.broadcast_to(value, (self._lanes, *np.shape(value)))


def _shape(member: Member) -> tuple[Any, list[tuple[int, ...]]]:
    leaves, structure = jax.tree.flatten(member)
    return structure, [np.shape(leaf) for leaf in leaves]


def _onto_variety(region: Region, nodes: np.ndarray) -> np.ndarray:
    return region.variety.project(nodes)[0] if region.equality.any() else nodes
