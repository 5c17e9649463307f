"""The claimed upper bound. For any R, and multipliers y of the required means' polynomials a,

    ‖Rᵀf‖² + y·a  <=  level   on the space

gives trace(M·R Rᵀ) <= level for every design, and so φ(M) <= level / φ°(R Rᵀ). The level is taken
from the claimed bound, so it is the claim itself that is proved.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat, fmpq

from jaxdesign.rigorous import cells, nodes, sparse
from jaxdesign.rigorous import polynomials as poly
from jaxdesign.rigorous.factors import Factors
from jaxdesign.rigorous.matrices import balls, entries, near_root, rational, rational_matrix
from jaxdesign.rigorous.model import dual_root, orders_of, values_at
from jaxdesign.rigorous.outcomes import NotCovered, NotProved, check_size
from jaxdesign.rigorous.polynomials import Poly
from jaxdesign.rigorous.problem import ExactProblem, Piece
from jaxdesign.rigorous.space import Slice

# Each is a few minutes' work.
_MOST_VALUES, _MOST_ENTRIES = 10**7, 2 * 10**7
# Points are tried this many at a time, which keeps the memory small.
_CHUNK = 1024
# A ball wider than this share of itself would use up a certificate's margin.
SHARP = 1e-10


def prove_bound(problem: ExactProblem, bound: float) -> None:
    model, certificate, criterion = problem.model, problem.certificate, problem.criterion
    _check_work(problem.pieces, len(model))
    rational_root = dual_root(model, certificate, problem.coordinates, problem.slices)
    root = balls(entries(arb_mat(rational_root)) / np.array([[f.scale] for f in model], object))
    polar = criterion.polar(root)
    if not (polar > 0 and polar.is_finite()):
        raise NotProved("the certificate's dual matrix bounds nothing")
    dual = rational_root * rational_root.transpose()
    level = (polar * bound).lower().fmpq()
    ceiling = problem.coordinates.ring.constant(level)
    for (a, is_fixed), y in zip(problem.means, certificate["multipliers"].tolist(), strict=True):
        ceiling -= rational(y if is_fixed else max(y, 0.0)) * a / poly.size_of(a)
    try:
        for piece in problem.pieces:
            if piece.box is None:
                _try_points(problem, piece.slices, root, ceiling)
            else:
                f = [one.on(piece.slices[0].labels) for one in model]
                slack = ceiling - poly.quadratic_form(dual, f)
                _prove_piece(problem, piece, slack, ceiling, level)
    except NotProved:
        if polar.rad() > SHARP * polar.mid():
            raise NotCovered("the criterion is too ill-conditioned in these units") from None
        raise


def _check_work(pieces: Sequence[Piece], p: int) -> None:
    points = sum(len(piece.slices) for piece in pieces if piece.box is None)
    check_size(points * p, _MOST_VALUES, "the number of points times the number of terms")
    proofs = [piece.proof for piece in pieces if piece.proof]
    count = sum(p**2 + sum(term["gram"].size for term in one.get("terms", ())) for one in proofs)
    check_size(count, _MOST_ENTRIES, "the number of entries of Gram matrices over all labels")


def _try_points(problem: ExactProblem, slices: list[Slice], root: arb_mat, ceiling: Poly) -> None:
    for start in range(0, len(slices), _CHUNK):
        chunk = slices[start : start + _CHUNK]
        points = [one.point for one in chunk]
        rows = entries(values_at(problem.model, points, [one.labels for one in chunk]) * root)
        for one, point, height in zip(chunk, points, (rows * rows).sum(axis=1), strict=True):
            if not height <= arb(ceiling(*point)):
                x = [one.setting[axis].stored for axis in range(len(point))]
                raise NotProved(f"the certificate's polynomial exceeds its level at {x}")


def _prove_piece(
    problem: ExactProblem, piece: Piece, slack: Poly, ceiling: Poly, level: fmpq
) -> None:
    if piece.proof is None or piece.box is None:
        raise NotProved("a part of the space has no proof")
    form = piece.proof.get("form", "nodes")
    if form == "list":
        # Equalities pin the variables that have no levels.
        if not all(_is_positive(one.reduced(slack)) for one in piece.slices):
            raise NotProved("a part is no list of points at which the inequality holds")
        return
    factors = Factors(piece.slices, piece.box["low"], piece.box["high"])
    if form == "nodes":
        nodes.prove(slack, level - rational(problem.certificate["level"]), piece.proof, factors)
    elif form == "sparse":
        sparse.prove(slack, piece.proof, factors)
    elif form == "cells":
        cells.prove(slack, _as_stored(problem, slack, ceiling), piece.proof, factors)
    else:
        raise NotCovered(f"a proof has the form {form!r}")


def _as_stored(problem: ExactProblem, slack: Poly, ceiling: Poly) -> cells.Stored:
    """An adapted basis agrees with the regressors only where the equalities hold."""
    basis, n = problem.certificate["basis"], len(problem.coordinates.z)
    if "products" in basis:
        return cells.Stored(slack, orders_of(basis["products"], n), problem.by_labels)
    if any(part.equalities for part in problem.parts):
        root = rational_matrix(near_root(problem.certificate["weight"]))
        b = problem.coordinates.adapted(basis)
        slack = ceiling - poly.quadratic_form(root * root.transpose(), b)
    powers = ((len(basis["steps"]) + 1) * np.eye(n, dtype=int)).tolist()
    return cells.Stored(slack, list(map(tuple, powers)), problem.by_labels)


def _is_positive(polynomial: Poly) -> bool:
    return polynomial.is_constant() and poly.constant_of(polynomial) >= 0
