"""The problem in exact numbers, from its text, and the stored proof that goes with each slice."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from jaxdesign.rigorous.boxes import prove_empty
from jaxdesign.rigorous.criteria import Criterion, criterion_of
from jaxdesign.rigorous.matrices import rational
from jaxdesign.rigorous.model import Regressor, model_of, regressors_of
from jaxdesign.rigorous.outcomes import NotCovered, NotProved, check_size
from jaxdesign.rigorous.polynomials import Coordinates, Poly
from jaxdesign.rigorous.space import MOST_SETTINGS, ExactPart, Slice
from jaxdesign.spec import tree
from jaxdesign.spec.statement import Statement

# A part with no more points than this is tried at each, whatever its stored proof is.
_QUICKLY_LISTED = 5_000
# Each slice that is no single point costs exact algebra.
_MOST_SLICES = 2_000


class Piece(NamedTuple):
    """Slices of one part that have the same labels, or are all points."""

    slices: list[Slice]
    box: Mapping[str, Any] | None  # as stored
    proof: Mapping[str, Any] | None


class ExactProblem:
    """The certificate suggests coordinates, and which parts are empty. Neither is trusted."""

    def __init__(
        self,
        statement: Statement,
        criterion: Any,
        parameters: Mapping[str, float],
        certificate: Mapping[str, Any],
    ) -> None:
        self.statement, self.parameters, self.certificate = statement, parameters, certificate
        self._criterion, space = criterion, statement.space
        self._boxes = {box["part"]: box for box in certificate["boxes"]}
        lows, highs = ([box[end] for box in self._boxes.values()] for end in ("low", "high"))
        self.coordinates = Coordinates(np.min(lows, axis=0), np.max(highs, axis=0))
        self.counts = {axis: len(labels) for axis, labels in sorted(space._labels.items())}
        # Whether there is a proof for each combination of a part's labels, or one for them all.
        self.by_labels = len(certificate["proofs"]) > len(self._boxes)

    @cached_property
    def parts(self) -> list[ExactPart]:
        known = self.parameters, self.coordinates, list(self.counts)
        return [ExactPart(part, *known) for part in self.statement.space._parts]

    @cached_property
    def pieces(self) -> list[Piece]:
        """They cover the space: all that they leave out is proved empty."""
        pieces, proofs = list[Piece](), iter(self.certificate["proofs"])
        for index, part in enumerate(self.parts):
            pieces += self._pieces_of(part, self._boxes.get(index), proofs)
            count = sum(len(piece.slices) for piece in pieces)
            check_size(count, MOST_SETTINGS, "the number of combinations of levels")
        if any(proof.get("form") != "list" for proof in proofs):
            raise NotCovered("the proof is in pieces, for levels that switch a range off")
        return pieces

    @cached_property
    def slices(self) -> list[Slice]:
        return [one for piece in self.pieces for one in piece.slices]

    @cached_property
    def model(self) -> list[Regressor]:
        if not (model := model_of(self.statement, self.parameters, self.coordinates, self.slices)):
            raise NotProved("the space is empty")
        return model

    @cached_property
    def criterion(self) -> Criterion:
        return criterion_of(self._criterion, len(self.model), self._positions)

    @cached_property
    def means(self) -> list[tuple[Poly, bool]]:
        """Each polynomial whose mean must be >= 0, and whether it must be 0."""
        rows = []
        for bound in self.statement.moments:
            h = self.coordinates.polynomial(bound.polynomial.terms(self.parameters))
            low, high = (
                None if e is None else e.constant(self.parameters) for e in (bound.low, bound.high)
            )
            if low is not None:
                rows.append((h - rational(low), low == high))
            if high is not None and high != low:
                rows.append((rational(high) - h, False))
        return rows

    @property
    def has_functions(self) -> bool:
        """Whether the parser may have rounded an irrational number in the text."""
        statement = self.statement
        every = [p for part in statement.space._parts for p in part.polynomials]
        every += [p for b in statement.moments for p in (b.polynomial, b.low, b.high) if p]
        return any(tree.holds(p.root, tree.Call) for p in (*every, *(statement.model.terms or ())))

    def _positions(self, text: str) -> list[int]:
        terms = self.statement.polynomial(text).terms(self.parameters)
        own = regressors_of(terms, self.coordinates, self.counts)
        if not own or any(f not in self.model for f in own):
            raise NotProved(f"the term {text} of the criterion is not in the model")
        return [self.model.index(f) for f in own]

    def _pieces_of(
        self, part: ExactPart, box: Mapping[str, Any] | None, proofs: Iterator[Mapping[str, Any]]
    ) -> list[Piece]:
        if part.table is not None:
            return [Piece([Slice(part, row) for row in part.rows()], None, None)]
        labels = [[int(one.stored) for one in part.levels[axis]] for axis in self.counts]
        check_size(prod(map(len, labels)), MOST_SETTINGS, "the number of combinations of labels")
        by_labels, proof = {}, None
        for key in product(*labels) if box else ():
            if proof is None or self.by_labels:
                proof = next(proofs, None)
            by_labels[key] = proof
        finite = len(part.levels) == len(self.coordinates.z)
        quick = finite and prod(map(len, part.levels.values())) <= _QUICKLY_LISTED
        listed = quick or (proof or {}).get("form") == "list"
        slices = [
            Slice(part, one) for one in part.settings(sorted(part.levels) if listed else part.tied)
        ]
        if all(one.is_point for one in slices):
            return [Piece(slices, None, None)]
        check_size(
            len(slices), _MOST_SLICES, "the number of combinations of labels and tied levels"
        )
        groups: dict[tuple[int, ...], list[Slice]] = {}
        for one in (one for one in slices if not one.is_contradictory):
            if box and all(
                box["low"][i] <= s.stored <= box["high"][i] for i, s in one.setting.items()
            ):
                _check_pins(one, box)
                groups.setdefault(tuple(one.labels.values()), []).append(one)
            else:
                prove_empty(one)
        return [Piece(own, box, by_labels[key]) for key, own in groups.items()]


def _check_pins(piece: Slice, box: Mapping[str, Any]) -> None:
    """The solver finds equalities that inequalities force, and may then keep fewer terms."""
    for axis in np.flatnonzero(box["low"] == box["high"]).tolist():
        z = piece.part.coordinates.z[axis]
        if axis not in piece.part.levels and not piece.reduced(z).is_constant():
            raise NotCovered("only the inequalities pin a variable to one value (state it with ==)")
