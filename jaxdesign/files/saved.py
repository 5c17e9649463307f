"""Saved designs: versioned JSON that holds the problem, the design and its proof.

docs/files.md defines the format. Every later release reads every version, so a change to what a key
means takes a new version, and a reader of its own.
"""

import math
from dataclasses import asdict
from typing import Any

from jaxdesign.algebra.basis import Basis
from jaxdesign.errors import DesignError, InputError
from jaxdesign.files.atomic import write_whole
from jaxdesign.files.saved_certificate import certificate_data, problem_data, read_certificate
from jaxdesign.files.strict_json import Entry, dumps, loads
from jaxdesign.proof.cells import CellProof
from jaxdesign.proof.certificate import Certificate
from jaxdesign.proof.claim import Claim, Report
from jaxdesign.proof.nodes import NodeProof
from jaxdesign.tables.text import FilePath, read_text

FORMAT = "jaxdesign-design"
VERSION = 3


def save(design: Claim, path: FilePath) -> None:
    """Write a design whole or not at all, in the oldest version that can hold it."""
    document = {
        "format": FORMAT,
        "version": oldest_version(design.certificate),
        "problem": problem_data(design.certificate),
        "design": {
            "points": design.points,
            "weights": design.weights,
            "value": design.value,
            "upper_bound": design.upper_bound if math.isfinite(design.upper_bound) else None,
            "status": design.status,
            "tol": float(design.tol),
        },
        "report": asdict(design.report),
        "certificate": certificate_data(design.certificate),
    }
    write_whole(path, dumps(document) + "\n")


def oldest_version(c: Certificate) -> int:
    if any(isinstance(one, CellProof) for one in c.proofs):
        return 3
    first = isinstance(c.basis, Basis) and all(isinstance(one, NodeProof) for one in c.proofs)
    return 1 if first and c.statement.space._parts[0].table is None else 2


def read_claim(path: FilePath) -> Claim:
    """What a saved design claims, as it stands. Only types and shapes are checked."""
    try:
        text = read_text(path)
    except DesignError as error:
        raise InputError(str(error)) from None
    try:
        document = loads(text)
        version = _read_version(document)
        if version <= VERSION:
            return _read_design(Entry(document), version)
    except DesignError as error:
        raise InputError(f"{path} is damaged, or is not a saved design. {error}") from None
    raise InputError(
        f"{path} is in version {version} of the format, and this jaxdesign reads up to version "
        f"{VERSION}. Install a newer jaxdesign."
    )


def _read_version(document: Any) -> int:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("Write one with Design.save, or with jaxdesign solve -o FILE.json.")
    return Entry(document).fields("version", others=True)[0].integer(least=1)


def _read_design(document: Entry, version: int) -> Claim:
    _, _, problem, design, report, proof = document.fields(
        "format", "version", "problem", "design", "report", "certificate"
    )
    certificate = read_certificate(problem, proof, version)
    variables = certificate.statement.space.variables
    points, weights, value, bound, status, tol = design.fields(
        "points", "weights", "value", "upper_bound", "status", "tol"
    )
    if not points.items():
        points.refuse("a list of at least one point")
    if not 0 < tol.number() < 1:
        tol.refuse("between 0 and 1")
    return Claim(
        variables=variables,
        points=points.matrix(None, len(variables)),
        weights=weights.vector(len(points.value)),
        value=_read_positive(value),
        upper_bound=math.inf if bound.value is None else _read_positive(bound),
        status=status.text(("optimal", "uncertified")),
        certificate=certificate,
        report=_read_report(report),
        tol=tol.number(),
    )


def _read_positive(entry: Entry) -> float:
    if not entry.number() > 0:
        entry.refuse("positive")
    return entry.number()


def _read_report(entry: Entry) -> Report:
    """The report claims nothing, so keys that a later release adds to it are passed over."""
    keys = ("delta", "recovery", "recovery_order", "ranks", "flat", "iterations", "seconds")
    delta, recovery, order, ranks, flat, iterations, seconds, error = entry.fields(
        *keys, "integration_error", others=True
    )
    return Report(
        delta=delta.integer(least=None),
        recovery=recovery.text(),
        recovery_order=order.integer(least=None),
        ranks=tuple(rank.integer() for rank in ranks.items()),
        flat=flat.flag(),
        iterations=iterations.integer(),
        seconds={stage: time.number() for stage, time in seconds.table().items()},
        integration_error=None if error.value is None else error.number(),
    )
