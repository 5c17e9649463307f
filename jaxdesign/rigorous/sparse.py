"""A proof in the sparse form. On a slice, for any matrices Fⱼ and any polynomials tₖ,

    slack  >=  slack − Σ gⱼ·vⱼᵀFⱼFⱼᵀvⱼ − Σ hₖ·tₖ  =  r₀ + Σ rₐTₐ  >=  r₀ − Σ |rₐ|·max |Tₐ|,

where the Tₐ are products of Chebyshev polynomials, and their maxima are taken on a proved box.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

from flint import arb, fmpq

from jaxdesign.rigorous import polynomials as poly
from jaxdesign.rigorous.factors import Factors
from jaxdesign.rigorous.matrices import near_root, rational, rational_matrix
from jaxdesign.rigorous.model import Regressor, orders_of
from jaxdesign.rigorous.outcomes import NotProved
from jaxdesign.rigorous.polynomials import Exponent, Poly
from jaxdesign.rigorous.space import Slice

# The file format reduces by the levels of a variable only if it has no more than these.
_FEW_LEVELS = 12


def prove(slack: Poly, proof: Mapping[str, Any], factors: Factors) -> None:
    """Show slack >= 0 on the slices, which have the same labels."""
    first = factors.slices[0]
    part, n = first.part, len(factors.low)
    basis, factor = _products(first, proof["products"]), cache(factors.in_z)
    for term in proof["terms"]:
        root = rational_matrix(near_root(term["gram"]))
        square = poly.quadratic_form(root * root.transpose(), [basis[i] for i in term["rows"]])
        slack = slack - prod(map(factor, term["factors"]), start=square)
    lists = [proof["products"], *(cofactor["products"] for cofactor in proof["equalities"])]
    used = {axis for products in lists for one in products for axis in one[::2]}
    images, equalities = part.solved(used)
    for cofactor in proof["equalities"]:
        if cofactor["equality"] >= len(equalities):
            raise NotProved("a proof multiplies by an equality that the space does not have")
        h, shares = (
            equalities[cofactor["equality"]],
            map(rational, cofactor["coefficients"].tolist()),
        )
        pairs = zip(shares, _products(first, cofactor["products"]), strict=True)
        slack = slack - h / poly.size_of(h) * sum(c * product for c, product in pairs)
    slack = slack.compose(*images)
    for axis in (axis for axis, own in part.levels.items() if len(own) <= _FEW_LEVELS):
        slack = slack if axis in first.setting else slack % part.vanishing(axis)
    # |Tⱼ(z)| <= cosh(j·acosh(r)) for |z| <= r, if r >= 1.
    angles = [arb(max(-low, high, fmpq(1))).acosh() for low, high in factors.box]
    size = cache(lambda axis, order: (order * angles[axis]).cosh())
    for piece in factors.slices:
        terms = poly.in_chebyshev(piece.restricted(slack))
        least = arb(terms.pop((0,) * n, 0))
        for orders, c in terms.items():
            least -= prod((size(*pair) for pair in enumerate(orders) if pair[1]), start=abs(arb(c)))
        if not least >= 0:
            raise NotProved("the coefficients of the identity's remainder exceed the level")


def _products(piece: Slice, stored: Sequence[Sequence[int]]) -> list[Poly]:
    """At the slice's labels. Within a proof, contrasts count only the labels of the part."""
    part = piece.part
    places = {axis: part.levels[axis].index(piece.setting[axis]) for axis in part.categories}

    def product(orders: Exponent) -> Poly:
        numeric = [0 if axis in places else order for axis, order in enumerate(orders)]
        contrasts = tuple((i, orders[i], len(part.levels[i])) for i in places if orders[i])
        f = Regressor(part.coordinates.chebyshev(numeric), contrasts)
        return f.on(places) * rational(float(f.scale))

    return list(map(product, orders_of(stored, len(part.coordinates.z))))
