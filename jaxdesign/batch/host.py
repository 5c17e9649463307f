"""The host's work on each member: its proved box, its model, and the check of its certificate.

No member's result depends on another's, or on the process that does the work.
"""

import time
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.products import ProductBasis
from jaxdesign.batch.packing import Packing
from jaxdesign.criteria.choice import Choice
from jaxdesign.derivatives.template import Member
from jaxdesign.errors import DesignError
from jaxdesign.geometry.region import Region
from jaxdesign.model.instance import Instance, Source
from jaxdesign.proof.certificate import checked_bound
from jaxdesign.proof.claim import Claim, Report, assemble
from jaxdesign.proof.identity import node_proofs
from jaxdesign.recovery.polish import MEANS_MET
from jaxdesign.recovery.support import Support
from jaxdesign.relaxation.forms import for_nodes
from jaxdesign.relaxation.layout import Layout
from jaxdesign.spec.statement import Statement

# What may go wrong with one member's numbers, and must not stop the others.
MEMBER_ERRORS = (DesignError, ArithmeticError, MemoryError, np.linalg.LinAlgError)
# The weight of size and position beside that of shape, in the distance between two members.
_PLACEMENT = 0.1

Request = tuple[Statement, Choice, Mapping[str, Any]]
End = Claim | Exception


class Placed(NamedTuple):
    """Where a member stands among the others."""

    shape: Hashable  # members with equal ones can share a compiled program
    features: np.ndarray  # coordinates in which members with similar solutions are close


class Pattern(NamedTuple):
    """What the followers of a representative take from it."""

    basis: Basis | ProductBasis
    layouts: tuple[Layout, ...]
    parts: np.ndarray  # of the support's points
    delta: int
    tol: float
    packing: Packing  # of a `Member`


class Host:
    """Members are known by their position in the batch. What it keeps only saves time."""

    def __init__(self) -> None:
        self.open({})

    def open(self, requests: Mapping[int, Request]) -> None:
        """Begin on these members, and forget the last."""
        self.requests, self._sources = requests, dict[int, Source]()
        self._members: dict[int, Member] = {}

    def follow(self, pattern: Pattern) -> None:
        self._pattern, self._members = pattern, {}

    def source(self, position: int) -> Source:
        if position not in self._sources:
            statement, choice, overrides = self.requests[position]
            values = statement.parameter_values(overrides)
            self._sources[position] = Source.of(statement, choice, values)
        return self._sources[position]

    def place(self, position: int) -> Placed | Exception:
        try:
            source = self.source(position)
        except MEMBER_ERRORS as error:
            return error
        return Placed(_shape(source), _features(source))

    def prepare(self, position: int) -> np.ndarray | None:
        """The member in the representative's bases, packed; or None if it does not fit them."""
        try:
            member = self._members[position] = self._member(position)
        except MEMBER_ERRORS:
            return None
        packing = self._pattern.packing
        return packing.pack(member) if packing.fits(member) else None

    def check(self, position: int, row: np.ndarray, packing: Packing, spent: float) -> Claim | None:
        """The design, if the independent check of its certificate shows it to be optimal.

        The row holds what a device found in the seconds `spent`. The claim is `detached`.
        """
        (moved, proved), pattern, begun = packing.unpack(row), self._pattern, time.perf_counter()
        kept = self._members.pop(position, None)
        instance, nodes = kept or self._member(position)
        size, delta = len(pattern.parts), pattern.delta
        found = Support(moved.points[:size], pattern.parts, moved.weights[:size])
        pairs = zip(pattern.layouts, nodes, strict=True)
        proofs = node_proofs(proved.identity, tuple(replace(one, nodes=z) for one, z in pairs))
        try:
            points, _, weights = found.inside(instance).normalised()
            level, dual, multipliers, _ = proved.identity
            bound = checked_bound(instance, level, dual, multipliers, proofs)
            if instance.means.violation(points, weights) > MEANS_MET:
                return None
            seconds = {"batch": spent, "certificate": time.perf_counter() - begun}
            count, error = int(proved.iterations), instance.source.integration_error
            report = Report(delta, "continuation", delta, (), False, count, seconds, error)
            claim = assemble(instance, points, weights, bound, pattern.tol, report)
        except MEMBER_ERRORS:
            return None
        return _with_problem(claim, None, None) if claim.status == "optimal" else None

    def _member(self, position: int) -> Member:
        source, (basis, layouts, *_) = for_nodes(self.source(position)), self._pattern
        nodes = tuple(map(_onto_variety, source.domain.regions, (one.nodes for one in layouts)))
        if isinstance(basis, ProductBasis):
            basis = basis._replace(frame=source.domain.frame)
        return Member(Instance.build(source, basis, np.concatenate(nodes)), nodes)


def detached(end: End) -> End:
    """Without the statement and the criterion, which every process has."""
    return end if isinstance(end, Exception) else _with_problem(end, None, None)


def attached(end: End, request: Request) -> End:
    return end if isinstance(end, Exception) else _with_problem(end, *request[:2])


def _with_problem(claim: Claim, statement: Any, choice: Any) -> Claim:
    certificate = replace(claim.certificate, statement=statement, choice=choice)
    return replace(claim, certificate=certificate)


def _onto_variety(region: Region, nodes: np.ndarray) -> np.ndarray:
    return region.variety.project(nodes)[0] if region.equality.any() else nodes


def _shape(member: Source) -> Hashable:
    model, choice = member.statement.model, member.choice
    pieces = tuple(
        (
            piece.enclosure.proved,
            piece.region.equality.tobytes(),
            piece.region.constraints.factors.tobytes(),
            piece.region.constraints.degrees.tobytes(),
        )
        for piece in member.domain.pieces
    )
    sizes = len(member.domain.frame.half), len(member.parameters), len(member.statement.moments)
    return sizes, model.degree, len(model.terms or ()), choice.kind, pieces


def _features(member: Source) -> np.ndarray:
    centre, half = member.domain.frame
    placement = np.arcsinh([*member.parameters.values(), *centre / half]), np.log(half)
    shapes = ((r.constraints.coefficients.ravel(), *r.frame) for r in member.domain.regions)
    return np.concatenate([_PLACEMENT * np.concatenate(placement), *map(np.concatenate, shapes)])
