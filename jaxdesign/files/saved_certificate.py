"""The problem and the certificate of a saved design, to and from plain data.

Reading settles types and shapes. Whether the numbers prove anything is for `verify` to say.
"""

from math import comb
from typing import Any

import numpy as np

from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InputError
from jaxdesign.files.strict_json import Entry
from jaxdesign.geometry.enclosure import Enclosure
from jaxdesign.model.instance import Means
from jaxdesign.proof.certificate import Certificate
from jaxdesign.proof.nodes import NodeProof
from jaxdesign.spec.limits import MAX_BYTES, MAX_DEGREE, check_limit
from jaxdesign.spec.statement import Statement

# The check holds a few square matrices with a row of floats for each node.
_MAX_NODES = int((MAX_BYTES / (4 * 8)) ** 0.5)


def problem_data(certificate: Certificate) -> dict[str, Any]:
    return {
        **certificate._statement.to_dict(),
        "criterion": certificate._choice.to_data(),
        "solved_at": dict(certificate._parameters),
    }


def certificate_data(certificate: Certificate) -> dict[str, Any]:
    boxes = certificate._boxes.items()
    return {
        "boxes": [{"part": part, "low": box.low, "high": box.high} for part, box in boxes],
        "basis": _basis_data(certificate._basis),
        "uniform_moments": certificate._uniform,
        "level": certificate._level,
        "weight": certificate._weight,
        "multipliers": certificate._multipliers,
        "proofs": [_proof_data(proof) for proof in certificate._proofs],
    }


def _basis_data(basis: Basis) -> dict[str, Any]:
    return {"mean": basis.mean, "linear": basis.linear, "steps": basis.steps}


def _proof_data(proof: NodeProof) -> dict[str, Any]:
    terms = zip(proof.multipliers, proof.grams, strict=True)
    return {
        "basis": _basis_data(proof.basis),
        "nodes": proof.nodes,
        "terms": [{"factors": list(map(int, factors)), "gram": gram} for factors, gram in terms],
    }


def read_certificate(problem: Entry, certificate: Entry) -> Certificate:
    statement, choice, parameters = _read_problem(problem)
    boxes, basis, uniform, level, weight, multipliers, proofs = certificate.fields(
        "boxes", "basis", "uniform_moments", "level", "weight", "multipliers", "proofs"
    )
    n = len(statement.space.variables)
    model_basis = _read_basis(basis, n)
    size = len(model_basis.degrees)
    # Stored moments would turn any other criterion into I, and I without them would be A.
    if not choice.needs_uniform and uniform.value is not None:
        uniform.refuse(f"null for the {choice.name} criterion")
    means = Means.build(statement, parameters, Frame(np.zeros(n), np.ones(n)))
    return Certificate(
        statement,
        choice,
        parameters,
        _read_boxes(boxes, n, len(statement.space._parts)),
        model_basis,
        uniform.matrix(size, size) if choice.needs_uniform else None,
        level.number(),
        weight.matrix(size, size),
        multipliers.vector(len(means)),
        tuple(_read_proof(proof, n) for proof in proofs.items()),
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


def _read_basis(entry: Entry, n: int) -> Basis:
    mean, linear, steps = entry.fields("mean", "linear", "steps")
    check_limit(len(steps.items()), MAX_DEGREE, f"The length of {steps.place}", "")
    matrices = [linear.matrix(n, None)]
    widths = [1, matrices[0].shape[1]]
    for step in steps.items():
        matrices.append(step.matrix((widths[1] + 1) * widths[-1] + widths[-2], None))
        widths.append(matrices[-1].shape[1])
    if any(width > comb(n + degree - 1, degree) for degree, width in enumerate(widths)):
        raise InputError(f"{entry.place} has more polynomials of some degree than there are.")
    return Basis(mean.vector(n), matrices[0], tuple(matrices[1:]))


def _read_proof(entry: Entry, n: int) -> NodeProof:
    basis, nodes, terms = entry.fields("basis", "nodes", "terms")
    own_basis = _read_basis(basis, n)
    size = len(own_basis.degrees)
    most = min(comb(size + 1, 2), _MAX_NODES)
    if not 1 <= len(nodes.items()) <= most:
        nodes.refuse(f"a list of 1 to {most} points")
    pairs = [term.fields("factors", "gram") for term in terms.items()]
    multipliers = tuple(tuple(j.integer() for j in factors.items()) for factors, _ in pairs)
    grams = tuple(gram.matrix(None, len(gram.items())) for _, gram in pairs)
    if not grams or len(grams[0]) != size:
        terms.refuse(f"a list that starts with a Gram matrix of size {size}")
    return NodeProof(own_basis, nodes.matrix(None, n), multipliers, grams)
