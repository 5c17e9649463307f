"""A solved representative, continued to chunks of its neighbours on the devices."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxdesign.algorithm.ladder import Ladder
from jaxdesign.batch import steps
from jaxdesign.batch.devices import gather, lane_count, scatter, sharded
from jaxdesign.batch.proof import Limits, Starts
from jaxdesign.batch.steps import Lane, Moved, Proved
from jaxdesign.criteria.choice import Choice
from jaxdesign.derivatives.setting import Setting
from jaxdesign.derivatives.stationary import freeze
from jaxdesign.derivatives.template import Template, block_orders, cold_start
from jaxdesign.errors import DesignError
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.region import Region
from jaxdesign.model.christoffel import Christoffel
from jaxdesign.model.instance import Instance
from jaxdesign.proof.certificate import Bound, PartProof, log_bound
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.proof.prover import package
from jaxdesign.recovery.polish import MEANS_MET
from jaxdesign.recovery.support import Support
from jaxdesign.spec.statement import Statement

# What may go wrong with one member's numbers, and must not stop the others.
MEMBER_ERRORS = (DesignError, ArithmeticError, np.linalg.LinAlgError)

_STEPS = 32
# Supports are padded to a multiple of this, so that most of a sweep shares a compilation.
_PADDING = 8
# A member may take this many times its representative's iterations, and at least the second figure.
_PATIENCE, _LEAST_ITERATIONS = 2, 300


class Member(NamedTuple):
    """A problem of the batch, with its proved box."""

    position: int
    statement: Statement
    choice: Choice
    parameters: Mapping[str, float]
    domain: Domain


class Prepared(NamedTuple):
    member: Member
    instance: Instance
    setting: Setting
    integration_error: float | None


class Outcome(NamedTuple):
    """What the devices found for a member, still to be checked."""

    prepared: Prepared
    moved: Moved
    proved: Proved
    seconds: dict[str, float]


class Continuation:
    """Holds the lanes between chunks. `launch` returns at once, and `collect` waits."""

    def __init__(
        self, ladder: Ladder, support: Support, christoffel: Christoffel, mesh: Mesh
    ) -> None:
        assert ladder.best is not None
        self._relaxation = relaxation = ladder.best.relaxation
        self._options, self._mesh, self._support = ladder.options, mesh, support
        instance, layouts = relaxation.instance, relaxation.layouts
        self._orders = [block_orders(layout) for layout in layouts]
        self._setting = Setting.of(instance, tuple(layout.nodes for layout in layouts))
        template = Template.build(instance, layouts, self._orders)
        size = _PADDING * -(-support.size // _PADDING)
        limit = self._options.max_iterations or max(
            _LEAST_ITERATIONS, _PATIENCE * ladder.best.run.iterations
        )
        limits = Limits(self._options.log_gap, limit)
        self._shared = scatter((template, limits), mesh, by_lane=False)
        cold = jax.tree.map(np.asarray, cold_start(template, self._setting))
        working = sum(np.asarray(a).nbytes for a in jax.tree.leaves((cold, relaxation.program)))
        self._lanes = lane_count(mesh, 8 * working)
        lanes = Lane(freeze(instance, support, christoffel, size), 0), Lane(Starts(cold, cold), 0)
        self._moving, self._proving = scatter(jax.tree.map(self._for_each_lane, lanes), mesh)
        self._running: tuple[list[Prepared], Any, float] | None = None
        self.alive = True

    @property
    def capacity(self) -> int:
        return self._lanes * _STEPS

    def launch(self, members: Sequence[Member]) -> None:
        """Start on a chunk of members, each near the one before."""
        begun = time.perf_counter()
        chunk = [one for one in map(self._prepare, members) if one is not None]
        padded = [one.setting for one in chunk] + [self._setting] * (self.capacity - len(chunk))
        stacked = jax.tree.map(lambda *leaves: self._deal(np.array(leaves)), *padded)
        wanted = self._deal(np.arange(self.capacity) < len(chunk))
        settings, wanted = scatter((stacked, wanted), self._mesh)
        move, certify = (sharded(step, self._mesh) for step in (steps.move, steps.certify))
        self._moving, (moved, valid) = move(None, self._moving, (settings, wanted))
        tasks = settings, moved.floor, valid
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
        instance, size = outcome.prepared.instance, self._support.size
        found = Support(
            outcome.moved.points[:size], self._support.parts, outcome.moved.weights[:size]
        )
        begun = time.perf_counter()
        try:
            support, bound = found.inside(instance).normalised(), self._bound(outcome)
            if instance.means.violation(support.points, support.weights) > MEANS_MET:
                return None
            delta = self._relaxation.order - instance.statement.model.degree
            seconds = {**outcome.seconds, "certificate": time.perf_counter() - begun}
            iterations = int(outcome.proved.iterations)
            error = outcome.prepared.integration_error
            report = Report(delta, "continuation", delta, (), False, iterations, seconds, error)
            design = assemble(
                instance, support.points, support.weights, bound, self._options.tol, report
            )
        except MEMBER_ERRORS:
            return None
        return design if design.status == "optimal" else None

    def _bound(self, outcome: Outcome) -> Bound:
        identity, prepared = outcome.proved.identity, outcome.prepared
        parts = self._relaxation.layouts, prepared.setting.nodes, self._orders, identity.grams
        proofs = tuple(
            PartProof(layout.basis, nodes, tuple(orders), tuple(g for own in stacks for g in own))
            for layout, nodes, orders, stacks in zip(*parts, strict=True)
        )
        instance, level = prepared.instance, float(identity.level)
        certificate = package(instance, level, identity.weight, identity.multipliers, proofs)
        return Bound(log_bound(certificate, instance), certificate)

    def _prepare(self, member: Member) -> Prepared | None:
        """The member in the representative's bases, or None if it does not fit them."""
        basis, regions = self._setting.basis, member.domain.regions
        try:
            nodes = tuple(map(_onto_variety, regions, self._setting.nodes))
            uniform, error = None, None
            if member.choice.name == "I":
                from jaxdesign.geometry.integration.uniform import uniform_moments

                uniform, error = uniform_moments(member.domain, basis)
            _, statement, choice, parameters, domain = member
            instance = Instance.build(
                statement, choice, parameters, domain, basis, np.concatenate(nodes), uniform
            )
        except MEMBER_ERRORS:
            return None
        setting = Setting.of(instance, nodes)
        fits = jax.tree.map(np.shape, setting) == jax.tree.map(np.shape, self._setting)
        return Prepared(member, instance, setting, error) if fits else None

    def _deal(self, stack: np.ndarray) -> np.ndarray:
        """Members go to the lanes in turn, so that every lane follows the same path."""
        return stack.reshape(_STEPS, self._lanes, *stack.shape[1:]).swapaxes(0, 1)

    def _for_each_lane(self, value: Any) -> np.ndarray:
        return np.broadcast_to(value, (self._lanes, *np.shape(value)))


def _onto_variety(region: Region, nodes: np.ndarray) -> np.ndarray:
    return region.variety.project(nodes)[0] if region.equality.any() else nodes
