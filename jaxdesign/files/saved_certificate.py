"""The problem and the certificate of a saved design, to and from plain data.

Reading settles types and shapes. Whether the numbers prove anything is for `verify` to say.
"""

from typing import Any

import numpy as np

from jaxdesign.algebra.polynomials import Frame
from jaxdesign.criteria.choice import Choice
from jaxdesign.files.saved_proofs import basis_data, proof_data, read_basis, read_proof
from jaxdesign.files.strict_json import Entry
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.model.columns import label_counts
from jaxdesign.model.instance import Means
from jaxdesign.proof.certificate import Certificate
from jaxdesign.spec.statement import Statement


def problem_data(certificate: Certificate) -> dict[str, Any]:
    return {
        **certificate.statement.to_dict(),
        "criterion": certificate.choice.to_data(),
        "solved_at": dict(certificate.parameters),
    }


def certificate_data(certificate: Certificate) -> dict[str, Any]:
    boxes = certificate.boxes.items()
    return {
        "boxes": [{"part": part, "low": box.low, "high": box.high} for part, box in boxes],
        "basis": basis_data(certificate.basis),
        "uniform_moments": certificate.uniform,
        "level": certificate.level,
        "weight": certificate.dual,
        "multipliers": certificate.multipliers,
        "proofs": [proof_data(proof) for proof in certificate.proofs],
    }


def read_certificate(problem: Entry, certificate: Entry, version: int) -> Certificate:
    statement, choice, parameters = _read_problem(problem)
    boxes, basis, uniform, level, weight, multipliers, proofs = certificate.fields(
        "boxes", "basis", "uniform_moments", "level", "weight", "multipliers", "proofs"
    )
    n = len(statement.space.variables)
    own_boxes = _read_boxes(boxes, n, len(statement.space._parts))
    low, high = np.array([(box.low, box.high) for box in own_boxes.values()]).swapaxes(0, 1)
    frame = Frame.around(low.min(axis=0), high.max(axis=0))
    model_basis = read_basis(basis, label_counts(statement.space), frame, version)
    size = len(model_basis.degrees)
    # Stored moments would turn any other criterion into I, and I without them would be A.
    if not choice.needs_uniform and uniform.value is not None:
        uniform.refuse(f"null for the {choice.name} criterion")
    means = Means.build(statement, parameters, Frame(np.zeros(n), np.ones(n)))
    return Certificate(
        statement,
        choice,
        parameters,
        own_boxes,
        model_basis,
        uniform.matrix(size, size) if choice.needs_uniform else None,
        level.number(),
        weight.matrix(size, size),
        multipliers.vector(len(means)),
        tuple(read_proof(proof, n, version) for proof in proofs.items()),
    )


def _read_problem(problem: Entry) -> tuple[Statement, Choice, dict[str, float]]:
    criterion, solved_at = problem.fields("criterion", "solved_at", others=True)
    rest = {k: v for k, v in problem.value.items() if k not in ("criterion", "solved_at")}
    statement = Statement.from_dict(rest)
    names = statement.space.parameters
    values = dict(zip(names, map(Entry.number, solved_at.fields(*names)), strict=True))
    return statement, Choice.read(criterion.value, statement), statement.parameter_values(values)


def _read_boxes(entry: Entry, n: int, parts: int) -> dict[int, Enclosure]:
    """No box is taken as proved: `Domain.build` decides that from the constraints."""
    boxes: dict[int, Enclosure] = {}
    for item in entry.items():
        part, low, high = item.fields("part", "low", "high")
        box = Enclosure(low.vector(n), high.vector(n), proved=False)
        if part.integer() >= parts or part.value in boxes:
            part.refuse(f"a part's number, below {parts} and given once")
        if (box.low > box.high).any():
            item.refuse("a box with low <= high")
        boxes[part.value] = box
    if not boxes:
        entry.refuse("a list with a box for each part that is not empty")
    return boxes
