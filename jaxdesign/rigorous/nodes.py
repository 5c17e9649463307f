"""A proof in the node form, as an identity between polynomials with rational coefficients:

    slack − Σ gⱼ·vᵀFⱼFⱼᵀv  =  vᵀGv + misfit.

On a slice, v and the misfit reduce to C·m and mᵀHm, for some monomials m. So the slack is not
negative there if CᵀGC + H is positive definite. That needs no nodes, and no count of them.

Monomials can magnify H past the room in G. The nodes serve only to move G until the misfit is
small enough for that.
"""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from flint import arb_mat, ctx, fmpq, fmpq_mat

from jaxdesign.rigorous import polynomials as poly
from jaxdesign.rigorous.factors import Factors
from jaxdesign.rigorous.matrices import entries, floats, is_definite, near_root, rational_matrix
from jaxdesign.rigorous.outcomes import NotProved, check_size
from jaxdesign.rigorous.points import System
from jaxdesign.rigorous.polynomials import Poly
from jaxdesign.rigorous.space import Slice

# A few minutes' work: the order 7 in four variables has 330 rows.
MOST_ROWS = 500
_MOST_ENTRIES = 5 * 10**6
# Each round gains about ten digits. The first takes up the whole misfit of the stored numbers.
_ROUNDS = 8
# A share of the largest eigenvalue: no later round can repair a G that is more indefinite.
_INDEFINITE = 1e-12


def prove(slack: Poly, spare: fmpq, proof: Mapping[str, Any], factors: Factors) -> None:
    """Show slack >= 0 on the slices. It is `spare` above the one that the proof was made for."""
    first, *others = proof["terms"]
    check_size(len(first["gram"]), MOST_ROWS, "the size of a Gram matrix")
    work = len(factors.slices) * len(first["gram"]) ** 2
    check_size(work, _MOST_ENTRIES, "the number of entries of Gram matrices over all levels")
    v = factors.slices[0].part.coordinates.adapted(proof["basis"])
    for term in (term for term in others if len(term["gram"])):
        if len(term["gram"]) > len(v):
            raise NotProved("a Gram matrix is larger than its basis")
        root = rational_matrix(near_root(term["gram"]))
        square = poly.quadratic_form(root * root.transpose(), v[: len(term["gram"])])
        slack = slack - prod(
            (factors.scaled(factors.in_z(j)) for j in term["factors"]), start=square
        )
    gram = _symmetric(first["gram"])
    gram[0, 0] += spare  # v starts with 1.
    left, correct = list(factors.slices), None
    for done in range(_ROUNDS):
        misfit = slack - poly.quadratic_form(gram, v)
        # Monomials that magnify the misfit also widen the balls.
        with ctx.workprec(ctx.prec * max(done, 1)):
            while left and _absorbs(left[-1], v, gram, misfit):
                left.pop()
        if not left:
            return
        correct = correct or _corrector(left[-1], v, proof["nodes"])
        gram += _symmetric(correct(misfit))
        sizes = np.linalg.eigvalsh(floats(gram))
        if sizes[0] < -_INDEFINITE * sizes[-1]:
            break
    raise NotProved("the first Gram matrix is not positive definite once the identity is exact")


def _absorbs(piece: Slice, v: Sequence[Poly], gram: fmpq_mat, misfit: Poly) -> bool:
    """Whether vᵀ·gram·v + misfit is proved a sum of squares on the slice."""
    reduced, misfit = [piece.reduced(one) for one in v], piece.reduced(misfit)
    monomials = sorted({*poly.support(reduced), *_halves(misfit)}, key=sum)
    if len(monomials) > len(v):
        raise NotProved("a proof's basis lacks some polynomials of its degree on the space")
    change = arb_mat(poly.coefficients(reduced, monomials))
    whole = change.transpose() * arb_mat(gram) * change
    return is_definite(whole + arb_mat(poly.gram_matrix(misfit, monomials)))


def _corrector(piece: Slice, v: Sequence[Poly], nodes: np.ndarray) -> Callable[[Poly], np.ndarray]:
    """From a polynomial r to about the least X with vᵀXv = r at the nodes.

    With unit vectors vᵢ at the nodes, X = Σ aᵢ vᵢvᵢᵀ, where the kernel (vᵢ·vⱼ)² takes a to r.
    """
    points = [_on_variety(piece, node) for node in nodes.tolist()]
    part = piece.part
    if part.equalities:
        points = _polished(piece, points)
    vectors = floats(poly.values(v, points))
    lengths = (vectors**2).sum(axis=1)
    vectors /= np.sqrt(lengths)[:, None]
    kernel, known = (vectors @ vectors.T) ** 2, dict[tuple[Any, ...], arb_mat]()

    def correct(misfit: Poly) -> np.ndarray:
        monomials = tuple(sorted(_halves(misfit)))
        if monomials not in known:
            known[monomials] = poly.monomial_values(monomials, points)
        m, form = known[monomials], arb_mat(poly.gram_matrix(misfit, monomials))
        heights = (entries(m * form) * entries(m)).sum(axis=1).astype(float)
        return (vectors.T * np.linalg.solve(kernel, heights / lengths)) @ vectors

    return correct


def _on_variety(piece: Slice, node: list[float]) -> list[Any]:
    """With each level exact."""
    levels = piece.part.levels
    return [
        min((one.z for one in levels[i]), key=lambda one: abs(float(one) - z)) if i in levels else z
        for i, z in enumerate(node)
    ]


def _polished(piece: Slice, points: list[list[Any]]) -> list[list[Any]]:
    """Nodes that meet the equalities to far more digits, or the misfit would never vanish."""
    part, systems, polished = piece.part, dict[tuple[Any, ...], System](), []
    for point in points:
        held = {axis: point[axis] for axis in part.levels}
        if (key := tuple(held.values())) not in systems:
            systems[key] = System([h.subs(held) for h in part.equalities], len(point))
        polished.append(systems[key].root_near(point, ctx.prec // 3)[0])
    return polished


def _halves(polynomial: Poly) -> set[poly.Exponent]:
    return {half for e in poly.support([polynomial]) for half in poly.halves(e)}


def _symmetric(array: np.ndarray) -> fmpq_mat:
    matrix = rational_matrix(array)
    return (matrix + matrix.transpose()) / 2
